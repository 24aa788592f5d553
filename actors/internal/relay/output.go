package relay

import (
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// stopPatience covers the spool's next sync, and is within what the journal allows.
const stopPatience = 2500 * time.Millisecond

// Output returns how to make the shore's side, which must be given stamped lines.
// It commits only what the vessel's spool has synced, so a crash can repeat deltas but loses none.
func (j *Junction) Output(name string, figures *status.Cell[status.Endpoint]) func(journal *runtime.Ref) runtime.Spec {
	return func(journal *runtime.Ref) runtime.Spec {
		return runtime.Spec{Name: "output:" + name, New: func() runtime.Actor {
			return &output{junction: j, name: name, journal: journal, figures: figures}
		}}
	}
}

type output struct {
	junction *Junction
	name     string
	journal  *runtime.Ref
	figures  *status.Cell[status.Endpoint]
	judge    judge
	intake   *intake

	// opening counts the Opens not yet answered; until then any Delivery is stale.
	opening int
	// busy is set from a Fetch until its parcel is taken.
	busy bool
	// All before sent has been given to the input, all before stored is in the spool,
	// and all before committed is known to the journal to be.
	sent, stored, committed uint64
	stopAt                  time.Time
}

// commitNow is a note to the output itself, so that all that one sync stored shares one commit.
type commitNow struct{}

func (o *output) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		o.junction.join(ctx.Self())
	case connected:
		o.connect(m.intake)
	case messages.Opened:
		if o.opening = max(o.opening-1, 0); !o.busy {
			o.stored, o.committed = max(o.stored, m.Position), m.Position
			o.sent = o.stored
			o.commit()
		}
	case messages.Delivery:
		if o.opening == 0 && o.busy && o.intake != nil && o.stopAt.IsZero() && m.Next > o.sent {
			o.send(ctx, m)
		}
	case taken:
		o.busy = o.busy && m.by != o.intake
	case stored:
		o.stored = max(o.stored, m.next)
		ctx.Self().Tell(commitNow{})
	case commitNow:
		o.commit()
	case messages.StopOutput:
		o.stopAt = ctx.Now().Add(stopPatience)
		ctx.WakeAt(o.stopAt)
	case runtime.Stopped:
		o.junction.leave(ctx.Self())
		return
	}
	switch {
	case !o.stopAt.IsZero():
		if o.stored >= o.sent || runtime.Due(o.stopAt, ctx.Now()) {
			o.commit()
			o.journal.Tell(messages.OutputStopped{Output: o.name})
		}
	case o.opening == 0 && !o.busy && o.intake != nil:
		o.busy = true
		o.journal.Tell(messages.Fetch{Output: o.name, From: o.sent})
	}
}

// connect opens the journal afresh, which cancels any Fetch, so as to go back to what is stored.
func (o *output) connect(to *intake) {
	if o.intake = to; to != nil {
		o.opening, o.busy = o.opening+1, false
		o.journal.Tell(messages.Open{Output: o.name})
	}
	o.figures.Update(func(e *status.Endpoint) {
		if e.Ready, e.Problem = true, ""; to == nil {
			e.Ready, e.Problem = false, "its vessel connection is not running"
		}
	})
}

func (o *output) commit() {
	if o.stored > o.committed {
		o.committed = o.stored
		o.journal.Tell(messages.Commit{Output: o.name, Position: o.stored, Durable: true})
	}
}

func (o *output) send(ctx *runtime.Context, delivery messages.Delivery) {
	p := parcel{to: o.intake, from: ctx.Self(), next: delivery.Next}
	for _, batch := range delivery.Batches {
		deltas, err := o.judge.deltas(batch)
		if p.deltas = append(p.deltas, deltas...); err != nil {
			ctx.Complain("cannot relay a delta", "vessel", batch.Vessel, "error", err)
			o.figures.Update(func(e *status.Endpoint) {
				e.Refused, e.LastRefusal = e.Refused+uint64(batch.Count()-len(deltas)), err.Error()
			})
		}
	}
	o.figures.Update(func(e *status.Endpoint) { e.Deltas += uint64(len(p.deltas)) })
	o.sent = delivery.Next
	o.intake.ref.Tell(p)
}
