package world

import (
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// Shore is a shore daemon with an output that the test can read.
type Shore struct {
	Process
	// Config may be changed before each Start.
	Config config.Shore
	*daemon.Shore
	// History and Previews list what that output was given, in order.
	History, Previews []Arrival
	// Reports holds what the shore has published to it, if KeepReports is set.
	Reports     []delta.Delta
	KeepReports bool
}

// Arrival is a delta at the output.
type Arrival struct {
	JSON   string
	Vessel string
	At     time.Time
	Lane   messages.Lane
	Offset uint64
}

// NumberOf returns the place in Boat.Said of a numbered delta, or -1.
func NumberOf(json string) int {
	number, err := strconv.Atoi(strings.TrimSuffix(json[strings.LastIndexByte(json, ':')+1:], "}"))
	if err != nil {
		return -1
	}
	return number
}

// NewShore makes a shore that listens at ShoreAddress.
func (w *World) NewShore() *Shore {
	s := &Shore{Process: Process{world: w, name: "shore", Disk: simdisk.New(), host: w.Net.Host()}, Config: config.NewShore()}
	s.Config.Listen, s.Config.Key, s.Config.Outputs = []string{ShoreAddress}, w.Key, []config.Output{{To: "test://"}}
	return s
}

// Start runs the daemon on whatever its disk holds.
func (s *Shore) Start() {
	output := func(*url.URL) (func(string, *runtime.Ref) runtime.Spec, error) {
		return func(name string, journal *runtime.Ref) runtime.Spec {
			return runtime.Spec{Name: "output", New: func() runtime.Actor { return &recorder{shore: s, name: name, journal: journal} }}
		}, nil
	}
	var err error
	s.Shore, err = daemon.NewShore(s.Config, s.boot(actors.Extensions{Outputs: map[string]actors.Output{"test": output}}))
	require.NoError(s.world.t, err)
	s.Shore.Start(s.System)
}

// Terminate is SIGTERM.
func (s *Shore) Terminate() { s.terminate(s.Shore) }

// Finished reports whether the daemon would have exited.
func (s *Shore) Finished() bool { return finished(s.Shore) }

// RequireAll waits, up to a limit, for everything that a boat has said, and checks that it came once and unchanged.
func (s *Shore) RequireAll(b *Boat, limit time.Duration) {
	s.world.t.Helper()
	s.world.RunUntil(limit, func() bool { return len(s.History) >= len(b.Said) })
	owed := make(map[string]int, len(b.Said))
	for _, said := range b.Said {
		owed[said.JSON]++
	}
	for _, arrival := range s.History {
		if owed[arrival.JSON]--; owed[arrival.JSON] < 0 {
			s.world.t.Fatalf("repeated or changed: %s", arrival.JSON)
		}
	}
	require.Equal(s.world.t, len(b.Said), len(s.History), "deltas delivered")
}

type recorder struct {
	shore   *Shore
	name    string
	journal *runtime.Ref
	opened  bool
}

func (r *recorder) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		r.journal.Tell(messages.Open{Output: r.name})
	case messages.Opened:
		if !r.opened {
			r.opened = true
			r.journal.Tell(messages.Fetch{Output: r.name, From: m.Position})
		}
	case messages.Delivery:
		if !r.opened {
			return
		}
		for _, batch := range m.Batches {
			list := &r.shore.History
			if batch.Preview {
				list = &r.shore.Previews
			}
			for offset, line := range batch.Deltas() {
				*list = append(*list, Arrival{JSON: string(line), Vessel: batch.Vessel, At: ctx.Now(), Lane: batch.Lane, Offset: offset})
			}
		}
		r.journal.Tell(messages.Commit{Output: r.name, Position: m.Next})
		r.journal.Tell(messages.Fetch{Output: r.name, From: m.Next})
	case messages.Report:
		if r.shore.KeepReports {
			r.shore.Reports = append(r.shore.Reports, m.Deltas...)
		}
	case messages.StopOutput:
		r.journal.Tell(messages.OutputStopped{Output: r.name})
	}
}
