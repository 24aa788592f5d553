// Package world runs real vessel and shore trees in one seeded simulation, on
// simulated links, disks and clocks.
package world

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// ShoreAddress is where a new Shore listens.
const ShoreAddress = "192.0.2.1:4446"

// World is one simulation. Set VERBOSE=1 to see its daemons' logs.
type World struct {
	*runtime.Simulator
	Net *simnet.Net
	Key config.Key
	// Warnings holds the text of every warning and error logged.
	Warnings []string

	t     testing.TB
	began time.Time
}

// New makes an empty world. A failing test prints the seed.
func New(t testing.TB, seed uint64) *World {
	sim := runtime.NewSimulator(seed)
	w := &World{Simulator: sim, Net: simnet.New(sim), t: t, began: sim.Now()}
	w.Key.File = filepath.Join(t.TempDir(), "key")
	require.NoError(t, os.WriteFile(w.Key.File, []byte("Kq7vN2xB9mT4wR6yH1cJ8dF3gL5pZ0sA\n"), 0o600))
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("seed %d, after %s", seed, w.Elapsed())
		}
		w = nil // A parent test keeps its subtests' cleanups, and 10,000 worlds would take 40 GB.
	})
	return w
}

// Elapsed is the virtual time since the world began.
func (w *World) Elapsed() time.Duration { return w.Now().Sub(w.began) }

// Note shows an event among the daemons' logs.
func (w *World) Note(args ...any) {
	if verbose {
		fmt.Println(append([]any{w.Elapsed()}, args...)...)
	}
}

// Every calls event at a period, for as long as it returns true.
func (w *World) Every(period time.Duration, event func() bool) {
	w.After(period, func() {
		if event() {
			w.Every(period, event)
		}
	})
}

// Process is a daemon's machine. System is nil while the daemon is not running.
type Process struct {
	Disk   *simdisk.Disk
	System *runtime.System
	// WrapDisk, if set, comes between the daemon and its disk.
	WrapDisk func(store.FS) store.FS

	world *World
	name  string
	host  *simnet.Host
}

func (p *Process) boot(extensions actors.Extensions) daemon.Environment {
	p.world.Note(p.name, "starts")
	p.System = p.world.NewSystem(runtime.Options{Log: slog.New(logger{world: p.world, prefix: p.name})})
	env := daemon.Environment{Extensions: extensions, Network: p.host, Disk: p.Disk, StateDir: "/state"}
	if p.WrapDisk != nil {
		env.Disk = p.WrapDisk(p.Disk)
	}
	return env
}

// Kill is SIGKILL.
func (p *Process) Kill() {
	if p.System != nil {
		p.world.Note(p.name, "is killed")
		p.world.Kill(p.System)
		p.host.CloseSockets()
		p.System = nil
	}
}

// CutPower kills the daemon and loses its unsynced writes.
func (p *Process) CutPower() {
	p.Kill()
	p.world.Note(p.name, "loses power")
	p.Disk.Crash(p.world.Rand())
}

// connection is a vessel or a shore.
type connection interface {
	Shutdown()
	Done() <-chan struct{}
}

func finished(c connection) bool {
	select {
	case <-c.Done():
		return true
	default:
		return false
	}
}

func (p *Process) terminate(c connection) {
	c.Shutdown()
	require.True(p.world.t, p.world.RunUntil(10*time.Second, func() bool { return finished(c) }), "%s did not shut down", p.name)
	p.world.Stop(p.System)
	p.System = nil
}

type logger struct {
	world  *World
	prefix string
}

var verbose = os.Getenv("VERBOSE") != ""

func (l logger) Enabled(_ context.Context, level slog.Level) bool {
	return verbose || level >= slog.LevelWarn
}

func (l logger) WithGroup(string) slog.Handler      { return l }
func (l logger) WithAttrs([]slog.Attr) slog.Handler { return l }

func (l logger) Handle(_ context.Context, record slog.Record) error {
	text, injected := l.prefix+": "+record.Message, false
	record.Attrs(func(a slog.Attr) bool {
		if injected = injected || a.Value.String() == Injected; !injected {
			text += " " + a.String()
		}
		return true
	})
	l.world.Note(text)
	if record.Level >= slog.LevelWarn {
		l.world.Warnings = append(l.world.Warnings, text)
	}
	if record.Message == "actor crashed" && !injected {
		l.world.t.Error(text)
	}
	return nil
}

// Injected is what a test panics with. Any other panic in an actor fails the test.
const Injected = "injected"

// SendRaw sends datagrams to ShoreAddress from a new socket on a link, and lets them arrive.
func (w *World) SendRaw(link *simnet.Link, datagrams ...[]byte) {
	shore := netip.MustParseAddrPort(ShoreAddress)
	socket, err := w.Net.Host(link).Open(network.Binding{}, shore.Addr())
	require.NoError(w.t, err)
	defer socket.Close()
	for _, datagram := range datagrams {
		require.NoError(w.t, socket.Send(datagram, network.Endpoint{Addr: shore}))
		w.Run(time.Millisecond)
	}
}

// SetName points a host name at an address.
func (w *World) SetName(host, address string) {
	w.Net.Names[host] = []netip.Addr{netip.MustParseAddr(address)}
}
