package world

import (
	"fmt"
	"net/url"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/simboat"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// Self is a new Boat's own context.
const Self = simboat.Self

// Boat is a vessel daemon whose input is whatever the test says.
type Boat struct {
	Process
	// Config may be changed before each Start.
	Config config.Vessel
	*daemon.Vessel
	// Said lists every delta given to the input, in order.
	Said []Said
	// Reports holds what the vessel has published to its input, if KeepReports is set.
	Reports     []delta.Delta
	KeepReports bool

	input       *runtime.Ref
	next        int // in Said: the first that the input has not sent on
	outstanding int
	ended       bool
}

// Said is a delta, and when the vessel read it. ReadAt is zero until then.
type Said struct {
	JSON   string
	ReadAt time.Time
}

// NewBoat makes a boat with a link to ShoreAddress over each of its interfaces.
func (w *World) NewBoat(interfaces ...*simnet.Link) *Boat {
	b := &Boat{Process: Process{world: w, name: "vessel", Disk: simdisk.New(), host: w.Net.Host(interfaces...)}, Config: config.NewVessel()}
	b.Config.Input, b.Config.Key, b.Config.Self = "test://", w.Key, Self
	for _, each := range interfaces {
		link := config.NewLink(ShoreAddress)
		link.Name, link.Interface = each.Name, each.Name
		b.Config.Links = append(b.Config.Links, link)
	}
	return b
}

// Start runs the daemon on whatever its disk holds.
func (b *Boat) Start() {
	input := func(*url.URL) (func(*runtime.Ref) runtime.Spec, error) {
		return func(vessel *runtime.Ref) runtime.Spec {
			receive := runtime.Func(func(ctx *runtime.Context, message runtime.Message) { b.receive(ctx, message, vessel) })
			return runtime.Spec{Name: "input", OnPanic: runtime.Retry, New: func() runtime.Actor { return receive }}
		}, nil
	}
	var err error
	b.Vessel, err = daemon.NewVessel(b.Config, b.boot(actors.Extensions{Inputs: map[string]actors.Input{"test": input}}))
	require.NoError(b.world.t, err)
	b.ended = false
	b.Vessel.Start(b.System)
}

// Terminate is SIGTERM.
func (b *Boat) Terminate() { b.terminate(b.Vessel) }

// Finished reports whether the daemon would have exited.
func (b *Boat) Finished() bool { return finished(b.Vessel) }

// Sending is the vessel's figures.
func (b *Boat) Sending() status.Sending { return b.Status.Sending.Load() }

// Link is the figures of one of its links.
func (b *Boat) Link(index int) status.Link { return b.Status.Links[index].Load() }

type wake struct{}

// Say gives deltas to the input. They wait there while the daemon is down.
func (b *Boat) Say(deltas ...string) {
	for _, text := range deltas {
		b.Said = append(b.Said, Said{JSON: text})
	}
	b.input.Tell(wake{})
}

// LearnSelf makes the input name the vessel, as a Signal K server does once it is connected.
func (b *Boat) LearnSelf(context string) {
	b.Config.Self = context
	b.input.Tell(messages.Self{Context: context})
}

// EndInput is the end of the input's file.
func (b *Boat) EndInput() {
	b.ended = true
	b.input.Tell(wake{})
}

// Numbered is a delta that differs from all others by its number, which NumberOf finds again.
func (b *Boat) Numbered(path, value string) string {
	return fmt.Sprintf(`{"context":%q,"updates":[{"$source":"test.1","timestamp":%q,"values":[{"path":%q,"value":%s}]}],"n":%d}`,
		b.Config.Self, b.world.Now().Format("2006-01-02T15:04:05.000Z"), path, value, len(b.Said))
}

// Log says one more reading of the boat's log.
func (b *Boat) Log() { b.Say(b.Numbered("navigation.log", fmt.Sprint(len(b.Said)))) }

// Alarm raises a notification, different from the last.
func (b *Boat) Alarm() {
	b.Say(b.Numbered("notifications.bilge", fmt.Sprintf(`{"state":"alarm","message":"water at %d mm"}`, len(b.Said))))
}

// Sail logs at a steady rate while the time advances by span.
func (b *Boat) Sail(perSecond int, span time.Duration) {
	for end := b.world.Now().Add(span); b.world.Now().Before(end); b.world.Run(time.Second / time.Duration(perSecond)) {
		b.Log()
	}
}

func (b *Boat) receive(ctx *runtime.Context, message runtime.Message, vessel *runtime.Ref) {
	switch m := message.(type) {
	case runtime.Started:
		b.input, b.outstanding = ctx.Self(), 0
	case messages.Self:
		vessel.Tell(m)
	case messages.Accepted:
		b.outstanding--
	case messages.Report:
		if b.KeepReports {
			b.Reports = append(b.Reports, m.Deltas...)
		}
	case messages.StopInput:
		b.input = nil
		vessel.Tell(messages.InputEnded{})
	case runtime.Stopped:
		return
	}
	var parser delta.Parser
	for b.input != nil && b.next < len(b.Said) && b.outstanding < messages.InputWindow {
		batch := messages.Deltas{ReadAt: ctx.Now()}
		for size := 0; b.next < len(b.Said) && size < messages.MaxBatchText; b.next++ {
			said := &b.Said[b.next]
			parse := parser.Parse
			if len(b.Said)-b.next < 16 {
				parse = delta.Parse // A slab for each of many tiny batches would be slow.
			}
			d, err := parse([]byte(said.JSON))
			require.NoError(b.world.t, err)
			said.ReadAt, size, batch.Deltas = ctx.Now(), size+len(said.JSON), append(batch.Deltas, d)
		}
		b.outstanding++
		vessel.Tell(batch)
	}
	if b.input != nil && b.ended && b.next == len(b.Said) {
		b.input = nil
		vessel.Tell(messages.InputEnded{})
	}
}
