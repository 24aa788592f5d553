// Package lineio reads and writes deltas, one on each line: in files, pipes and
// the standard streams.
package lineio

import (
	"errors"
	"io"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Spec describes the input actor, which sends the Source's deltas to an address.
// Only one may run at a time.
func (s *Source) Spec(to *runtime.Ref, figures *status.Cell[status.Endpoint]) runtime.Spec {
	kept := &input{source: s, to: to, figures: figures}
	return runtime.Spec{Name: "input", OnPanic: runtime.Retry, New: func() runtime.Actor { return kept }}
}

// input outlives its restarts, as a crash must not forget the window.
type input struct {
	source  *Source
	to      *runtime.Ref
	figures *status.Cell[status.Endpoint]

	unaccepted      int
	refused         uint64
	stopping, ended bool
}

func (in *input) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		if !m.Restarted { // The receiver is new too, and knows of nothing sent before.
			if in.unaccepted > 0 {
				ctx.Log().Warn("the vessel restarted before it had accepted all input; some may be lost", "batches", in.unaccepted)
			}
			in.unaccepted, in.ended = 0, false
		}
		in.source.attach(ctx.Self())
	case messages.Accepted:
		in.unaccepted = max(in.unaccepted-1, 0)
	case messages.StopInput:
		in.stopping = true
	case runtime.Stopped:
		return
	}
	if !in.ended {
		in.forward(ctx)
	}
}

func (in *input) forward(ctx *runtime.Context) {
	batch, latest, drained := in.source.take(in.stopping || in.unaccepted < messages.InputWindow, in.stopping)
	if len(batch.Deltas) > 0 {
		in.unaccepted++
		in.to.Tell(batch)
	}
	for i, err := range latest.refusals {
		if in.refused+uint64(i) < loggedRefusals {
			ctx.Log().Warn("skipped a line that is not a delta", "input", in.source.name, "error", err)
		} else {
			ctx.Complain("skipped more lines that are not deltas", "input", in.source.name, "error", err, "total", in.refused+latest.refused)
		}
	}
	in.refused += latest.refused

	var failure error
	if !errors.Is(latest.end, io.EOF) {
		failure = latest.end
	}
	in.ended = drained && (in.stopping || latest.end != nil)
	in.figures.Update(func(e *status.Endpoint) {
		e.Deltas, e.Refused = e.Deltas+uint64(len(batch.Deltas)), e.Refused+latest.refused
		if n := len(latest.refusals); n > 0 {
			e.LastRefusal = latest.refusals[n-1].Error()
		}
		switch e.Ready, e.Problem = false, ""; {
		case failure != nil:
			e.Problem = failure.Error()
		case in.ended:
			e.Problem = "the input has ended"
		case !latest.opened:
			e.Problem = "waiting for a program to open it for writing"
		default:
			e.Ready = true
		}
	})
	if in.ended {
		if in.refused > 0 {
			ctx.Log().Warn("some lines of the input were skipped", "input", in.source.name, "lines", in.refused)
		}
		in.to.Tell(messages.InputEnded{Err: failure})
	}
}
