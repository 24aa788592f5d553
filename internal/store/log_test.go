package store_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
)

func TestASyncCostsOneFsyncAndNoneWhenIdle(t *testing.T) {
	r := newRig(t, 1, 0)
	r.seconds(1)
	before := r.disk.Syncs()
	r.seconds(100)
	for range 10 {
		require.NoError(t, r.Flush())
		require.NoError(t, r.Sync())
	}
	assert.Equal(t, before+100, r.disk.Syncs())
	assert.Equal(t, r.Next(), r.Durable())
}

func TestFlushedRecordsSurviveAKillAndThenAPowerCut(t *testing.T) {
	for seed := range uint64(20) {
		r := newRig(t, seed, 0)
		flushed := r.add(100, false)
		require.NoError(t, r.Flush())
		assert.Equal(t, flushed.First, r.Durable())
		r.add(5, false)
		r.reopen()
		r.disk.Crash(r.random)
		r.reopen()
		assert.Equal(t, list(flushed), r.drain(r.Read), "seed %d", seed)
	}
}

func TestAColdLogDoesNotOverwriteRecordsThatAReaderHolds(t *testing.T) {
	r := newRig(t, 2, 0)
	require.True(t, r.cold)
	r.seconds(2)
	unwritten := r.add(10, false)
	records, err := r.Read(unwritten.First, 1<<20)
	require.NoError(t, err)
	r.seconds(3)
	require.Len(t, records, 10)
	for _, record := range records {
		assert.Equal(t, dataOf(record.Number), record.Data)
	}
}

func TestNumbersAreNeverUsedAgain(t *testing.T) {
	r := newRig(t, 1, 0)
	id := r.ID()
	r.seconds(3)
	backup := simdisk.New()
	for _, path := range r.disk.Paths() {
		backup.Put(path, r.disk.Contents(path))
	}
	var runs []uint64
	for range 5 {
		r.add(10, false)
		given := r.Next()
		r.Release(given)
		r.disk.Crash(r.random)
		r.reopen()
		assert.Greater(t, r.RunStart(), given+1<<23)
		runs = append(runs, r.RunStart())
	}

	r.disk = backup
	r.reopen()
	assert.Equal(t, id, r.ID())
	for _, run := range runs {
		assert.Greater(t, max(run, r.RunStart())-min(run, r.RunStart()), uint64(1<<24))
	}
}

func TestReadsKeepToTheirBudgetButAlwaysMakeProgress(t *testing.T) {
	r := newRig(t, 1, 0)
	var want [][]byte
	for _, size := range []int{10, 0, 2 << 20, 100, 100, 100} {
		want = append(want, r.noise(size, false))
	}
	check := func(first int, records []store.Record, err error, count int) {
		t.Helper()
		require.NoError(t, err)
		require.Len(t, records, count)
		for i, record := range records {
			assert.True(t, bytes.Equal(want[first+i], record.Data))
		}
	}
	start := r.RunStart()
	for range 2 {
		records, err := r.Read(0, 1000)
		check(0, records, err, 2)
		records, err = r.Read(start+2, 0)
		check(2, records, err, 1)
		records, err = r.Read(start+3, 299)
		check(3, records, err, 2)
		records, err = r.Tail(299)
		check(4, records, err, 2)
		records, err = r.Tail(0)
		check(5, records, err, 1)
		records, err = r.Tail(3 << 20)
		check(0, records, err, 6)
		require.NoError(t, r.Close())
		r.reopen()
	}
}

func TestARecordOverTheLimitIsALoss(t *testing.T) {
	r := newRig(t, 1, 0)
	before := r.add(3, false)
	r.Append(make([]byte, store.MaxRecord+1), false)
	after := r.add(3, false)
	assert.Equal(t, list(store.Span{First: before.End, End: after.First}), r.lost(store.ErrUnwritable))
	require.NoError(t, r.Close())
	r.reopen()
	assert.Equal(t, list(before, after), r.drain(r.Read))
	assert.Empty(t, r.Losses())
}

func TestAReaderThatKeepsUpNeverTouchesTheDisk(t *testing.T) {
	r := newRig(t, 1, 0)
	opens := r.count(simdisk.Open)
	for range 2000 {
		records, err := r.Read(r.seconds(1).First, 1<<20)
		require.NoError(t, err)
		require.Len(t, records, 10)
	}
	assert.Zero(t, *opens)
}

func TestSeveralReadersEachReadABlockOnce(t *testing.T) {
	r := newRig(t, 1, 0)
	all := r.seconds(4000)
	r.reopen()
	reads := r.count(simdisk.Read)
	for step := range uint64(1000) {
		for _, start := range []uint64{30_000, 100, 15_000} {
			records, err := r.Read(all.First+start+step, 1)
			require.NoError(t, err)
			require.Equal(t, dataOf(all.First+start+step), records[0].Data)
		}
	}
	assert.Less(t, *reads, 3*100+100)
}

func TestOpenAndReadPreciousSkipSegments(t *testing.T) {
	r := newRig(t, 1, 0)
	var alarm store.Span
	for run := range 50 {
		if r.seconds(3); run == 20 {
			alarm = r.add(1, true)
		}
		r.seconds(3)
		r.reopen()
	}
	opens := r.count(simdisk.Open)
	r.reopen()
	assert.Equal(t, 1, *opens)
	assert.Equal(t, list(alarm), r.drain(r.ReadPrecious))
	assert.Equal(t, 2, *opens)
}

func TestOverTheQuotaTheOldestGoAndAlarmsLast(t *testing.T) {
	const quota = 64 << 10
	r := newRig(t, 1, quota)
	var alarms []store.Span
	for range 30 {
		alarms = append(alarms, r.add(1, true))
		r.seconds(30)
		require.LessOrEqual(t, r.Size(), int64(quota))
	}
	all, lost := store.Span{First: r.RunStart(), End: r.Next()}, r.lost(store.ErrEvicted)
	assert.Greater(t, r.Size(), int64(quota*7/8))
	assert.Greater(t, spans.Count(lost), spans.Count(r.Held()))
	for range 2 {
		assert.Equal(t, without(list(all), lost...), r.drain(r.Read))
		assert.Equal(t, alarms, r.drain(r.ReadPrecious))
		r.reopen()
	}

	flood := r.add(30_000, true)
	require.NoError(t, r.Sync())
	assert.LessOrEqual(t, r.Size(), int64(quota))
	assert.Equal(t, without(list(flood), r.lost(store.ErrEvicted)...), r.drain(r.Read), "alarms too have a limit")
}

func TestReleaseFreesWholeSegmentsAndIsNoLoss(t *testing.T) {
	r := newRig(t, 1, 1<<20)
	done, needed := r.seconds(1500), r.seconds(500)
	size := r.Size()
	r.Release(done.End)
	assert.Less(t, r.Size(), size/2)
	assert.Equal(t, r.disk.Used()-int64(len(r.disk.Contents(filepath.Join(dir, "id")))), r.Size())
	assert.Empty(t, without(list(needed), r.drain(r.Read)...))
	assert.Empty(t, r.Losses())

	r.seconds(5000)
	assert.Equal(t, needed.First, r.lost(store.ErrEvicted)[0].First)
}

func TestARealFolderIsLockedAndKeepsItsRecords(t *testing.T) {
	state := filepath.Join(t.TempDir(), "a", "b")
	var want []string
	for run := range 3 {
		lock, err := store.Lock(state)
		require.NoError(t, err)
		_, err = store.Lock(state)
		require.ErrorIs(t, err, store.ErrLocked)
		require.ErrorContains(t, err, state)

		log, err := store.Open(store.OS(), filepath.Join(state, "spool"), store.Options{})
		require.NoError(t, err)
		want = append(want, fmt.Sprint("run ", run))
		log.Append([]byte(want[run]), false)
		records, err := log.Read(0, 1000)
		require.NoError(t, err)
		assert.True(t, slices.EqualFunc(want, records, func(text string, r store.Record) bool { return text == string(r.Data) }))
		require.NoError(t, log.Close())
		require.NoError(t, lock.Close())
	}
}
