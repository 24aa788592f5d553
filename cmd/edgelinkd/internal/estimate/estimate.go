package estimate

import (
	"net/url"
	"os"
	"path/filepath"
	"time"

	"github.com/edgelinkd/edgelinkd/actors"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const (
	day = 24 * time.Hour
	// The first part of a sample teaches the codec the boat, which a real link pays for once a day.
	warmUpShare  = 4
	shoreAddress = "192.0.2.1:4446"
)

// Result is a sample's cost, in billed bytes: both directions, with IPv4 and UDP headers.
type Result struct {
	// Total is for the whole sample, from a cold start.
	Total int64
	// PerDay is the rate after the warm-up, and one warm-up. It is not a number unless the sample covers three intervals.
	PerDay float64
	// Steady is the bytes after the warm-up, and Paths the codec's part of them,
	// costliest first. The rest is headers and acknowledgements.
	Steady int64
	Paths  []status.Path
}

// Run plays a sample through a vessel with the given interval, selection and protocol, over a clean link.
func Run(sample *Sample, vessel config.Vessel) (Result, error) {
	dir, err := os.MkdirTemp("", "edgelinkd-estimate-")
	if err != nil {
		return Result{}, err
	}
	defer os.RemoveAll(dir)
	key := config.Key{Secret: config.Secret{File: filepath.Join(dir, "key")}}
	if err := os.WriteFile(key.File, []byte(edgelink.GenerateKey()), 0o600); err != nil {
		return Result{}, err
	}

	sim := runtime.NewSimulator(1)
	net, link, system := simnet.New(sim), &simnet.Link{Delay: 40 * time.Millisecond}, sim.NewSystem(runtime.Options{})
	shore := config.NewShore()
	shore.Listen, shore.Key, shore.Journal = []string{shoreAddress}, key, 16<<20
	ashore, err := daemon.NewShore(shore, daemon.Environment{Network: net.Host(), Disk: simdisk.New()})
	if err != nil {
		return Result{}, err
	}
	player := &player{rows: sample.rows, began: sim.Now().Add(time.Second), self: sample.Self}
	vessel.Input, vessel.Key, vessel.Links, vessel.Bluetooth = "sample://", key, []config.Link{config.NewLink(shoreAddress)}, config.Bluetooth{}
	inputs := map[string]actors.Input{"sample": player.input}
	aboard, err := daemon.NewVessel(vessel, daemon.Environment{Network: net.Host(link), Disk: simdisk.New(), Extensions: actors.Extensions{Inputs: inputs}})
	if err != nil {
		return Result{}, err
	}
	ashore.Start(system)
	sim.Run(0)
	aboard.Start(system)

	// Whole intervals are measured, or a batch more or less would skew a short sample.
	warmUp := max(sample.Span()/warmUpShare/vessel.Interval, 1)*vessel.Interval + vessel.Interval/2
	steady := max((sample.Span()-warmUp)/vessel.Interval, 0) * vessel.Interval
	sim.Run(time.Second + warmUp)
	warm := link.Billed()
	aboard.Status.Paths.Reset()
	sim.Run(steady)
	result := Result{Steady: link.Billed() - warm, Paths: aboard.Status.Paths.Costliest()}
	result.PerDay = float64(warm) + float64(result.Steady)*float64(day-min(warmUp, day))/float64(steady)
	sim.Run(max(sample.Span()+vessel.Interval+time.Second-warmUp-steady, 0))
	result.Total = link.Billed()
	return result, nil
}

// player is an input that says a sample at its own pace.
type player struct {
	rows   []row
	self   string
	began  time.Time
	vessel *runtime.Ref
	window int
}

func (p *player) input(*url.URL) (func(*runtime.Ref) runtime.Spec, error) {
	return func(vessel *runtime.Ref) runtime.Spec {
		p.vessel = vessel
		return runtime.Spec{Name: "input", New: func() runtime.Actor { return p }}
	}, nil
}

func (p *player) Receive(ctx *runtime.Context, message runtime.Message) {
	switch message.(type) {
	case runtime.Started:
		p.window = messages.InputWindow
		p.vessel.Tell(messages.Self{Context: p.self})
	case messages.Accepted:
		p.window++
	}
	for ; p.window > 0 && len(p.rows) > 0; p.window-- {
		if due := p.began.Add(p.rows[0].at); due.After(ctx.Now()) {
			ctx.WakeAt(due)
			return
		}
		var batch messages.Deltas
		for size := 0; len(p.rows) > 0 && size < messages.MaxBatchText && !p.began.Add(p.rows[0].at).After(ctx.Now()); p.rows = p.rows[1:] {
			batch.Deltas, size = append(batch.Deltas, p.rows[0].delta), size+len(p.rows[0].delta.JSON())
		}
		p.vessel.Tell(batch)
	}
}
