package store_test

import (
	"math"
	"runtime"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/testenv"
)

const week = 7 * 24 * 60 * 60

func openReal(b *testing.B, dir string, maxBytes int64) *store.Log {
	log, err := store.Open(store.OS(), dir, store.Options{MaxBytes: maxBytes})
	require.NoError(b, err)
	return log
}

func readAll(b *testing.B, log *store.Log, each func(last uint64)) (count int) {
	for from := uint64(0); ; {
		records, err := log.Read(from, 256<<10)
		if require.NoError(b, err); len(records) == 0 {
			return count
		}
		count, from = count+len(records), records[len(records)-1].Number+1
		each(from)
	}
}

// BenchmarkAppend is one delta in a flood, compression and writing included.
func BenchmarkAppend(b *testing.B) {
	rows, log := testenv.Recording(b, "motoryacht-n2k"), openReal(b, b.TempDir(), 0)
	defer log.Close()
	for i := 0; b.Loop(); i++ {
		log.Append(rows[i%len(rows)].JSON, false)
	}
}

func BenchmarkRead(b *testing.B) {
	rows, log := testenv.Recording(b, "motoryacht-n2k"), openReal(b, b.TempDir(), 0)
	defer log.Close()
	for i := range 200_000 {
		log.Append(rows[i%len(rows)].JSON, false)
	}
	require.NoError(b, log.Sync())
	count := 0
	for b.Loop() {
		count += readAll(b, log, func(uint64) {})
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(count), "ns/delta")
}

// BenchmarkSecond is one block of 30 deltas, and what a week of them would take.
func BenchmarkSecond(b *testing.B) {
	for _, name := range testenv.Recordings {
		b.Run(name, func(b *testing.B) {
			rows, log := testenv.Recording(b, name), openReal(b, b.TempDir(), math.MaxInt64/2)
			defer log.Close()
			raw := 0
			for i := 0; b.Loop(); require.NoError(b, log.Flush()) {
				for end := i + 30; i < end; i++ {
					log.Append(rows[i%len(rows)].JSON, false)
					raw += len(rows[i%len(rows)].JSON) + 1
				}
			}
			b.ReportMetric(float64(raw)/float64(b.N), "JSON-B/s")
			b.ReportMetric(float64(log.Size())/float64(b.N), "stored-B/s")
			b.ReportMetric(float64(log.Size())/float64(b.N)*week/(1<<20), "MiB/week")
		})
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

// BenchmarkWeek spools seven days at 30 deltas a second, is killed, and drains them.
func BenchmarkWeek(b *testing.B) {
	rows := testenv.Recording(b, "sailyacht-n2k")
	for b.Loop() {
		dir, base, peak := b.TempDir(), liveHeap(), 0.0
		log := openReal(b, dir, 0)
		for i := range 30 * week {
			if log.Append(rows[i%len(rows)].JSON, i%100_000 == 0); i%30 == 29 {
				require.NoError(b, log.Flush())
			}
			if i%1_000_000 == 0 {
				peak = max(peak, liveHeap())
			}
		}
		b.ReportMetric(float64(log.Size())/(1<<20), "MiB-stored")

		start := time.Now()
		log = openReal(b, dir, 0)
		b.ReportMetric(time.Since(start).Seconds()*1000, "ms-to-open")
		reads := 0
		require.Equal(b, 30*week, readAll(b, log, func(next uint64) {
			if log.Release(next); reads%1000 == 0 {
				peak = max(peak, liveHeap())
			}
			reads++
		}))
		b.ReportMetric(peak-base, "MiB-heap")
		require.NoError(b, log.Close())
	}
}
