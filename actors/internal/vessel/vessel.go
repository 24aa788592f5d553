// Package vessel is the supervision tree that carries one boat's data to shore:
//
//	vessel
//	├── input, selector, spool
//	├── session: batcher, codec, retransmit-queue
//	├── congestion-controller
//	├── bonding-supervisor: a link-writer, socket-reader and health-monitor for each link
//	└── reporter, and any observers
package vessel

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/actors/internal/bonding"
	"github.com/edgelinkd/edgelinkd/actors/internal/congestion"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/thin"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

// Config is a vessel connection, checked and resolved.
type Config struct {
	Name string
	// Input makes the input, given where to send its deltas.
	Input func(to *runtime.Ref) runtime.Spec
	// History is set if the input is a recording, none of which is more live than the rest.
	History bool
	// Self, if set, overrides the input's.
	Self      string
	Rules     thin.Rules
	Observers []runtime.Spec
	// NewSender makes the dialect's sender. It is told the protocol last spoken with the shore, if any.
	NewSender func(host pipe.SenderHost, entropy io.Reader, spoken string) pipe.Sender
	Links     []Link
	Redundant pipe.LaneSet
	Adaptive  *congestion.Adaptive

	Disk       store.FS
	StateDir   string
	SpoolBytes int64
	Status     *status.Vessel
	Tracer     trace.Tracer // nil for none
	// Done is called, from any goroutine, when the vessel has finished or cannot start.
	Done func(error)
	// Ready, if set, is called whenever the spool has been opened.
	Ready func()
}

// Link is one way to the shore.
type Link struct {
	Name string
	// Writer makes the carrier's actor.
	Writer      func(sender, supervisor *runtime.Ref) runtime.Spec
	Reliable    bool
	MaxDatagram int
	congestion.Link
	Policy bonding.Policy
	// Previews, if set, thins the live data on this link. The originals stay spooled.
	Previews *thin.Rules
}

// Shutdown asks a vessel to stop reading, sync its spool and call Done.
// It also takes congestion.Override and bonding.Force.
type Shutdown struct {
	// Hurry does not wait for the shore to confirm, since another tree will take over the spool.
	Hurry bool
}

const (
	// farewell is how long a stopping vessel waits for the shore to confirm the last of its data.
	farewell = 2500 * time.Millisecond
	// inputPatience is how long it waits for an input to end.
	inputPatience = time.Second
)

// CheckSelf says whether a context can be a vessel's own.
func CheckSelf(context string) error {
	id, isVessel := strings.CutPrefix(context, "vessels.")
	if !isVessel || id == "" || id == "self" || len(context) > lean.MaxSelf || !utf8.ValidString(context) {
		return fmt.Errorf("%.200q is not a vessel's full context of at most %d bytes, such as vessels.urn:mrn:imo:mmsi:230000001", context, lean.MaxSelf)
	}
	return nil
}

// tree is the configuration and the addresses, which never change.
type tree struct {
	Config
	root, input, selector, spool *runtime.Ref
	batcher, codec, queue        *runtime.Ref
	controller, bonding          *runtime.Ref
	monitors, observers          []runtime.Ref
}

// Spec describes the tree, to be spawned at root.
func Spec(config Config, root *runtime.Ref) runtime.Spec {
	t := &tree{Config: config, root: root, monitors: make([]runtime.Ref, len(config.Links)), observers: make([]runtime.Ref, len(config.Observers))}
	for _, ref := range []**runtime.Ref{&t.input, &t.selector, &t.spool, &t.batcher, &t.codec, &t.queue, &t.controller, &t.bonding} {
		*ref = new(runtime.Ref)
	}
	// The input is described once, because standard input cannot be opened again.
	input := config.Input(t.selector)
	stopping := new(bool)
	return runtime.Spec{Name: "vessel:" + config.Name, OnPanic: runtime.Retry, New: func() runtime.Actor {
		return &supervisor{tree: t, inputSpec: input, stopping: stopping}
	}}
}

type supervisor struct {
	*tree
	inputSpec runtime.Spec
	ledger    *ledger
	stopping  *bool
	ended     bool
	hurried   bool
}

func (s *supervisor) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		s.start(ctx, m.Restarted)
	case congestion.Override:
		s.controller.Tell(m)
	case bonding.Force:
		s.bonding.Tell(m)
	case Shutdown:
		*s.stopping, s.hurried = true, m.Hurry
		s.input.Tell(messages.StopInput{})
		ctx.WakeAt(ctx.Now().Add(inputPatience))
	case settled:
		if !s.ended && *s.stopping {
			ctx.WakeAt(ctx.Now().Add(farewell))
		} else if !s.ended && m.unconfirmed > 0 {
			ctx.Log().Info("the input has ended; waiting for the shore to confirm", "deltas", m.unconfirmed)
		}
		if s.ended = true; m.unconfirmed == 0 || s.hurried {
			s.Done(m.err)
		}
	case runtime.Tick:
		if s.ended {
			s.Done(nil)
			return
		}
		s.selector.Tell(messages.InputEnded{})
		s.ended = true
		ctx.WakeAt(ctx.Now().Add(inputPatience))
	case runtime.Stopped:
		if s.ledger != nil {
			if err := s.ledger.close(); err != nil {
				ctx.Log().Error("cannot close the spool", "error", err)
			}
		}
	}
}

func (s *supervisor) start(ctx *runtime.Context, restarted bool) {
	var err error
	if s.ledger, err = openLedger(s.Config, ctx.Entropy()); err != nil {
		if restarted && !errors.Is(err, store.ErrVersion) {
			panic(err) // It opened before, so the fault may pass.
		}
		s.Done(fmt.Errorf("cannot open the spool: %w", err))
		return
	}
	if *s.stopping {
		ctx.Self().Tell(Shutdown{})
	}
	t, ledger := s.tree, s.ledger
	selection := &selection{self: ledger.self, fixed: s.Self != "", filter: thin.New(s.Rules)}
	selection.filter.SetSelf(ledger.self)

	ctx.Spawn(s.input, s.inputSpec)
	ctx.Spawn(s.selector, runtime.Spec{Name: "selector", OnPanic: runtime.Retry, New: func() runtime.Actor { return &selector{tree: t, selection: selection} }})
	ctx.Spawn(s.spool, runtime.Spec{Name: "spool", OnPanic: runtime.Retry, New: func() runtime.Actor { return &spool{t, ledger} }})
	ctx.Spawn(new(runtime.Ref), runtime.Spec{Name: "session", Isolated: true, New: func() runtime.Actor { return runtime.Func(t.superviseSession) }})
	ctx.Spawn(new(runtime.Ref), runtime.Spec{Name: "reporter", Isolated: true, New: func() runtime.Actor { return &reporter{tree: t} }})
	for i, observer := range s.Observers {
		observer.Isolated = true
		ctx.Spawn(&s.observers[i], observer)
	}

	controller := congestion.Config{Adaptive: s.Adaptive, Queue: s.queue, Batcher: s.batcher, Bonding: s.bonding, Status: s.Status}
	bond := bonding.Config{
		Redundant: s.Redundant, Queue: s.queue, Batcher: s.batcher, Controller: s.controller, Input: s.input,
		Disk: s.Disk, StateDir: s.StateDir, Status: s.Status,
	}
	for i, link := range s.Links {
		controller.Links = append(controller.Links, link.Link)
		bond.Links = append(bond.Links, bonding.Link{Name: link.Name, Policy: link.Policy, Writer: link.Writer(s.queue, s.bonding), Monitor: &s.monitors[i]})
	}
	ctx.Spawn(s.controller, congestion.Spec(controller))
	ctx.Spawn(s.bonding, bonding.Spec(bond))
	if s.Ready != nil {
		s.Ready()
	}
}

// superviseSession starts the three actors that share a session's state. None
// can go on without the others, so a crash in one costs a new handshake.
func (t *tree) superviseSession(ctx *runtime.Context, message runtime.Message) {
	if _, started := message.(runtime.Started); started {
		ctx.Spawn(t.batcher, runtime.Spec{Name: "batcher", OnPanic: runtime.Escalate, New: func() runtime.Actor { return &batcher{tree: t} }})
		ctx.Spawn(t.codec, runtime.Spec{Name: "codec", OnPanic: runtime.Escalate, New: func() runtime.Actor { return &codec{tree: t} }})
		ctx.Spawn(t.queue, runtime.Spec{Name: "retransmit-queue", OnPanic: runtime.Escalate, New: func() runtime.Actor { return &retransmitQueue{tree: t} }})
	}
}
