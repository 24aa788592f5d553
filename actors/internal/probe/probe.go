// Package probe asks who is at the far end of a link, over the link's real carrier.
// It sends a lean initiation that it never follows up, and a plugin's bonding
// probe. Neither opens a session, so a running daemon is not disturbed.
package probe

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

const (
	// Five tries ride out heavy loss, and the last still has time for a satellite's round trip.
	tries    = 5
	tryEvery = time.Second
	// A reliable carrier has handshakes of its own to make first.
	udpPatience, reliablePatience = 6 * time.Second, 15 * time.Second
	// An echo is believed once lean has had this much longer to answer.
	leanGrace = 1500 * time.Millisecond
)

// Result is all that came back.
type Result struct {
	// Lean is set if an edgelinkd proved that it has the key; Refused, if one refused.
	Lean    bool
	Refused lean.Reason
	// Echoed is set if the plugin's probe came back.
	Echoed bool
	// Took runs from the first try to the first answer.
	Took time.Duration
	// Problem is the carrier's latest error.
	Problem error
}

// Ask returns on a clear answer, or when it has waited long enough.
func Ask(ctx context.Context, net network.Network, carrier pipe.Carrier, target pipe.Target, key edgelink.Key) Result {
	self, done := new(runtime.Ref), make(chan Result, 1)
	link, linkErr := carrier.Link(pipe.LinkConfig{Targets: []pipe.Target{target}, Network: net, Sender: self, Supervisor: self})
	initiator, err := lean.Initiate(lean.NewSecret(key), lean.Hello{}, rand.Reader)
	if err = errors.Join(linkErr, err); err != nil {
		return Result{Problem: err}
	}
	a := &asker{linkSpec: link, link: new(runtime.Ref), initiator: initiator, patience: reliablePatience, done: done}
	if !carrier.Reliable {
		a.probe, a.patience = edgelink.NewCipher(key).Probe(0), udpPatience
	}
	system := runtime.NewSystem(runtime.Options{})
	defer func() { _ = system.Stop(ctx) }() // It fails only if the caller has given up.
	system.Spawn(self, runtime.Spec{Name: "probe", New: func() runtime.Actor { return a }})
	select {
	case result := <-done:
		return result
	case <-ctx.Done():
		return Result{Problem: ctx.Err()}
	}
}

type asker struct {
	linkSpec  runtime.Spec
	link      *runtime.Ref
	initiator *lean.Initiator
	// probe is nil on a carrier that the plugin does not have.
	probe    []byte
	patience time.Duration
	done     chan<- Result

	result               Result
	began, tryAt, stopAt time.Time
	tried                int
}

func (a *asker) Receive(ctx *runtime.Context, message runtime.Message) {
	if a.done == nil {
		return
	}
	now := ctx.Now()
	switch m := message.(type) {
	case runtime.Started:
		ctx.Spawn(a.link, a.linkSpec)
		a.began, a.tryAt, a.stopAt = now, now, now.Add(a.patience)
	case pipe.LinkProblem:
		if a.result.Problem = m.Err; m.Err != nil {
			a.stopAt = runtime.Earliest(a.stopAt, now.Add(2*tryEvery)) // Time to try the name's other addresses.
		}
	case pipe.Arrived:
		for _, datagram := range m.Datagrams {
			a.read(now, datagram)
		}
	}
	if runtime.Due(a.stopAt, now) {
		a.done <- a.result
		a.done = nil
		return
	}
	if runtime.Due(a.tryAt, now) {
		a.try(now)
	}
	ctx.WakeAt(runtime.Earliest(a.tryAt, a.stopAt))
}

func (a *asker) try(now time.Time) {
	datagrams := []pipe.Datagram{{Data: a.initiator.Datagram(), Perishable: true}}
	if a.probe != nil && a.tried > 0 {
		datagrams = append(datagrams, pipe.Datagram{Data: a.probe, Perishable: true})
	}
	if a.tried == tries-2 && a.probe != nil && a.result.Took == 0 {
		a.link.Tell(pipe.Redial{}) // The name may have another address.
	}
	a.link.Tell(pipe.Transmit{Datagrams: datagrams})
	if a.tried, a.tryAt = a.tried+1, now.Add(tryEvery); a.tried == tries {
		a.tryAt = time.Time{}
	}
}

func (a *asker) read(now time.Time, datagram []byte) {
	stopAt := now
	if _, err := a.initiator.Finish(datagram); err == nil {
		a.result.Lean = true
	} else if reason, tail, err := lean.ParseRefusal(datagram); err == nil && tail == lean.TailOf(a.initiator.Datagram()) {
		if a.result.Refused = reason; reason == lean.VersionRefused && !a.result.Echoed {
			stopAt = now.Add(tryEvery + leanGrace) // It may yet take the plugin's protocols.
		}
	} else if a.probe != nil && bytes.Equal(datagram, a.probe) {
		if a.result.Echoed = true; a.result.Refused == 0 {
			stopAt = now.Add(leanGrace)
		}
	} else {
		return
	}
	if a.result.Took == 0 {
		a.result.Took = max(now.Sub(a.began), time.Microsecond)
	}
	a.stopAt = runtime.Earliest(a.stopAt, stopAt)
}
