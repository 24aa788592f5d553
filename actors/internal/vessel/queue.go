package vessel

import (
	"encoding/binary"
	"io"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/actors/internal/congestion"
	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/tracing"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// retransmitQueue runs the dialect's sender, and remembers which deltas each unconfirmed block holds.
type retransmitQueue struct {
	*tree
	ctx      *runtime.Context
	sender   pipe.Sender
	identity pipe.Identity
	paths    []*flight.Path
	routes   pipe.Routes
	// carriers is the link that has each lane's data in flight. It differs from
	// the route only while a lane waits for a reliable link.
	carriers [messages.Lanes]int
	interval time.Duration
	ending   bool

	session sessionID
	// blocks holds each lane's unconfirmed blocks; the first has the number in confirmed.
	blocks    [messages.Lanes][]encoded
	confirmed [messages.Lanes]uint64
	drained   [messages.Lanes]uint64
	// traced holds, for each link, the sampled spans of the blocks in its outbox.
	traced [][]trace.SpanContext

	outbox       [][]pipe.Datagram
	alarmWaiting bool
	load         pipe.Load
	// probes were called for before the spool had said who we are.
	probes []pipe.Probe
}

func (q *retransmitQueue) Receive(ctx *runtime.Context, message runtime.Message) {
	q.ctx = ctx
	now := ctx.Now()
	switch m := message.(type) {
	case runtime.Started:
		q.start()
	case introduction:
		q.identity = m.Identity
		q.batcher.Tell(m.Identity)
		if q.sender == nil {
			q.sender = q.NewSender(q, ctx.Entropy(), string(m.protocol))
		}
	case finishing:
		q.ending = true
	case pipe.Routes:
		q.reroute(now, m)
	case pipe.Interval:
		q.interval = m.Every
	case congestion.Allow:
		q.paths[m.Link].Allowance = m.Allowance
	case pipe.Probe:
		q.probes = append(q.probes, m)
	case alarmWaiting:
		q.alarmWaiting = bool(m)
	case encoded:
		if m.session == q.session {
			number, payloads := q.confirmed[m.lane]+uint64(len(q.blocks[m.lane])), m.payloads
			m.payloads, m.span = nil, ctx.Span()
			q.blocks[m.lane] = append(q.blocks[m.lane], m)
			q.sender.Enqueue(now, pipe.Block{Lane: m.lane, Payloads: payloads, Number: number})
		}
	case pipe.Arrived:
		q.arrived(now, m)
	case pipe.Taken:
		for lane, count := range m.Lanes {
			held := &q.paths[m.Link].Held[lane]
			*held = max(*held-count, 0)
		}
	case pipe.LinkReset:
		q.paths[m.Link].Held = [messages.Lanes]int{}
		q.abandon(now, m.Link)
	case runtime.Stopped:
		return
	}
	if q.sender == nil {
		return
	}
	for _, probe := range q.probes {
		q.sender.Probe(now, q.paths[probe.Link])
	}
	q.probes = q.probes[:0]
	ctx.WakeAt(q.sender.Poll(now))
	q.flush()
}

func (q *retransmitQueue) start() {
	q.routes.ByLane = [messages.Lanes]int{pipe.NoLink, pipe.NoLink, pipe.NoLink}
	q.carriers = q.routes.ByLane
	q.interval, q.outbox = q.Links[0].Interval, make([][]pipe.Datagram, len(q.Links))
	q.traced = make([][]trace.SpanContext, len(q.Links))
	for i, link := range q.Links {
		q.paths = append(q.paths, flight.NewPath(i, link.MaxDatagram, link.Reliable))
	}
	q.spool.Tell(attach{})
	q.bonding.Tell(pipe.Rejoin{})
	q.bonding.Tell(q.load)
	q.Status.Sending.Update(func(s *status.Sending) { s.Protocol, s.Queued = "", 0 })
}

// reroute moves what is in flight off any link that has lost a lane.
func (q *retransmitQueue) reroute(now time.Time, routes pipe.Routes) {
	q.routes = routes
	for i, path := range q.paths {
		path.Copies, path.Watched = routes.Copies[i], routes.Watched
	}
	for lane, link := range q.carriers {
		if link != pipe.NoLink && q.paths[link].Reliable && routes.ByLane[lane] == pipe.NoLink {
			continue // It will deliver what it holds, or report a reset.
		}
		q.carriers[lane] = routes.ByLane[lane]
		if link == pipe.NoLink || link == routes.ByLane[lane] {
			continue
		}
		q.abandon(now, link)
		if to := routes.ByLane[lane]; to != pipe.NoLink {
			for _, block := range q.blocks[lane] {
				tracing.Note(q.Tracer, block.span, "failover", q.Links[to].Name)
			}
		}
	}
}

func (q *retransmitQueue) abandon(now time.Time, link int) {
	if q.sender != nil {
		q.sender.Abandon(now, q.paths[link])
	}
}

func (q *retransmitQueue) arrived(now time.Time, m pipe.Arrived) {
	for _, datagram := range m.Datagrams {
		if q.sender != nil && !q.sender.Receive(now, q.paths[m.Link], datagram) {
			q.Status.Links[m.Link].Update(func(l *status.Link) { l.Junk++ })
		}
	}
}

// flush sends what this turn has produced, one message for each link and listener.
func (q *retransmitQueue) flush() {
	for link, path := range q.paths {
		if datagrams := q.outbox[link]; len(datagrams) > 0 {
			transmit := pipe.Transmit{Link: link, Datagrams: datagrams, Spans: q.traced[link]}
			q.outbox[link] = nil
			q.bonding.Tell(transmit)
		}
		q.traced[link] = nil
		if evidence, ok := path.Collect(q.ctx.Now()); ok {
			q.monitors[link].Tell(evidence)
			q.controller.Tell(evidence)
		}
	}
	load, queued := pipe.Load{Alarm: q.alarmWaiting || len(q.blocks[messages.Alarm]) > 0}, 0
	for lane, blocks := range q.blocks {
		load.Unconfirmed[lane] = len(blocks) > 0
		queued += len(blocks)
	}
	if load != q.load {
		q.load = load
		q.bonding.Tell(load)
	}
	q.Status.Sending.Update(func(s *status.Sending) { s.Queued = queued })
}

// The rest implements pipe.SenderHost.

func (q *retransmitQueue) Identity() pipe.Identity { return q.identity }
func (q *retransmitQueue) Wall() time.Time         { return q.ctx.Wall() }
func (q *retransmitQueue) Paths() []*flight.Path   { return q.paths }

func (q *retransmitQueue) Route(lane messages.Lane) *flight.Path {
	if link := q.routes.ByLane[lane]; link != pipe.NoLink {
		return q.paths[link]
	}
	return nil
}

func (q *retransmitQueue) Pace() pipe.Pace {
	return pipe.Pace{Interval: q.interval, Quiet: q.routes.Quiet, Finishing: q.ending || q.routes.Closing != pipe.LaneSet{}}
}

func (q *retransmitQueue) Transmit(path *flight.Path, datagram pipe.Datagram) {
	if path.Reliable && !datagram.Perishable {
		path.Held[datagram.Lane]++
	}
	q.outbox[path.Index] = append(q.outbox[path.Index], datagram)
}

func (q *retransmitQueue) Established(session pipe.Session) {
	var random [8]byte
	if _, err := io.ReadFull(q.ctx.Entropy(), random[:]); err != nil {
		panic(err)
	}
	q.session = sessionID(binary.BigEndian.Uint64(random[:]))
	q.blocks, q.confirmed = [messages.Lanes][]encoded{}, [messages.Lanes]uint64{}
	q.drained = q.confirmed
	// The codec is told first, so that it is ready for the batcher's first batch.
	q.codec.Tell(established{id: q.session, Session: session})
	session.Encoder = nil
	q.batcher.Tell(established{id: q.session, Session: session})
	q.spool.Tell(spoken(session.Protocol))
	q.ctx.Log().Info("session started", "protocol", session.Protocol)
	q.Status.Sending.Update(func(s *status.Sending) { s.Protocol, s.Sessions, s.Problem = session.Protocol, s.Sessions+1, "" })
}

// spanOf is an unconfirmed block's span, if it has one.
func (q *retransmitQueue) spanOf(lane messages.Lane, block uint64) trace.SpanContext {
	if i := block - q.confirmed[lane]; i < uint64(len(q.blocks[lane])) {
		return q.blocks[lane][i].span
	}
	return trace.SpanContext{}
}

// follow continues a trace with what a link is sent in this turn.
func (q *retransmitQueue) follow(link int, span trace.SpanContext) {
	if span.IsSampled() && link != pipe.NoLink {
		q.traced[link] = append(q.traced[link], span)
	}
}

func (q *retransmitQueue) Drained(lane messages.Lane) {
	q.follow(q.routes.ByLane[lane], q.spanOf(lane, q.drained[lane]))
	q.drained[lane]++
	q.batcher.Tell(drained{session: q.session, lane: lane})
}

func (q *retransmitQueue) Confirmed(lane messages.Lane, count uint64) {
	var offsets []messages.Range
	for ; q.confirmed[lane] < count; q.confirmed[lane]++ {
		offsets = append(offsets, q.blocks[lane][0].offsets...)
		q.blocks[lane][0], q.blocks[lane] = encoded{}, q.blocks[lane][1:]
	}
	if len(offsets) > 0 {
		q.spool.Tell(confirmed{offsets: offsets})
	}
}

func (q *retransmitQueue) Repaired(path *flight.Path, lane messages.Lane, block uint64) {
	q.follow(path.Index, tracing.Note(q.Tracer, q.spanOf(lane, block), "retransmission", q.Links[path.Index].Name))
	q.Status.Links[path.Index].Update(func(l *status.Link) { l.Retransmissions++ })
}

func (q *retransmitQueue) Refresh(request messages.Refresh) { q.input.Tell(request) }

func (q *retransmitQueue) Refused(path *flight.Path, reason error) {
	q.ctx.Complain("the shore refuses this vessel", "link", q.Links[path.Index].Name, "reason", reason)
	q.Status.Sending.Update(func(s *status.Sending) { s.Problem = reason.Error() })
}
