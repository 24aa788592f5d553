package main

import (
	"fmt"
	"net/url"
	"os"

	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// newPrinter takes print://, and prints each value. To show supervision at work,
// print://?crash=VALUE panics once, at the first delivery that has that value.
func newPrinter(target *url.URL) (func(name string, journal *runtime.Ref) runtime.Spec, error) {
	return func(name string, journal *runtime.Ref) runtime.Spec {
		crashAt := new(target.Query().Get("crash"))
		return runtime.Spec{Name: "output:print", New: func() runtime.Actor {
			return &printer{name: name, journal: journal, crashAt: crashAt}
		}}
	}, nil
}

type printer struct {
	name    string
	journal *runtime.Ref
	crashAt *string
	opened  bool
}

func (p *printer) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		p.journal.Tell(messages.Open{Output: p.name})
	case messages.Opened:
		if !p.opened {
			p.opened = true
			p.journal.Tell(messages.Fetch{Output: p.name, From: m.Position})
		}
	case messages.Delivery:
		if p.opened { // Otherwise it answers an incarnation that has crashed.
			text, deltas := p.format(m.Batches)
			if _, err := os.Stdout.Write(text); err != nil {
				panic(err) // The supervisor tries again, backing off, from the last Commit.
			}
			ctx.Self().Tell(messages.Progress{Deltas: deltas})
			p.journal.Tell(messages.Commit{Output: p.name, Position: m.Next})
			p.journal.Tell(messages.Fetch{Output: p.name, From: m.Next})
		}
	case messages.StopOutput:
		p.opened = false
		p.journal.Tell(messages.OutputStopped{Output: p.name})
	}
}

func (p *printer) format(batches []messages.Batch) (text []byte, deltas int) {
	for _, batch := range batches {
		if batch.Preview {
			continue // The originals will follow.
		}
		deltas += batch.Count()
		for _, line := range batch.Deltas() {
			d, _ := delta.Parse(line) // One that does not parse has no values.
			for v := range d.Values() {
				if *p.crashAt != "" && string(v.JSON) == *p.crashAt {
					*p.crashAt = ""
					panic("asked to crash")
				}
				text = fmt.Appendf(text, "%q = %s\n", v.Path, v.JSON)
			}
		}
	}
	return text, deltas
}
