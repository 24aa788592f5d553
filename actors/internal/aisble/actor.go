// Package aisble shows own ship and AIS targets to phones over Bluetooth LE.
//
// The actor is handed [messages.Observed] and answers nothing, so it cannot slow
// the link. A restart loses the picture, which the stream refills, and the
// phones' subscriptions, which they make again when the service reappears.
package aisble

import (
	"context"
	"sync/atomic"

	"github.com/edgelinkd/edgelinkd/actors/internal/aisble/bluez"
	"github.com/edgelinkd/edgelinkd/actors/internal/aisble/picture"
	"github.com/edgelinkd/edgelinkd/actors/internal/aisble/session"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// frameQueue holds a burst at the highest frame rate. While it is full, events wait unwritten.
	frameQueue = 128
	// maxMail is the mailbox length at which phones' writes and reads are shed.
	maxMail = 256
)

// What BlueZ tells the actor.
type (
	online       struct{ adapter string }
	offline      struct{ cause error }
	listening    struct{ on bool }
	disconnected struct{ device string }
	readStatus   struct{ answer chan<- []byte }
	wrote        struct {
		device string
		mtu    int
		value  []byte
	}
)

// Spec describes the actor, for a Config that is valid and enabled. In its figures,
// Deltas counts the events sent, Refused the bad commands, and Dropped what a slow phone missed.
func Spec(config Config, figures *status.Cell[status.Endpoint]) runtime.Spec {
	return runtime.Spec{Name: "bluetooth", Isolated: true, New: func() runtime.Actor {
		return &actor{config: config.withDefaults(), figures: figures, frames: make(chan []byte, frameQueue)}
	}}
}

type actor struct {
	config  Config
	figures *status.Cell[status.Endpoint]
	picture *picture.Picture
	session *session.Session
	frames  chan []byte
	shed    atomic.Uint64 // writes, until the session has counted them
	posted  session.Counts
	problem string
}

func (a *actor) Receive(ctx *runtime.Context, message runtime.Message) {
	t := session.Time{Now: ctx.Now(), Wall: ctx.Wall()}
	switch message.(type) {
	case runtime.Started:
		a.picture = picture.New(t.Now, a.config.MaxTargets, a.config.MaxAge)
		a.session = session.New(a.picture, a.config.FramesPerSecond)
		a.setProblem("starting")
		ctx.Go(a.peripheral(ctx.Self()).Run)
	case runtime.Stopped:
		a.setProblem("stopped")
		return
	}
	a.picture.Expire(t.Now)
	a.session.Missed(a.shed.Swap(0))
	a.handle(ctx, t, message)

	frames, again := a.session.Poll(t, cap(a.frames)-len(a.frames))
	for _, frame := range frames {
		a.frames <- frame // There is room, and no other sender.
	}
	ctx.WakeAt(again)
	a.post()
}

func (a *actor) handle(ctx *runtime.Context, t session.Time, message runtime.Message) {
	switch m := message.(type) {
	case messages.Observed:
		for _, d := range m.Deltas {
			if target := a.picture.Apply(t.Now, m.Self, d); target != nil {
				a.session.Changed(t.Now, target)
			}
		}
	case online:
		ctx.Log().Info("advertising over Bluetooth", "adapter", m.adapter, "name", a.config.Name)
		a.setProblem("")
	case offline:
		a.session.Listen(false)
		if m.cause.Error() != a.problem {
			ctx.Complain("Bluetooth is unavailable; still trying", "cause", m.cause)
			a.setProblem(m.cause.Error())
		}
	case listening:
		a.session.Listen(m.on)
	case wrote:
		a.session.Command(t, m.device, m.mtu, m.value)
	case disconnected:
		a.session.Leave(m.device)
	case readStatus:
		m.answer <- a.session.Status(t)
	}
}

func (a *actor) peripheral(self *runtime.Ref) *bluez.Peripheral {
	return &bluez.Peripheral{
		Bus: a.config.Bus, Adapter: a.config.Adapter, Name: a.config.Name, UUIDs: bluez.UUIDs(a.config.UUIDs), Frames: a.frames,
		Online:       func(adapter string) { self.Tell(online{adapter}) },
		Offline:      func(cause error) { self.Tell(offline{cause}) },
		Listening:    func(on bool) { self.Tell(listening{on}) },
		Disconnected: func(device string) { self.Tell(disconnected{device}) },
		Wrote: func(device string, mtu int, value []byte) {
			if !self.Offer(wrote{device, mtu, value}, maxMail) {
				a.shed.Add(1)
			}
		},
		Status: func(ctx context.Context) []byte {
			answer := make(chan []byte, 1)
			if !self.Offer(readStatus{answer}, maxMail) {
				return nil
			}
			select {
			case value := <-answer:
				return value
			case <-ctx.Done():
				return nil
			}
		},
	}
}

func (a *actor) setProblem(problem string) {
	a.problem = problem
	a.figures.Update(func(e *status.Endpoint) { e.Name, e.Ready, e.Problem = "bluetooth", problem == "", problem })
}

// post adds to the figures, which outlive this incarnation.
func (a *actor) post() {
	counts := a.session.Counts()
	if counts == a.posted {
		return
	}
	a.figures.Update(func(e *status.Endpoint) {
		e.Deltas += counts.Events - a.posted.Events
		e.Dropped += counts.Dropped - a.posted.Dropped
		e.Refused += counts.Refused - a.posted.Refused
		e.LastRefusal = counts.LastRefusal
	})
	a.posted = counts
}
