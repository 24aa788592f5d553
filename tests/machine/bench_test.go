//go:build linux

package machine

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/simboat"
	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
)

// countLines makes a pipe for a shore's output, and counts the lines that come through it.
func (s site) countLines(name string) *atomic.Int64 {
	path, lines := filepath.Join(s.dir, name), new(atomic.Int64)
	require.NoError(s, syscall.Mkfifo(path, 0o600))
	pipe, err := os.OpenFile(path, os.O_RDWR, 0)
	require.NoError(s, err)
	s.Cleanup(func() { _ = pipe.Close() })
	go func() {
		for buffer := make([]byte, 1<<20); ; {
			n, err := pipe.Read(buffer)
			if lines.Add(int64(bytes.Count(buffer[:n], []byte("\n")))); err != nil {
				return
			}
		}
	}()
	return lines
}

func (s site) diskMB(dir string) (size float64) {
	require.NoError(s, filepath.WalkDir(filepath.Join(s.dir, dir), func(_ string, entry fs.DirEntry, err error) error {
		if info, err := entry.Info(); err == nil && !entry.IsDir() {
			size += float64(info.Size()) / 1e6
		}
		return err
	}))
	return size
}

// BenchmarkThroughput pours a million deltas through both daemons, spool and journal included.
// With ten copies of the boat, each under its own paths and contexts, time and memory should hardly move.
func BenchmarkThroughput(b *testing.B) {
	for _, copies := range []int{1, 10} {
		for _, name := range []string{"motoryacht-n2k", "sailyacht-n2k"} {
			b.Run(fmt.Sprint(name, "/x", copies), func(b *testing.B) {
				var block []byte
				for _, row := range testenv.Recording(b, name) {
					for i := range copies {
						line := row.JSON
						if i > 0 {
							line = bytes.ReplaceAll(line, []byte(`"path":"`), fmt.Appendf(nil, `"path":"%c`, 'a'+i))
							line = bytes.Replace(line, []byte(`"context":"vessels.`), fmt.Appendf(nil, `"context":"vessels.%d`, i), 1)
						}
						block = append(append(block, line...), '\n')
					}
				}
				for b.Loop() {
					pour(newSite(b), b, block)
				}
			})
		}
	}
}

func pour(s site, b *testing.B, block []byte) {
	address, lines := live.FreeAddress(s), s.countLines("deltas")
	shore, vessel := s.shore(address, "deltas"), s.vessel(address)
	vessel.AwaitLog("session started", 1)
	began, total := time.Now(), 0
	for ; total < 1_000_000; total += bytes.Count(block, []byte("\n")) {
		vessel.say(block)
	}
	s.await("all has arrived", func() bool { return lines.Load() == int64(total) })
	b.ReportMetric(float64(total)/time.Since(began).Seconds(), "deltas/s")
	b.ReportMetric(vessel.PeakMB(), "vessel-MB")
	b.ReportMetric(shore.PeakMB(), "shore-MB")
	b.ReportMetric(float64((vessel.terminate()+shore.terminate()).Microseconds())/float64(total), "CPU-µs/delta")
}

// BenchmarkAtTheBoatsPace plays each recording in real time for a minute.
func BenchmarkAtTheBoatsPace(b *testing.B) {
	for _, name := range testenv.Recordings {
		b.Run(name, func(b *testing.B) {
			rows := testenv.Recording(b, name)
			for b.Loop() {
				s := newSite(b)
				address, lines := live.FreeAddress(s), s.countLines("deltas")
				s.shore(address, "deltas")
				vessel, began, total := s.vessel(address), time.Now(), 0
				for round := time.Now(); time.Since(began) < time.Minute; round = time.Now() {
					for i := 0; i < len(rows) && time.Since(began) < time.Minute; i, total = i+1, total+1 {
						time.Sleep(time.Until(round.Add(rows[i].At)))
						vessel.say(append(rows[i].JSON, '\n'))
					}
				}
				s.await("all has arrived", func() bool { return lines.Load() == int64(total) })
				b.ReportMetric(vessel.PeakMB(), "vessel-MB")
				b.ReportMetric(100*vessel.terminate().Seconds()/time.Since(began).Seconds(), "vessel-CPU-%")
			}
		})
	}
}

// BenchmarkSevenDayOutage spools a week of the simulated yacht with no shore, is killed, and drains it.
func BenchmarkSevenDayOutage(b *testing.B) {
	for b.Loop() {
		s := newSite(b)
		address, lines := live.FreeAddress(s), s.countLines("deltas")
		vessel, boat, total := s.vessel(address), simboat.New(1, time.Now()), 0
		for day := 1; day <= 7; day++ {
			for range 24 * 60 {
				var minute []string
				for range time.Minute / simboat.Step {
					minute = append(minute, boat.Next()...)
				}
				vessel.say([]byte(strings.Join(minute, "\n") + "\n"))
				total += len(minute)
			}
			if day == 1 || day == 7 {
				b.ReportMetric(vessel.PeakMB(), fmt.Sprintf("day%d-MB", day))
			}
		}
		time.Sleep(2 * time.Second) // What was read this long ago must survive.
		vessel.Kill()
		b.ReportMetric(s.diskMB("vessel"), "spool-MB")

		s.shore(address, "deltas")
		began := time.Now()
		vessel = s.vessel(address)
		s.await("data flows", func() bool { return lines.Load() > 0 })
		b.ReportMetric(time.Since(began).Seconds(), "restart-s")
		require.Eventually(b, func() bool { return lines.Load() >= int64(total) }, time.Hour, 100*time.Millisecond)
		b.ReportMetric(time.Since(began).Seconds(), "drain-s")
		b.ReportMetric(vessel.PeakMB(), "drain-MB")
		b.ReportMetric(float64(total), "deltas")
		vessel.terminate()
		require.EqualValues(b, total, lines.Load())
	}
}
