package shore

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/messages"
)

var sample = record{enrolled: true, Batch: messages.Batch{
	Position: 9, Vessel: "aava", Self: "vessels.a", Lane: messages.Backlog, Spool: 7, Run: 100,
	Offsets: []messages.Range{{First: 90, End: 92}, {First: 101, End: 102}}, Lines: []byte("a\nb\nc\n"),
}}

// These bytes are what released shores have on disk.
const (
	storedRecord     = "\x01\x0a\x07\x64\x00\x04aava\x09vessels.a\x02\x13\x02\x12\x01a\nb\nc\n"
	storedCheckpoint = "\x01\x05\x0a\x01\x2a\x04aava\x07\x09\x02\xb4\x01\x02\x12\x01"
)

func TestFormatVersion1StillReads(t *testing.T) {
	r, err := parseRecord(store.Record{Number: 9, Data: []byte(storedRecord)})
	require.NoError(t, err)
	require.Equal(t, sample, r)

	s, journal, position, err := parseCheckpoint([]byte(storedCheckpoint))
	require.NoError(t, err)
	require.Equal(t, [2]uint64{5, 10}, [2]uint64{journal, position})
	require.Empty(t, s.novel(sample).Lines)
	require.Empty(t, s.novel(record{Batch: messages.Batch{Fingerprint: 42, Lines: []byte("a\n")}}).Lines)

	_, err = parseRecord(store.Record{Data: []byte{2}})
	require.ErrorIs(t, err, store.ErrVersion)
}

func TestOnlyTheDeltasSeenBeforeAreTakenOutOfABatch(t *testing.T) {
	s, again := newSeen(), sample
	s.add(sample)
	again.Offsets, again.Lines = []messages.Range{{First: 91, End: 94}}, []byte("b\nx\ny\n")
	novel := s.novel(again)
	require.Equal(t, "x\ny\n", string(novel.Lines))
	require.Equal(t, []messages.Range{{First: 92, End: 94}}, novel.Offsets)

	again.Vessel = "another"
	require.Equal(t, again, s.novel(again), "one boat's offsets say nothing of another's")
}

func FuzzStoredFormats(f *testing.F) {
	f.Add([]byte(storedRecord))
	f.Add([]byte(storedCheckpoint))
	f.Fuzz(func(t *testing.T, stored []byte) {
		if r, err := parseRecord(store.Record{Data: stored}); err == nil {
			again, err := parseRecord(store.Record{Data: r.append(nil)})
			require.NoError(t, err)
			require.Equal(t, r, again)
		}
		if s, journal, position, err := parseCheckpoint(stored); err == nil {
			again, _, _, err := parseCheckpoint(s.checkpoint(journal, position))
			require.NoError(t, err)
			require.Equal(t, s.checkpoint(journal, position), again.checkpoint(journal, position))
		}
	})
}
