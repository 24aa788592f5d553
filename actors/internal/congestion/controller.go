// Package congestion is the congestion controller: it sets each link's pace
// and window, and the time between live batches.
package congestion

import (
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Config sets up the controller.
type Config struct {
	Links    []Link
	Adaptive *Adaptive
	// Queue takes Allow and pipe.Interval; Batcher, pipe.Interval; Bonding, pipe.Rejoin.
	Queue, Batcher, Bonding *runtime.Ref
	Status                  *status.Vessel
}

// Link is a link's policy.
type Link struct {
	Interval time.Duration
	// RateLimit is in billed bytes a second, or 0.
	RateLimit float64
}

// Allow gives the retransmit queue a link's new limits.
type Allow struct {
	Link      int
	Allowance flight.Allowance
}

// Override sets the interval by hand, or with 0 returns it to the controller.
type Override struct{ Interval time.Duration }

// Spec describes the actor. A restart loses its estimates, but not an override.
func Spec(config Config) runtime.Spec {
	manual := new(time.Duration)
	return runtime.Spec{Name: "congestion-controller", OnPanic: runtime.Retry, New: func() runtime.Actor {
		return &controller{Config: config, manual: manual, pacers: make([]pacer, len(config.Links)), interval: interval{adaptive: config.Adaptive}}
	}}
}

type controller struct {
	Config
	manual   *time.Duration
	pacers   []pacer
	interval interval
	live     int
}

func (c *controller) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		for link := range c.pacers {
			c.pacers[link].limit = c.Links[link].RateLimit
		}
		c.Bonding.Tell(pipe.Rejoin{})
		if c.Adaptive != nil {
			ctx.WakeAt(ctx.Now().Add(adjustEvery))
		}
	case pipe.Routes:
		if live := m.ByLane[messages.Live]; live != pipe.NoLink {
			c.live = live
		}
		for link := range c.pacers {
			c.allow(link)
		}
		c.announce()
	case flight.Evidence:
		p := &c.pacers[m.Link]
		before := p.allowance()
		p.observe(m)
		if m.Link == c.live && m.RTT > 0 {
			c.interval.observe(p.queue(), p.loss)
		}
		if p.allowance() != before {
			c.allow(m.Link)
		}
	case pipe.LinkChanged:
		c.pacers[m.Link] = pacer{limit: c.Links[m.Link].RateLimit}
		c.allow(m.Link)
	case Override:
		*c.manual = m.Interval
		c.announce()
	case runtime.Tick:
		if *c.manual == 0 {
			c.interval.adjust()
			c.announce()
		}
		ctx.WakeAt(ctx.Now().Add(adjustEvery))
	}
}

func (c *controller) allow(link int) {
	allowance := c.pacers[link].allowance()
	c.Queue.Tell(Allow{Link: link, Allowance: allowance})
	c.Status.Links[link].Update(func(l *status.Link) {
		if l.Bandwidth = nil; allowance.Measured {
			l.Bandwidth = &allowance.Bandwidth
		}
	})
}

func (c *controller) announce() {
	c.interval.setNominal(c.Links[c.live].Interval)
	every, mode := c.interval.adapted, "fixed"
	if *c.manual > 0 {
		every, mode = *c.manual, "manual"
	} else if c.Adaptive != nil {
		mode = "adaptive"
	}
	c.Queue.Tell(pipe.Interval{Every: every})
	c.Batcher.Tell(pipe.Interval{Every: every})
	c.Status.Sending.Update(func(s *status.Sending) { s.IntervalMS, s.IntervalMode = *status.Milliseconds(every), mode })
}
