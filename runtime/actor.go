// Package runtime runs supervised actors on Proto.Actor. It knows no protocol.
//
// In production each actor has one goroutine, one unbounded mailbox and one
// deadline. Senders never block, so whoever sends data must bound it: by credit
// from the receiver, or with [Ref.Offer]. A [Simulator] runs the same actors on
// one goroutine, in virtual time, in an order fixed by a seed.
package runtime

import (
	"sync/atomic"

	"go.opentelemetry.io/otel/trace"
)

// Message is a value of one of the message types. Once sent, it and all that
// it points to belong to the receiver, or are never changed again.
type Message = any

// Actor handles one message at a time.
type Actor interface {
	Receive(ctx *Context, message Message)
}

// Func makes an Actor of a function.
type Func func(ctx *Context, message Message)

// Receive calls f.
func (f Func) Receive(ctx *Context, message Message) { f(ctx, message) }

// Started is the first message of each incarnation of an actor.
type Started struct {
	// Restarted is true if an earlier incarnation crashed.
	Restarted bool
}

// Tick says that the time given to [Context.WakeAt] has come.
type Tick struct{}

// Stopped is the last message of each incarnation. Its children have already
// stopped, so it may close what they used.
type Stopped struct {
	// Crashed is true if it or a child panicked; its state may be inconsistent.
	Crashed bool
}

// ChildStopped tells a running parent that a child has stopped for good.
type ChildStopped struct{ Child *Ref }

// Traced is a message that may belong to a trace. If the span is sampled, the
// message is handled inside a child span named after the receiver.
type Traced interface {
	SpanContext() trace.SpanContext
}

// Gathered is a message that carries parts of several traces. It is handled
// inside a child of each of these spans, which must be sampled ones.
type Gathered interface {
	SpanContexts() []trace.SpanContext
}

// Recovery says what follows a panic. An actor's mailbox survives its restart;
// its state, deadline, tasks and children do not.
type Recovery int

const (
	// Restart makes a new incarnation and drops the message in hand.
	Restart Recovery = iota
	// Retry is Restart, but hands that message to the new incarnation.
	// If it panics on it too, the message is dropped and the failure escalates.
	Retry
	// Escalate restarts the parent, for siblings that only work in step.
	Escalate
)

// Spec describes an actor to spawn.
type Spec struct {
	// Name is the actor's part of its path in logs, traces and the tree.
	Name string
	// New makes each incarnation. State that must outlive a crash is kept outside it.
	New     func() Actor
	OnPanic Recovery
	// Isolated actors are restarted for ever. Others escalate when they keep crashing.
	Isolated bool
}

// Ref is an actor's address. Make one with new(Ref) and give it to
// [Context.Spawn]; it may be handed out before that, and spawned into again
// later. Messages to a nil, unspawned or stopped Ref are dropped.
type Ref struct {
	cell atomic.Pointer[cell]
}

// Tell queues a message. It never blocks and is safe from any goroutine.
func (r *Ref) Tell(message Message) {
	if c := r.live(); c != nil {
		c.system.proto.Root.Send(c.pid, message)
	}
}

// Offer queues a message unless limit messages are already waiting. It suits
// data that may be shed, such as raw datagrams; the caller counts refusals.
func (r *Ref) Offer(message Message, limit int) bool {
	c := r.live()
	if c == nil || c.mailbox.UserMessageCount() >= limit {
		return false
	}
	c.system.proto.Root.Send(c.pid, message)
	return true
}

// Stop asks the actor to stop, ahead of any queued messages, which are dropped.
func (r *Ref) Stop() {
	if c := r.live(); c != nil {
		c.system.proto.Root.Stop(c.pid)
	}
}

func (r *Ref) live() *cell {
	if r == nil {
		return nil
	}
	if c := r.cell.Load(); c != nil && !c.gone.Load() {
		return c
	}
	return nil
}
