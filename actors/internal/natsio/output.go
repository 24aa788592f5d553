// Package natsio is the output that publishes each delta to NATS JetStream.
package natsio

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/edgelinkd/edgelinkd/internal/natsconn"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	defaultStream, defaultPrefix = "SIGNALK", "signalk"
	// defaultWindow outlasts a move between shores and a shore's reboot. The
	// server keeps every id in memory for this long, so it is no longer.
	defaultWindow = 5 * time.Minute
)

// Config is a checked output.
type Config struct {
	target          natsconn.Target
	prefix          string
	duplicateWindow time.Duration
	figures         *status.Cell[status.Endpoint]
}

// New checks a URL and the files that it names. It connects to nothing.
func New(url string, figures *status.Cell[status.Endpoint]) (Config, error) {
	target, err := natsconn.Parse(url, defaultStream, "subject", "duplicate_window")
	if err != nil {
		return Config{}, err
	}
	c := Config{target: target, prefix: cmp.Or(target.Option("subject"), defaultPrefix), duplicateWindow: defaultWindow, figures: figures}
	if !regexp.MustCompile(`^[\w-]{1,64}(\.[\w-]{1,64}){0,7}$`).MatchString(c.prefix) {
		return Config{}, errors.New("subject is what comes before the vessel's name, such as signalk or fleet.north, without wildcards")
	}
	if text := target.Option("duplicate_window"); text != "" {
		if c.duplicateWindow, err = time.ParseDuration(text); err != nil || c.duplicateWindow < time.Second {
			return Config{}, errors.New("duplicate_window is a time of at least 1s, such as 10m or 24h")
		}
	}
	return c, target.Check()
}

// Name is what the journal knows the output by. It holds no secret.
func (c Config) Name() string { return c.target.String() }

// Spec describes the actor. After a restart it publishes again from its last
// commit, and JetStream drops the repeats.
func (c Config) Spec(journal *runtime.Ref) runtime.Spec {
	return runtime.Spec{Name: "output:nats", New: func() runtime.Actor { return &output{Config: c, journal: journal} }}
}

// published says that everything before a position is acknowledged.
type published struct{ next uint64 }

// output hands one delivery at a time to its publisher, and commits it once it is acknowledged.
type output struct {
	Config
	journal *runtime.Ref
	work    chan messages.Delivery
	// next is the place after the last delivery that was handed over.
	next                            uint64
	opened, busy, failing, stopping bool
}

func (o *output) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		o.start(ctx)
	case messages.Opened:
		if !o.opened {
			o.opened, o.next = true, m.Position
			o.fetch()
		}
	case messages.Delivery:
		// After restarts in quick succession, one may answer an earlier incarnation.
		if o.opened && !o.busy && !o.stopping && m.Next > o.next {
			o.busy, o.next = true, m.Next
			o.work <- m
		}
	case published:
		// Durable, so that a power cut leaves a second to publish again, and not a minute.
		o.busy = false
		o.journal.Tell(messages.Commit{Output: o.Name(), Position: m.next, Durable: true})
		o.fetch()
	case outcome:
		o.note(ctx, m)
	case messages.StopOutput:
		o.stopping = true
	}
	if o.stopping && (!o.busy || o.failing) {
		o.journal.Tell(messages.OutputStopped{Output: o.Name()})
	}
}

func (o *output) fetch() {
	if !o.stopping {
		o.journal.Tell(messages.Fetch{Output: o.Name(), From: o.next})
	}
}

func (o *output) start(ctx *runtime.Context) {
	self, work := ctx.Self(), make(chan messages.Delivery, 1)
	o.work = work
	o.journal.Tell(messages.Open{Output: o.Name()})
	p := &publisher{Config: o.Config, dialer: natsconn.Dialer{Target: o.target}, report: func(m outcome) { self.Tell(m) }}
	ctx.Go(func(task context.Context) {
		defer p.hangUp()
		for running := p.deliver(task, nil); running; {
			select {
			case delivery := <-work:
				if running = p.deliver(task, slices.Collect(messagesOf(p.prefix, delivery.Batches))); running {
					self.Tell(published{delivery.Next})
				}
			case <-p.conn.Closed:
				p.report(outcome{err: p.conn.Explain(nats.ErrConnectionClosed)})
				p.hangUp()
				select {
				case <-time.After(firstRetry):
				case <-task.Done():
				}
				running = p.deliver(task, nil)
			case <-task.Done():
				return
			}
		}
	})
}

func (o *output) note(ctx *runtime.Context, m outcome) {
	if m.refusal != nil {
		ctx.Complain("dropped a delta that is too large for NATS; raise the server's max_payload, or the stream's limit, to 2MB", "output", o.Name(), "error", m.refusal)
		o.figures.Update(func(e *status.Endpoint) { e.Refused, e.LastRefusal = e.Refused+1, m.refusal.Error() })
		return
	}
	problem := ""
	if m.err != nil {
		problem = m.err.Error()
		ctx.Complain("cannot publish to NATS; deltas wait in the journal and on the vessels", "output", o.Name(), "error", m.err)
	} else if o.failing {
		ctx.Log().Info("the output works again", "output", o.Name())
	}
	o.failing = m.err != nil
	o.figures.Update(func(e *status.Endpoint) {
		e.Ready, e.Problem, e.Deltas, e.Skipped = m.err == nil, problem, e.Deltas+uint64(m.stored), e.Skipped+uint64(m.repeats)
	})
}
