package vessel

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
)

// storedProgress is what released vessels have on disk.
const storedProgress = "\x01\x00\x00\x00\x00\x00\x00\x00\x07\x01\x14\x05lean vessels.a"

func TestFormatVersion1StillReadsButOnlyForItsOwnSpool(t *testing.T) {
	saved, err := parseProgress([]byte(storedProgress), 7)
	require.NoError(t, err)
	require.Equal(t, progress{unconfirmed: spans.Set{{First: 10, End: 15}}, self: "vessels.a", protocol: "lean"}, saved)

	saved, err = parseProgress([]byte(storedProgress), 8)
	require.NoError(t, err)
	require.Equal(t, progress{unconfirmed: spans.Set{{End: math.MaxUint64}}}, saved)
}

func TestAScatteredBacklogIsRememberedWholeAcrossARestart(t *testing.T) {
	config := Config{Disk: simdisk.New(), StateDir: "/state", SpoolBytes: 1 << 30}
	l, err := openLedger(config, nil)
	require.NoError(t, err)
	for i := range 3 * savedRanges {
		if offset := l.log.Append([]byte("{}"), false); i%2 == 0 {
			l.unconfirmed.Add(single(offset))
		}
	}
	require.NoError(t, l.close())

	again, err := openLedger(config, nil)
	require.NoError(t, err)
	require.Equal(t, l.self, again.self)
	require.Equal(t, l.unconfirmed[:savedRanges], again.unconfirmed[:savedRanges])
	l.unconfirmed.RemoveAll(again.unconfirmed)
	require.Empty(t, l.unconfirmed)
}

func FuzzProgress(f *testing.F) {
	f.Add([]byte(storedProgress))
	f.Fuzz(func(t *testing.T, stored []byte) {
		saved, _ := parseProgress(stored, 7)
		for i := 1; i < len(saved.unconfirmed); i++ {
			require.Less(t, saved.unconfirmed[i-1].End, saved.unconfirmed[i].First)
		}
	})
}
