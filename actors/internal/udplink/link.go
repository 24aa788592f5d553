// Package udplink is the plain UDP carrier.
package udplink

import (
	"fmt"
	"net/url"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Carrier sends each datagram as it is.
var Carrier = pipe.Carrier{Link: newLink, Listener: newListener}

func refuseOptions(u *url.URL) error {
	if u.RawQuery != "" || u.Path != "" {
		return fmt.Errorf("a UDP link is HOST:PORT and takes no path or options")
	}
	return nil
}

func newLink(config pipe.LinkConfig) (runtime.Spec, error) {
	client, err := NewClient(config.Network, config.Targets[0])
	if err == nil {
		err = refuseOptions(config.Targets[0].URL)
	}
	return runtime.Spec{Name: "link-writer", New: func() runtime.Actor { return &link{LinkConfig: config, client: *client} }}, err
}

// link writes a vessel's datagrams. Its child, the socket reader, passes on the answers.
type link struct {
	pipe.LinkConfig
	client  Client
	waiting []byte // the latest probe, while the name is looked up
	failing bool
}

func (l *link) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case pipe.Transmit:
		l.send(ctx, m.Datagrams)
	case network.Resolved:
		if err := l.client.Resolved(m); err != nil {
			l.report(err)
		} else if l.waiting != nil {
			l.send(ctx, []pipe.Datagram{{Data: l.waiting}})
		}
		l.waiting = nil
	case pipe.Redial:
		l.client.Redial()
	case pipe.Silence:
		l.waiting = nil
	case runtime.Stopped:
		l.client.Close()
	}
}

func (l *link) send(ctx *runtime.Context, datagrams []pipe.Datagram) {
	ready, err := l.client.Prepare(ctx, l.arrived)
	if !ready && err == nil {
		l.waiting = datagrams[0].Data
		return
	}
	billed := pipe.Billed{Link: l.Index}
	for i := 0; i < len(datagrams) && err == nil; i++ {
		var size int
		if size, err = l.client.Send(datagrams[i].Data); err == nil {
			billed.Out += size
			billed.PacketsOut++
		}
	}
	l.Supervisor.Tell(billed)
	l.report(err)
}

func (l *link) report(err error) {
	if err != nil || l.failing {
		l.Supervisor.Tell(pipe.LinkProblem{Link: l.Index, Err: err})
	}
	l.failing = err != nil
}

// arrived runs in the socket reader, and touches only what never changes.
func (l *link) arrived(datagrams [][]byte, billed int) {
	l.Supervisor.Offer(pipe.Billed{Link: l.Index, In: billed, PacketsIn: len(datagrams)}, pipe.ArrivalQueue)
	if len(datagrams) > 0 {
		l.Sender.Offer(pipe.Arrived{Link: l.Index, Datagrams: datagrams}, pipe.ArrivalQueue)
	}
}
