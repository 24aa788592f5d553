package store_test

import (
	"encoding/binary"
	"hash/crc32"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
)

func TestATailTornAtAnyByteIsCutQuietly(t *testing.T) {
	r := newRig(t, 1, 0)
	synced := r.seconds(2)
	size := int(r.Size())
	r.seconds(1)
	path := r.segments()[0]
	whole := r.disk.Contents(path)
	for cut := size; cut < len(whole); cut++ {
		r.disk = simdisk.New()
		r.disk.Put(path, whole[:cut])
		r.reopen()
		require.Equal(t, list(synced), r.drain(r.Read), "cut at %d", cut)
		require.Empty(t, r.Losses())
	}
}

func TestDamageAtAnyByteCostsOneBlockAndIsReportedOnce(t *testing.T) {
	for _, sealed := range []bool{true, false} {
		r := newRig(t, 1, 0)
		before, start := r.seconds(1), r.Size()
		hit, end := r.seconds(1), r.Size()
		after := r.seconds(1)
		if sealed {
			require.NoError(t, r.Close())
		}
		path := r.segments()[0]
		whole := r.disk.Contents(path)
		for offset := start; offset < end; offset++ {
			r.disk = simdisk.New()
			r.disk.Put(path, whole)
			r.disk.Corrupt(path, offset)
			r.reopen()
			r.drain(r.Read)
			require.Equal(t, list(before, after), r.drain(r.Read), "byte %d", offset)
			require.Equal(t, list(hit), r.lost(store.ErrDamaged))
			require.Equal(t, list(before, after), r.Held())
		}
	}
}

func TestDamagedHeadersCostNoRecordsAndKeepTheID(t *testing.T) {
	r := newRig(t, 1, 0)
	id, first := r.ID(), r.seconds(2)
	r.reopen()
	second := r.seconds(2)
	r.disk.Put(filepath.Join(dir, "id"), []byte("scribble"))
	r.disk.Corrupt(r.segments()[1], 4) // The version, which is then damaged and not unknown.
	r.reopen()
	assert.Equal(t, id, r.ID())
	assert.Greater(t, r.RunStart(), second.End)
	assert.Equal(t, list(first, second), r.drain(r.Read))
}

func TestADeletedOrShortenedSegmentIsReported(t *testing.T) {
	r := newRig(t, 1, 0)
	deleted := r.seconds(2)
	r.reopen()
	left, size := r.seconds(1), len(r.disk.Contents(r.segments()[1]))
	cut := r.seconds(1)
	require.NoError(t, r.Close())
	r.reopen()
	paths := r.segments()
	require.NoError(t, r.disk.Remove(paths[0]))
	r.disk.Put(paths[1], r.disk.Contents(paths[1])[:size])
	assert.Equal(t, list(left), r.drain(r.Read))
	assert.Equal(t, list(deleted, cut), r.lost(store.ErrDamaged))
}

// fromTheFuture gives the envelope at the start of a file version 2.
func fromTheFuture(disk *simdisk.Disk, path string) {
	data, le := disk.Contents(path), binary.LittleEndian
	end := 12 + le.Uint32(data[8:])
	le.PutUint32(data[4:], 2)
	le.PutUint32(data[end:], crc32.Checksum(data[:end], crc32.MakeTable(crc32.Castagnoli)))
	disk.Put(path, data)
}

func TestAnUnknownVersionIsRefusedAndNothingChanged(t *testing.T) {
	for file := range 2 {
		r := newRig(t, 1, 0)
		r.seconds(2)
		path := r.disk.Paths()[file]
		fromTheFuture(r.disk, path)
		r.disk.Fail(func(op simdisk.Op, _ string) error {
			assert.False(t, op.Changes())
			return nil
		})
		_, err := r.open()
		require.ErrorIs(t, err, store.ErrVersion)
		assert.ErrorContains(t, err, path)
		assert.ErrorContains(t, err, "format 2; this one reads 1")
	}
}

func TestAnUnreadableDiskIsNeitherTheEndNorDamage(t *testing.T) {
	r := newRig(t, 1, 0)
	all := r.seconds(5)
	r.reopen()
	r.disk.Fail(failing(simdisk.Read))
	for range 1000 {
		_, err := r.Read(0, 1000)
		require.ErrorIs(t, err, syscall.EIO)
	}
	_, err := r.Tail(1000)
	require.ErrorIs(t, err, syscall.EIO)
	_, err = r.open()
	require.ErrorIs(t, err, syscall.EIO)

	r.disk.Fail(nil)
	assert.Equal(t, list(all), r.drain(r.Read))
	assert.Empty(t, r.Losses())
}

func TestABadSectorDoesNotHoldUpTheRestForEver(t *testing.T) {
	r := newRig(t, 1, 0)
	unreadable := r.seconds(5)
	r.reopen()
	rest := r.seconds(5)
	r.reopen()
	bad := r.segments()[0]
	r.disk.Fail(func(op simdisk.Op, path string) error {
		if op == simdisk.Read && path == bad {
			return syscall.EIO
		}
		return nil
	})
	for range 31 {
		_, err := r.Read(0, 1000)
		require.ErrorIs(t, err, syscall.EIO)
	}
	assert.Equal(t, list(rest), r.drain(r.Read))
	assert.Equal(t, list(unreadable), r.lost(store.ErrDamaged))
}

func TestAfterAFailedFsyncTheRecordsAreWrittenAgain(t *testing.T) {
	for _, killed := range []bool{false, true} {
		r := newRig(t, 1, 0)
		synced, doubtful := r.seconds(2), r.add(10, false)
		r.disk.Fail(func(op simdisk.Op, _ string) error {
			if op == simdisk.Sync || op == simdisk.Truncate || op == simdisk.Rename {
				return syscall.EIO
			}
			return nil
		})
		require.Error(t, r.Sync())
		assert.Equal(t, synced.End, r.Durable())

		if r.disk.Fail(nil); killed {
			r.reopen()
		}
		require.NoError(t, r.Sync())
		r.disk.Crash(r.random)
		r.reopen()
		assert.Equal(t, list(synced, doubtful), r.drain(r.Read))
	}
}

func TestOnADeadDiskRecordsWaitInBoundedMemoryAlarmsLongest(t *testing.T) {
	r := newRig(t, 1, 0)
	r.disk = simdisk.New()
	r.disk.Fail(readOnly)
	r.reopen()
	id, alarm := r.ID(), r.add(1, true)
	for range 100 {
		r.noise(100_000, false)
		require.ErrorIs(t, r.Sync(), syscall.EROFS)
	}
	held := r.Held()
	require.Len(t, held, 2)
	assert.Equal(t, alarm, held[0])
	assert.InDelta(t, 40, spans.Count(held[1:]), 2)
	assert.Equal(t, list(store.Span{First: alarm.End, End: held[1].First}), r.lost(store.ErrUnwritable))
	records, err := r.Read(0, 10<<20)
	require.NoError(t, err)
	assert.Len(t, records, int(spans.Count(held)))

	r.disk.Fail(nil)
	require.NoError(t, r.Sync())
	r.disk.Crash(r.random)
	r.reopen()
	assert.Equal(t, id, r.ID())
	reread, err := r.Read(0, 10<<20)
	require.NoError(t, err)
	assert.True(t, assert.ObjectsAreEqual(records, reread))
}

func TestAFullDiskCostsTheOldestRecordsButNotTheAlarms(t *testing.T) {
	r := newRig(t, 1, 256<<10)
	r.disk.SetCapacity(100 << 10)
	alarm, rest, failures := r.add(1, true), store.Span{First: r.Next()}, 0
	for range 1000 {
		if r.add(10, false); r.Sync() != nil {
			failures++
			require.Empty(t, r.Losses(), "a disk that is full for a moment costs nothing")
		}
	}
	rest.End = r.Next()
	assert.Equal(t, 30, failures)
	lost := r.lost(store.ErrEvicted)
	require.Len(t, lost, 1)
	assert.Equal(t, rest.First, lost[0].First)
	r.disk.Crash(r.random)
	r.reopen()
	assert.Empty(t, without(without(list(alarm, rest), lost...), r.drain(r.Read)...))
}

func TestTheBacklogIsNotGivenUpForADiskThatStaysFull(t *testing.T) {
	r := newRig(t, 1, 256<<10)
	all := r.seconds(600)
	r.disk.SetCapacity(0)
	for range 100 {
		r.add(10, false)
		require.ErrorIs(t, r.Sync(), syscall.ENOSPC)
	}
	assert.Less(t, spans.Count(r.lost(store.ErrEvicted)), spans.Count(list(all))/4)
}

func TestOtherFilesInTheFolderAreLeftAlone(t *testing.T) {
	r := newRig(t, 1, 0)
	for _, name := range []string{"notes.log", "12.log", "0000000000000001.log.bak", "1-2-3.log"} {
		r.disk.Put(filepath.Join(dir, name), []byte("mine"))
	}
	before := strings.Join(r.disk.Paths(), " ")
	r.reopen()
	assert.Equal(t, before, strings.Join(r.disk.Paths(), " "))
	assert.Empty(t, r.Held())
}
