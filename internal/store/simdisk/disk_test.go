package simdisk

import (
	"bytes"
	"io/fs"
	"math/rand/v2"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/store"
)

func appendTo(t *testing.T, d *Disk, path, text string) store.File {
	file, err := d.OpenFile(path, os.O_RDWR|os.O_CREATE, 0)
	require.NoError(t, err)
	_, err = file.WriteAt([]byte(text), int64(len(d.Contents(path))))
	require.NoError(t, err)
	return file
}

func TestAPowerCutKeepsWhatWasSyncedAndDoesAnythingToTheRest(t *testing.T) {
	outcomes := map[string]bool{}
	for seed := range uint64(100) {
		d := New()
		d.Put("old", []byte("synced"))
		file := appendTo(t, d, "old", strings.Repeat("x", 2000))
		require.NoError(t, appendTo(t, d, "new", "its name is not synced").Sync())
		d.Crash(rand.New(rand.NewPCG(seed, 0)))

		require.ErrorIs(t, file.Sync(), fs.ErrClosed)
		rest, kept := bytes.CutPrefix(d.Contents("old"), []byte("synced"))
		require.True(t, kept)
		for name, happened := range map[string]bool{
			"lost": len(rest) == 0, "torn": len(rest)%sectorSize > 0 && len(rest) < 2000, "holed": bytes.Contains(rest, []byte{0}),
			"whole": bytes.Count(rest, []byte("x")) == 2000, "unnamed": d.Contents("new") == nil, "named": d.Contents("new") != nil,
		} {
			if happened {
				outcomes[name] = true
			}
		}
	}
	assert.Len(t, outcomes, 6)
}

func TestAFailedSyncDropsWritesThatStillReadBack(t *testing.T) {
	d := New()
	d.Put("file", nil)
	file := appendTo(t, d, "file", "data")
	d.Fail(func(Op, string) error { return syscall.EIO })
	require.ErrorIs(t, file.Sync(), syscall.EIO)
	d.Fail(nil)
	require.NoError(t, file.Sync())
	assert.Equal(t, "data", string(d.Contents("file")))
	d.Crash(rand.New(rand.NewPCG(1, 0)))
	assert.Equal(t, make([]byte, 4), d.Contents("file"))
}

func TestAFullDiskTakesWhatFitsAndStillOverwrites(t *testing.T) {
	d := New()
	d.SetCapacity(6)
	file := appendTo(t, d, "file", "abcd")
	n, err := file.WriteAt([]byte("efgh"), 4)
	assert.Equal(t, 2, n)
	assert.ErrorIs(t, err, syscall.ENOSPC)
	_, err = file.WriteAt([]byte("AB"), 0)
	require.NoError(t, err)
	assert.Equal(t, "ABcdef", string(d.Contents("file")))
	assert.EqualValues(t, 8, d.Written())
}
