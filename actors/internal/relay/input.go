package relay

import (
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// parcel is one delivery's deltas. An output sends its next only once this one is taken.
type parcel struct {
	to     *intake
	from   *runtime.Ref
	deltas []delta.Delta
	// next is the journal's position after it.
	next uint64
}

// Answers to a parcel: it has gone to the spool, and the spool has been synced.
type (
	taken  struct{ by *intake }
	stored struct{ next uint64 }
)

// Input returns how to make the vessel's side. A restart loses nothing: the outputs go back to what was stored.
func (j *Junction) Input(figures *status.Cell[status.Endpoint]) func(vessel *runtime.Ref) runtime.Spec {
	return func(vessel *runtime.Ref) runtime.Spec {
		return runtime.Spec{Name: "input", New: func() runtime.Actor {
			return &input{junction: j, vessel: vessel, figures: figures, credit: messages.InputWindow}
		}}
	}
}

type input struct {
	junction *Junction
	vessel   *runtime.Ref
	figures  *status.Cell[status.Endpoint]
	intake   *intake
	credit   int
	// queue holds at most a parcel for each output.
	queue []parcel
}

func (in *input) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		in.open(&intake{ref: ctx.Self()})
	case parcel:
		if m.to == in.intake {
			in.queue = append(in.queue, m)
		}
	case messages.Accepted:
		in.credit = min(in.credit+1, messages.InputWindow)
	case messages.StopInput:
		for len(in.queue) > 0 {
			in.forward()
		}
		in.open(nil)
		in.vessel.Tell(messages.InputEnded{})
	case runtime.Stopped:
		in.open(nil)
		return
	}
	for in.credit > 0 && len(in.queue) > 0 {
		in.forward()
	}
}

func (in *input) open(to *intake) {
	in.intake = to
	in.junction.setIntake(to)
	in.figures.Update(func(e *status.Endpoint) { e.Ready = to != nil })
}

// forward sends one batch of the first parcel.
func (in *input) forward() {
	p := &in.queue[0]
	count := 0
	for size := 0; count < len(p.deltas) && size < messages.MaxBatchText; count++ {
		size += len(p.deltas[count].JSON())
	}
	if count > 0 {
		in.credit--
		in.vessel.Tell(messages.Deltas{Deltas: p.deltas[:count:count]})
		in.figures.Update(func(e *status.Endpoint) { e.Deltas += uint64(count) })
	}
	if p.deltas = p.deltas[count:]; len(p.deltas) == 0 {
		from, next := p.from, p.next
		in.vessel.Tell(messages.Barrier{Stored: func() { from.Tell(stored{next}) }})
		from.Tell(taken{in.intake})
		in.queue[0], in.queue = parcel{}, in.queue[1:]
	}
}
