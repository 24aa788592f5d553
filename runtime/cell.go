package runtime

import (
	"context"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"go.opentelemetry.io/otel/trace"
)

// cell is the Proto.Actor actor around one of ours. It outlives restarts.
type cell struct {
	system  *System
	parent  *cell
	spec    Spec
	path    string
	ref     *Ref
	pid     *actor.PID
	mailbox mailbox
	// released is set once the parent's turn has ended; gone, once stopped for good.
	released, gone atomic.Bool
	restarts       atomic.Int64
	lastPanic      atomic.Pointer[string]
	called         atomic.Bool // a roll call is unanswered

	// Only the actor's own turns touch the rest.
	proto    actor.Context
	actor    Actor
	context  *Context
	phase    phase
	deadline time.Time // of Tick; in phase waiting, of the backoff
	ticked   bool      // the last turn was a Tick, so mail goes next
	retry    Message
	crashes  crashHistory
	newborn  []*cell
	children map[string]*Ref // by process id

	wake      chan struct{} // production
	ready     bool          // simulation: in the run queue
	scheduled time.Time     // simulation: the earliest pending wake-up
}

type phase int

const (
	created phase = iota
	waiting       // for the backoff to end
	running
	crashed // until the supervisor acts
	stopping
)

// begin makes the cell incarnate its actor.
type begin struct{}

// turn handles one message or deadline, and reports whether there was one.
func (c *cell) turn() bool {
	if !c.released.Load() || c.gone.Load() {
		return false
	}
	if message := c.mailbox.take(&c.mailbox.system); message != nil {
		c.systemTurn(message)
		return true
	}
	if c.phase != waiting && c.phase != running {
		return false
	}
	var message Message
	retried := false
	switch due := !c.deadline.IsZero() && Due(c.deadline, c.system.scheduler.now()); {
	case c.phase == waiting && !due:
	case c.phase == waiting:
		message, c.deadline = begin{}, time.Time{}
	case c.retry != nil:
		message, c.retry, retried = c.retry, nil, true
	case due && !c.ticked:
		message, c.deadline = Tick{}, time.Time{}
	default:
		if message = c.mailbox.take(&c.mailbox.user); message == nil && due {
			message, c.deadline = Tick{}, time.Time{}
		}
	}
	if message == nil {
		return false
	}
	_, c.ticked = message.(Tick)
	c.userTurn(message, retried)
	return true
}

func (c *cell) systemTurn(message Message) {
	switch message.(type) {
	case rollCall:
		c.called.Store(false)
		return
	case *actor.SuspendMailbox, *actor.ResumeMailbox:
		return // The phase says whether mail is handled.
	case *actor.Stop:
		c.phase, c.deadline = stopping, time.Time{}
	case *actor.Restart:
		if c.phase == stopping {
			return // Proto.Actor would bring a stopping actor back to life.
		}
	}
	c.mailbox.invoker.InvokeSystemMessage(message)
}

func (c *cell) userTurn(message Message, retried bool) {
	defer func() {
		for _, child := range c.newborn {
			child.release()
		}
		c.newborn = nil
		if reason := recover(); reason != nil {
			c.panicked(reason, debug.Stack(), message, retried)
		}
	}()
	c.mailbox.invoker.InvokeUserMessage(message)
}

func (c *cell) release() {
	c.released.Store(true)
	c.system.scheduler.start(c)
}

// Receive translates Proto.Actor's life cycle into ours.
func (c *cell) Receive(proto actor.Context) {
	c.proto = proto
	switch message := proto.Message().(type) {
	case *actor.Started:
		c.end()
		c.phase, c.deadline = waiting, c.system.scheduler.now().Add(c.crashes.backoff())
	case begin:
		c.phase, c.context, c.crashes.pending = running, &Context{cell: c}, false
		c.actor = c.spec.New()
		c.deliver(Started{Restarted: c.restarts.Load() > 0})
	case *actor.Restarting, *actor.Stopping:
	case *actor.Stopped:
		c.end()
		c.system.forget(c)
	case *actor.Terminated:
		if child := c.children[message.Who.Id]; c.phase == running {
			c.mailbox.PostUserMessage(ChildStopped{Child: child})
		}
		delete(c.children, message.Who.Id)
	case taskPanic:
		c.panicked(message.reason, message.stack, message, false)
	default:
		c.deliver(message)
	}
}

func (c *cell) deliver(message Message) {
	c.system.scheduler.observe(c, message)
	c.context.now, c.context.spans = c.system.scheduler.now(), nil
	if traced, ok := message.(Traced); ok && traced.SpanContext().IsSampled() {
		defer c.startSpan(traced.SpanContext()).End()
	} else if gathered, ok := message.(Gathered); ok {
		var spans []trace.Span
		for _, parent := range gathered.SpanContexts() {
			spans = append(spans, c.startSpan(parent))
		}
		defer func() {
			for _, span := range spans {
				span.End()
			}
		}()
	}
	c.actor.Receive(c.context, message)
}

func (c *cell) startSpan(parent trace.SpanContext) trace.Span {
	_, span := c.system.tracer.Start(trace.ContextWithSpanContext(context.Background(), parent), c.spec.Name)
	c.context.spans = append(c.context.spans, span.SpanContext())
	return span
}

// end finishes the current incarnation, if there is one.
func (c *cell) end() {
	ended, ctx := c.actor, c.context
	if ended == nil {
		return
	}
	defer func() {
		if ctx.endTasks != nil {
			ctx.endTasks()
		}
		c.actor, c.deadline = nil, time.Time{}
		// There is nothing left to restart, so a panic here is only logged.
		if reason := recover(); reason != nil {
			ctx.Log().Error("actor panicked while stopping", "panic", reason, "stack", string(debug.Stack()))
		}
	}()
	ctx.now = c.system.scheduler.now()
	ended.Receive(ctx, Stopped{Crashed: c.crashes.pending})
}
