package store_test

import (
	"flag"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
)

var writeGolden = flag.String("write-golden", "", "write a folder in the current format here; never over a released one")

// goldenDisk loads testdata/v1: a kept file, sealed segments, a crashed one, a slot and a snapshot.
func goldenDisk(t testing.TB) *simdisk.Disk {
	disk, folder := simdisk.New(), os.DirFS("testdata/v1")
	require.NoError(t, fs.WalkDir(folder, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		data, err := fs.ReadFile(folder, path)
		disk.Put(path, data)
		return err
	}))
	return disk
}

func makeGolden(t *testing.T, folder string) {
	r := newRig(t, 1, 4<<10)
	r.add(2, true)
	r.seconds(20)
	r.reopen()
	r.add(1, true)
	r.seconds(1)
	slot, _ := openSlot(t, r.disk)
	require.NoError(t, slot.Store([]byte("a place")))
	require.NoError(t, store.WriteFile(r.disk, "state/seen", dataOf(7)))
	for _, path := range r.disk.Paths() {
		require.NoError(t, os.MkdirAll(filepath.Join(folder, filepath.Dir(path)), 0o755))
		require.NoError(t, os.WriteFile(filepath.Join(folder, path), r.disk.Contents(path), 0o644))
	}
}

func TestFormatVersion1StaysReadable(t *testing.T) {
	if *writeGolden != "" {
		makeGolden(t, *writeGolden)
	}
	r := newRig(t, 2, 0)
	r.disk = goldenDisk(t)
	r.reopen()
	assert.Equal(t, uint64(0x47d28ea4738bb86e), r.ID())
	read := r.drain(r.Read)
	assert.Len(t, read, 3)
	assert.EqualValues(t, 2+110+11, spans.Count(read))
	assert.EqualValues(t, 3, spans.Count(r.drain(r.ReadPrecious)))
	assert.Empty(t, r.Losses())

	_, value := openSlot(t, r.disk)
	assert.Equal(t, "a place", string(value))
	data, err := store.ReadFile(r.disk, "state/seen")
	require.NoError(t, err)
	assert.Equal(t, dataOf(7), data)
}

// FuzzFolder puts any bytes in place of one of the files of a folder.
func FuzzFolder(f *testing.F) {
	golden := goldenDisk(f)
	paths := golden.Paths()
	for i, path := range paths {
		f.Add(uint8(i), golden.Contents(path))
	}
	f.Fuzz(func(t *testing.T, which uint8, data []byte) {
		r := newRig(t, 2, 0)
		for _, path := range paths {
			r.disk.Put(path, golden.Contents(path))
		}
		r.disk.Put(paths[int(which)%len(paths)], data)
		r.reopen()
		added := r.seconds(1)
		read := r.drain(r.Read)
		require.Equal(t, list(r.Held()...), read)
		require.Empty(t, without(list(added), read...))

		_, _ = store.OpenSlot(r.disk, "state/place")
		if seen, err := store.ReadFile(r.disk, "state/seen"); err == nil {
			require.Equal(t, dataOf(7), seen)
		}
	})
}
