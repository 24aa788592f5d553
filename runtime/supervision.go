package runtime

import (
	"fmt"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

const (
	// The first restart is immediate; later ones wait this long, doubling.
	firstBackoff = 100 * time.Millisecond
	maxBackoff   = 30 * time.Second
	// An actor that has not crashed for this long starts with a clean record.
	forgiveAfter = 2 * maxBackoff
	// Restarting alone has failed if it takes this many crashes in a row.
	escalateAfter = 8
)

type crashHistory struct {
	streak  int
	last    time.Time
	pending bool // the current incarnation is the one that crashed
}

func (h *crashHistory) record(now time.Time) {
	if now.Sub(h.last) > forgiveAfter {
		h.streak = 0
	}
	h.streak++
	h.last, h.pending = now, true
}

func (h *crashHistory) backoff() time.Duration {
	if h.streak < 2 {
		return 0
	}
	return min(firstBackoff<<min(h.streak-2, 16), maxBackoff)
}

// failure is what a crashed cell tells its supervisor.
type failure struct {
	cause    string
	escalate bool
}

type taskPanic struct {
	reason any
	stack  []byte
}

func (c *cell) panicked(reason any, stack []byte, inHand Message, retried bool) {
	cause := fmt.Sprint(reason)
	// Only the type is logged: a message may hold a key.
	c.system.log.Error("actor crashed", "actor", c.path, "panic", cause,
		"message", fmt.Sprintf("%T", inHand), "stack", string(stack))
	switch inHand.(type) {
	case begin, Tick, taskPanic:
	default:
		if c.spec.OnPanic == Retry && !retried {
			c.retry = inHand
		}
	}
	c.crash(cause, retried)
}

func (c *cell) crash(cause string, escalate bool) {
	c.phase, c.deadline = crashed, time.Time{}
	c.crashes.record(c.system.scheduler.now())
	c.restarts.Add(1)
	c.lastPanic.Store(&cause)
	escalate = escalate || c.spec.OnPanic == Escalate || c.crashes.streak >= escalateAfter
	c.mailbox.invoker.EscalateFailure(failure{cause: c.spec.Name + ": " + cause, escalate: escalate && !c.spec.Isolated}, nil)
}

// HandleFailure makes the cell its children's supervisor strategy. The root
// has nobody to escalate to, and an unattended daemon must never give up.
func (c *cell) HandleFailure(_ *actor.ActorSystem, supervisor actor.Supervisor, child *actor.PID, _ *actor.RestartStatistics, reason, _ any) {
	switch failed := reason.(failure); {
	case c.phase != running:
		// The child is about to be stopped with its siblings.
	case failed.escalate && c.parent != nil:
		c.system.log.Warn("restarting with all children", "actor", c.path, "cause", failed.cause)
		c.crash(failed.cause, false)
	default:
		supervisor.RestartChildren(child)
	}
}
