package runtime

import (
	"context"
	"io"
	"log/slog"
	"runtime/debug"
	"time"

	"go.opentelemetry.io/otel/trace"
)

// complaintInterval keeps a standing fault to one log line a minute.
const complaintInterval = time.Minute

// Context is an actor's access to the world. Use it only inside Receive.
type Context struct {
	cell       *cell
	now        time.Time
	log        *slog.Logger
	spans      []trace.SpanContext
	complaints map[string]*complaint
	tasks      context.Context
	endTasks   context.CancelFunc
}

type complaint struct {
	loggedAt   time.Time
	suppressed int
}

// Self is the actor's own address.
func (c *Context) Self() *Ref { return c.cell.ref }

// Now is the monotonic time at which the current message began to be handled.
// It stands still until the next, so nothing falls due between an actor's look
// at what is due and its choice of a deadline.
func (c *Context) Now() time.Time { return c.now }

// Clock is the monotonic time as it runs on. It is for timing the actor's own
// work, and for a wait that begins after slow work. Decide by [Context.Now].
func (c *Context) Clock() time.Time { return c.cell.system.scheduler.now() }

// Wall is the calendar time, which may be wrong and may step either way.
func (c *Context) Wall() time.Time { return c.cell.system.Wall() }

// WakeAt replaces the actor's one deadline, at which it receives [Tick].
// The zero time cancels it. A replaced deadline never fires.
func (c *Context) WakeAt(deadline time.Time) { c.cell.deadline = deadline }

// Entropy is crypto/rand in production and a seeded stream in a simulation.
func (c *Context) Entropy() io.Reader { return c.cell.system.entropy }

// Log is the system's logger, labelled with the actor's path.
func (c *Context) Log() *slog.Logger {
	if c.log == nil {
		c.log = c.cell.system.log.With("actor", c.cell.path)
	}
	return c.log
}

// Complain logs a warning at most once a minute for each text, and then says
// how many it left out. The text must be a constant; details go in args.
func (c *Context) Complain(text string, args ...any) {
	now, last := c.Now(), c.complaints[text]
	if last != nil && now.Sub(last.loggedAt) < complaintInterval {
		last.suppressed++
		return
	}
	if last != nil && last.suppressed > 0 {
		args = append(args, "similar", last.suppressed)
	}
	if c.complaints == nil {
		c.complaints = map[string]*complaint{}
	}
	c.complaints[text] = &complaint{loggedAt: now}
	c.Log().Warn(text, args...)
}

// Span is the span in which the current message is handled, if it is sampled.
// Put it in the messages that this one causes.
func (c *Context) Span() trace.SpanContext {
	if len(c.spans) == 0 {
		return trace.SpanContext{}
	}
	return c.spans[0]
}

// Spans is all the spans in which a [Gathered] message is handled.
func (c *Context) Spans() []trace.SpanContext { return c.spans }

// Spawn starts a child at ref. Children begin once the current message has
// been handled, so those spawned together can address each other at once.
func (c *Context) Spawn(ref *Ref, spec Spec) {
	c.cell.newborn = append(c.cell.newborn, c.cell.system.spawn(c.cell, c.cell.proto, ref, spec))
}

// Go runs blocking I/O beside the actor. The task reports by [Ref.Tell] and
// must end when its context does, which is when this incarnation ends.
// A panic in it crashes the actor. A simulation cannot run tasks.
func (c *Context) Go(task func(context.Context)) {
	if _, simulated := c.cell.system.scheduler.(*Simulator); simulated {
		panic("runtime: a simulation cannot run goroutines")
	}
	if c.tasks == nil {
		c.tasks, c.endTasks = context.WithCancel(context.Background())
	}
	go func(tasks context.Context, self *Ref) {
		defer func() {
			if reason := recover(); reason != nil && tasks.Err() == nil {
				self.Tell(taskPanic{reason: reason, stack: debug.Stack()})
			}
		}()
		task(tasks)
	}(c.tasks, c.Self())
}

// Earliest returns the first of some deadlines, of which zero ones are unset.
func Earliest(deadlines ...time.Time) time.Time {
	var first time.Time
	for _, deadline := range deadlines {
		if !deadline.IsZero() && (first.IsZero() || deadline.Before(first)) {
			first = deadline
		}
	}
	return first
}

// Due reports whether a deadline is set and has come.
func Due(deadline, now time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }
