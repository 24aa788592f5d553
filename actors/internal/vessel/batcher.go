package vessel

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/thin"
	"github.com/edgelinkd/edgelinkd/internal/tracing"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// laneCredit is how many batches of a lane may be encoded and not yet sent. Two keep a link busy.
	laneCredit = 2
	// rangesPerRead keeps a request for backlog small.
	rangesPerRead = 256
	readRetry     = time.Second
)

// batcher makes each lane's batches as the retransmit queue gives credit.
type batcher struct {
	*tree
	lanes  lanes
	routes pipe.Routes
	self   string

	session  established
	resumed  bool
	credit   [messages.Lanes]int
	numbers  [messages.Lanes]uint64
	reading  bool
	readAt   time.Time
	rules    *thin.Rules // those that lanes is thinning by
	withheld int         // absorbed messages not yet sent

	finishing    bool
	closed       bool // the last live batch of a burst has gone
	alarmWaiting bool
	// alarmSpooled stands for alarms from before a restart, which must wake a silent link to get a session at all.
	alarmSpooled bool
}

func (b *batcher) Receive(ctx *runtime.Context, message runtime.Message) {
	now := ctx.Now()
	switch m := message.(type) {
	case runtime.Started:
		b.routes.ByLane = [messages.Lanes]int{pipe.NoLink, pipe.NoLink, pipe.NoLink}
		b.lanes.interval, b.lanes.inOrder = b.Links[0].Interval, b.History
		b.spool.Tell(recall{})
	case spooled:
		b.lanes.add(now, m.entries)
		b.withheld++
		if !b.routed(messages.Live) && b.lanes.live.bytes >= holdBytes {
			b.lanes.demote(&b.lanes.live) // With no link it would only wait in memory to become backlog.
		}
	case recalled:
		b.lanes.recall(m.records)
		b.alarmSpooled = m.alarm && !b.resumed
	case pipe.Identity:
		if b.self = m.Self; b.lanes.thinner != nil {
			b.lanes.thinner.SetSelf(b.self)
		}
	case finishing:
		b.finishing = true
	case pipe.Interval:
		b.lanes.interval = m.Every
	case pipe.Routes:
		b.routes, b.closed = m, b.closed && m.Closing[messages.Live]
	case established:
		b.session, b.resumed = m, false
		b.spool.Tell(resume{session: m.id})
	case resumed:
		if m.session == b.session.id {
			b.lanes.resume(now, b.History || b.session.InOrder, m.unconfirmed, m.alarms)
			b.resumed, b.reading, b.numbers = true, false, [messages.Lanes]uint64{}
			b.alarmSpooled = false
			b.credit = [messages.Lanes]int{laneCredit, laneCredit, laneCredit}
		}
	case drained:
		if m.session == b.session.id {
			b.credit[m.lane]++
		}
	case backlogRead:
		b.sendBacklog(ctx, m)
	case runtime.Stopped:
		return
	}
	b.chooseThinning()
	ctx.WakeAt(runtime.Earliest(b.lanes.age(now), b.sendLive(ctx), b.readBacklog(now)))
	b.inform()
}

func (b *batcher) routed(lane messages.Lane) bool { return b.routes.ByLane[lane] != pipe.NoLink }

func (b *batcher) open(lane messages.Lane) bool {
	return b.resumed && b.routed(lane) && b.credit[lane] > 0
}

// chooseThinning follows the policy of the link that carries live data. Where
// order is kept, previews would only wait behind their own originals.
func (b *batcher) chooseThinning() {
	if !b.routed(messages.Live) {
		return
	}
	rules := b.Links[b.routes.ByLane[messages.Live]].Previews
	if b.lanes.inOrder && b.routed(messages.Backlog) {
		rules = nil
	}
	if rules == b.rules {
		return
	}
	var thinner *thin.Filter
	if b.rules = rules; rules != nil {
		thinner = thin.New(*rules)
		thinner.SetSelf(b.self)
	}
	b.lanes.setThinner(thinner)
}

// sendLive sends the alarms and the live batches that are due, and returns when the next is.
func (b *batcher) sendLive(ctx *runtime.Context) time.Time {
	for len(b.lanes.alarms.entries) > 0 && b.open(messages.Alarm) {
		b.sendFrom(ctx, &b.lanes.alarms, messages.Alarm)
	}
	lane := messages.Live
	if b.lanes.inOrder && b.routed(messages.Backlog) {
		if len(b.lanes.backlog) > 0 {
			return time.Time{}
		}
		if b.History {
			lane = messages.Backlog // Order is kept only within a lane.
		}
	}
	for b.open(lane) && !b.closed {
		q, due := b.lanes.nextLive(ctx.Now(), b.finishing || b.routes.Closing[messages.Live])
		if q == nil {
			b.closed = b.routes.Closing[messages.Live]
			return due
		}
		b.sendFrom(ctx, q, lane)
	}
	return time.Time{}
}

func (b *batcher) readBacklog(now time.Time) time.Time {
	if b.reading || len(b.lanes.backlog) == 0 || !b.open(messages.Backlog) || b.routes.Closing[messages.Backlog] {
		return time.Time{}
	}
	if now.Before(b.readAt) {
		return b.readAt
	}
	b.reading = true
	b.spool.Tell(readBacklog{session: b.session.id, ranges: slices.Clone(b.lanes.backlog[:min(len(b.lanes.backlog), rangesPerRead)])})
	return time.Time{}
}

func (b *batcher) sendBacklog(ctx *runtime.Context, read backlogRead) {
	if read.session != b.session.id || !b.resumed {
		return
	}
	now := ctx.Now()
	b.reading = false
	if batch := b.lanes.backlogBatch(read); len(batch.Deltas) > 0 {
		b.send(ctx, stampedAt(now), batch)
	}
	if read.err != nil {
		b.readAt = now.Add(readRetry)
	} else if len(b.lanes.backlog) == 0 && b.lanes.thinner != nil && !b.finishing {
		b.readAt = now.Add(b.lanes.interval) // The originals of previews trickle in, and are batched too.
	}
}

func (b *batcher) sendFrom(ctx *runtime.Context, q *queue, lane messages.Lane) {
	oldest := q.entries[0].at
	b.send(ctx, oldest, q.take(lane))
}

func (b *batcher) send(ctx *runtime.Context, at *stamps, batch pipe.Batch) {
	message := encode{session: b.session.id, batch: batch}
	stages := []tracing.Stage{
		{Name: "input", Start: at.read, End: at.selected}, {Name: "selector", Start: at.selected, End: at.selected},
		{Name: "spool", Start: at.selected, End: at.spooled}, {Name: "batcher", Start: at.spooled, End: ctx.Clock()},
	}
	if batch.Lane == messages.Backlog && !b.History {
		stages = stages[2:]
	} else {
		message.oldest = at.read
	}
	id := tracing.Batch{Seed: b.session.TraceSeed, Lane: batch.Lane, Number: b.numbers[batch.Lane]}
	message.span = tracing.Begin(b.Tracer, id, len(batch.Deltas), stages)
	b.numbers[batch.Lane]++
	b.credit[batch.Lane]--
	b.codec.Tell(message)
}

func (b *batcher) inform() {
	// A burst of input waits a moment for a link that is keeping up, or about to, so that it stays in order.
	for ; b.withheld > 0 && (b.lanes.live.bytes < holdBytes || !b.routed(messages.Live)); b.withheld-- {
		b.spool.Tell(absorbed{})
	}
	if waiting := b.alarmSpooled || len(b.lanes.alarms.entries) > 0 || b.lanes.inOrder && b.lanes.hurried && len(b.lanes.live.entries) > 0; waiting != b.alarmWaiting {
		b.alarmWaiting = waiting
		b.queue.Tell(alarmWaiting(waiting))
	}
	backlog := spans.Count(b.lanes.backlog)
	b.Status.Sending.Update(func(s *status.Sending) { s.Backlog = backlog })
}
