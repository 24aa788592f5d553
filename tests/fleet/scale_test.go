//go:build linux

package fleet

import (
	"bufio"
	"context"
	"flag"
	"fmt"
	"hash/maphash"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

var (
	half = flag.Duration("fleet.half", 30*time.Second, "how long BenchmarkFleet runs before the shore's restart, and again after it")
	only = flag.String("fleet.recording", "", "the recording that every vessel of BenchmarkFleet plays (default: all in turn)")
)

const (
	deltasPerSecond = 30
	downtime        = 5 * time.Second
	// overload lets a machine that cannot keep up still show that nothing is lost.
	overload = 10 * time.Minute
)

// BenchmarkFleet runs whole vessels in this process, each with its own key and UDP
// socket, against one real shore process, which is killed half way and started again.
func BenchmarkFleet(b *testing.B) {
	var voyages []voyage
	for _, name := range testenv.Recordings {
		if *only == "" || *only == name {
			voyages = append(voyages, loadVoyage(b, name))
		}
	}
	for _, size := range []int{100, 1000} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			for b.Loop() {
				runFleet(b, voyages, size)
			}
		})
	}
}

func runFleet(b *testing.B, voyages []voyage, size int) {
	dir, address, list := b.TempDir(), live.FreeAddress(b), newRegistry(b, "")
	keys, output := list.addMany(size), filepath.Join(dir, "out")
	require.NoError(b, os.WriteFile(output, nil, 0o600))
	startShore := func() *live.Process {
		return live.Start(b, exec.Command(live.Edgelinkd(b), "shore", "--listen", address, "--fleet", list.place,
			"--output", output, "--state-dir", filepath.Join(dir, "state"), "--http", "off", "--log-level", "error"))
	}
	var cpu time.Duration
	kill := func(shore *live.Process) (peakMB float64) {
		peakMB = shore.PeakMB()
		shore.Kill()
		cpu += shore.CPU()
		return peakMB
	}

	shore, system, sent := startShore(), runtime.NewSystem(runtime.Options{}), &tally{seed: maphash.MakeSeed()}
	defer func() { require.NoError(b, system.Stop(context.Background())) }()
	each := int((2**half + downtime).Seconds()) * deltasPerSecond
	vessels, began := make([]*daemon.Vessel, size), time.Now()
	for i := range vessels {
		// The boats' seconds start at different moments, as they would at sea.
		p := &player{voyage: voyages[i%len(voyages)], self: contextOf(i), total: each, sent: sent, began: began.Add(time.Duration(i) * time.Second / time.Duration(size))}
		settings := config.NewVessel()
		settings.Name, settings.Input, settings.Self, settings.Key, settings.Links = nameOf(i), "play://", p.self, keys[i], []config.Link{config.NewLink(address)}
		inputs := map[string]actors.Input{"play": func(*url.URL) (func(*runtime.Ref) runtime.Spec, error) { return p.spec, nil }}
		var err error
		vessels[i], err = daemon.NewVessel(settings, daemon.Environment{Extensions: actors.Extensions{Inputs: inputs}, Network: network.OS(), Disk: simdisk.New(), StateDir: "/state"})
		require.NoError(b, err)
		vessels[i].Start(system)
	}
	time.Sleep(time.Until(began.Add(*half)))
	steady := kill(shore)
	time.Sleep(downtime)
	sessions := make([]uint64, size)
	for i, v := range vessels {
		sessions[i] = v.Status.Sending.Load().Sessions
	}
	shore, began = startShore(), time.Now()
	for i, v := range vessels {
		live.AwaitFor(b, overload, "every vessel reconnects", func() bool { return v.Status.Sending.Load().Sessions > sessions[i] })
	}
	back := time.Since(began)
	for _, v := range vessels {
		select {
		case <-v.Done():
			require.NoError(b, v.Err())
		case <-time.After(*half + overload):
			b.Fatal("a vessel's data was never confirmed")
		}
	}
	live.AwaitFor(b, overload, "the output catches up", func() bool {
		info, err := os.Stat(output)
		return err == nil && info.Size() >= sent.bytes.Load()
	})
	restarted := kill(shore)

	got := tallyFile(b, output, sent.seed)
	require.EqualValues(b, size*each, got.count.Load(), "deltas in the output")
	require.Equal(b, sent.sum.Load(), got.sum.Load(), "each arrives once and unchanged")
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(float64(size*each), "deltas")
	b.ReportMetric(steady, "MB-peak-steady")
	b.ReportMetric(restarted, "MB-peak-restart")
	b.ReportMetric(max(steady, restarted)*1e3/float64(size), "kB/vessel")
	b.ReportMetric(float64(cpu.Microseconds())/float64(size*each), "shore-CPU-µs/delta")
	b.ReportMetric(back.Seconds(), "s-until-all-back")
}

// tally sums up deltas, in any order.
type tally struct {
	seed         maphash.Seed
	sum          atomic.Uint64
	count, bytes atomic.Int64
}

func (t *tally) add(line []byte) {
	t.sum.Add(maphash.Bytes(t.seed, line))
	t.count.Add(1)
	t.bytes.Add(int64(len(line)) + 1)
}

func tallyFile(b *testing.B, path string, seed maphash.Seed) *tally {
	file, err := os.Open(path)
	require.NoError(b, err)
	defer file.Close()
	got, lines := &tally{seed: seed}, bufio.NewScanner(file)
	for lines.Buffer(make([]byte, delta.MaxSize), delta.MaxSize); lines.Scan(); {
		got.add(lines.Bytes())
	}
	require.NoError(b, lines.Err())
	return got
}

// voyage is a recording, and the context of the boat that made it.
type voyage struct {
	deltas []delta.Delta
	self   string
}

func loadVoyage(b *testing.B, name string) (v voyage) {
	counts := map[string]int{}
	for _, row := range testenv.Recording(b, name) {
		if d, err := delta.Parse(row.JSON); err == nil {
			context := string(d.Context())
			if v.deltas, counts[context] = append(v.deltas, d), counts[context]+1; counts[context] > counts[v.self] {
				v.self = context
			}
		}
	}
	return v
}

// player is a vessel's input: a voyage under the vessel's own context, AIS targets and all, at a steady rate.
type player struct {
	voyage
	self        string
	began       time.Time
	next, total int
	outstanding int
	sent        *tally
}

func (p *player) spec(vessel *runtime.Ref) runtime.Spec {
	receive := runtime.Func(func(ctx *runtime.Context, message runtime.Message) {
		if _, accepted := message.(messages.Accepted); accepted {
			p.outstanding--
			return
		} else if _, tick := message.(runtime.Tick); !tick && message != (runtime.Started{}) {
			return
		}
		var batch messages.Deltas
		for due := min(int(ctx.Now().Sub(p.began).Seconds()*deltasPerSecond), p.total); p.next < due && p.outstanding < messages.InputWindow; p.next++ {
			d := p.deltas[p.next%len(p.deltas)]
			if context := string(d.Context()); context == p.voyage.self || context == "" || context == "vessels.self" {
				d = d.WithContext(p.self)
			}
			p.sent.add(d.JSON())
			batch.Deltas = append(batch.Deltas, d)
		}
		if len(batch.Deltas) > 0 {
			p.outstanding++
			vessel.Tell(batch)
		}
		if p.next == p.total {
			vessel.Tell(messages.InputEnded{})
			return
		}
		ctx.WakeAt(p.began.Add((ctx.Now().Sub(p.began) + time.Second).Truncate(time.Second)))
	})
	return runtime.Spec{Name: "input", New: func() runtime.Actor { return receive }}
}
