package main

import (
	"errors"
	"fmt"
	"net/url"
	"time"

	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// newCounter takes count://PATH?every=TIME, and counts on that path.
func newCounter(source *url.URL) (func(vessel *runtime.Ref) runtime.Spec, error) {
	every, err := time.ParseDuration(source.Query().Get("every"))
	if err != nil || every <= 0 || source.Host == "" {
		return nil, errors.New("write count://PATH?every=1s")
	}
	return func(vessel *runtime.Ref) runtime.Spec {
		count := new(int) // What is made outside New outlives a crash.
		return runtime.Spec{Name: "input", New: func() runtime.Actor {
			return &counter{vessel: vessel, path: source.Host, every: every, count: count, credit: messages.InputWindow}
		}}
	}, nil
}

type counter struct {
	vessel *runtime.Ref
	path   string
	every  time.Duration
	count  *int
	credit int
}

func (c *counter) Receive(ctx *runtime.Context, message runtime.Message) {
	switch message.(type) {
	case runtime.Started, runtime.Tick:
		ctx.WakeAt(ctx.Now().Add(c.every))
		if c.credit > 0 {
			c.send()
			ctx.Self().Tell(messages.Progress{Deltas: 1})
		}
	case messages.Accepted:
		c.credit = min(c.credit+1, messages.InputWindow)
	case messages.StopInput:
		ctx.WakeAt(time.Time{})
		c.vessel.Tell(messages.InputEnded{})
	}
}

func (c *counter) send() {
	*c.count++
	d, err := delta.Parse(fmt.Appendf(nil, `{"updates":[{"$source":"counter","values":[{"path":%q,"value":%d}]}]}`, c.path, *c.count))
	if err != nil {
		panic(err)
	}
	c.credit--
	c.vessel.Tell(messages.Deltas{Deltas: []delta.Delta{d}})
}
