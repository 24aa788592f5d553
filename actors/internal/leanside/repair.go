package leanside

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

const (
	// minReorder is the least time that an overtaken packet is given to arrive.
	minReorder = 5 * time.Millisecond
	// A reliable carrier repairs by itself. This only covers a packet that the shore shed.
	reliablePatience = time.Minute
	// The first timeouts do not back off: on a lossy link three in a row are ordinary.
	steadyTimeouts = 3
	maxTimeout     = time.Minute
	// smallPacket passes any link that passes a handshake.
	smallPacket = 200
)

// recovery is a link's packets that are not yet accounted for.
type recovery struct {
	sent []sentPacket // those with data, oldest first
	// asks remembers the latest requests, since another link's answer may already have settled them.
	asks []request
	// overtaken is one above the highest packet of this link that has arrived.
	overtaken uint64
	lossAt    time.Time
	// heldAt is when a reliable link last held unsent packets of each lane.
	heldAt [messages.Lanes]time.Time

	askedAt                      time.Time
	unaskedPackets, unaskedBytes int
	firstUnasked, lastUnasked    time.Time
	repairing                    bool // the packet being built holds a repair
	timeouts                     int
}

const rememberedAsks = 16

type request struct {
	number uint64
	sentAt time.Time
	size   int
}

type sentPacket struct {
	request
	stamp  flight.Stamp
	pieces []piece
}

type piece struct {
	lane int
	messages.Range
}

func (l *link) record(now time.Time, number uint64, size int, data lean.Data) {
	sent := request{number: number, sentAt: now, size: size}
	if len(data.Chunks) > 0 {
		p := sentPacket{request: sent, stamp: l.Sent(now, size)}
		for _, chunk := range data.Chunks {
			p.pieces = append(p.pieces, piece{chunk.Lane, messages.Range{First: chunk.Offset, End: chunk.Offset + uint64(len(chunk.Bytes))}})
		}
		l.sent = append(l.sent, p)
	}
	l.repairing = false
	if data.Ask {
		l.Asked(now)
		l.asks = append(l.asks[max(len(l.asks)-rememberedAsks+1, 0):], sent)
		l.askedAt, l.unaskedPackets, l.unaskedBytes = now, 0, 0
		return
	}
	if l.unaskedPackets++; l.unaskedPackets == 1 {
		l.firstUnasked = now
	}
	l.lastUnasked, l.unaskedBytes = now, l.unaskedBytes+size
}

// find returns a packet of this link that is in flight, or was a recent request.
func (l *link) find(number uint64) (request, bool) {
	if i, found := slices.BinarySearchFunc(l.sent, number, func(p sentPacket, n uint64) int { return int(int64(p.number - n)) }); found {
		return l.sent[i].request, true
	}
	if i := slices.IndexFunc(l.asks, func(r request) bool { return r.number == number }); i >= 0 {
		return l.asks[i], true
	}
	return request{}, false
}

func (s *Sender) acknowledged(now time.Time, l *link, datagram []byte) bool {
	_, frames, err := s.session.Opener.Open(datagram)
	if err != nil {
		return false
	}
	ack, err := lean.ParseAck(frames)
	if err != nil || ack.Received[0].End > s.session.Sealer.Next() {
		return false
	}
	l.foreign = false
	s.session.arrived = max(s.session.arrived, ack.Received[0].End)
	if echoed, ours := l.find(ack.Echo); ours {
		l.Heard(max(now.Sub(echoed.sentAt)-ack.Delay, time.Microsecond), echoed.size)
		// Only an answer that can be timed ends the backoff (Karn's rule). Otherwise a round
		// trip that leaps past all remembered requests would never be measured again.
		l.overtaken, l.timeouts = max(l.overtaken, ack.Echo+1), 0
	} else {
		l.Heard(0, 0)
	}
	for _, each := range s.links {
		s.settle(now, each, ack)
	}
	if p := &s.session.promise; p.on != nil && covers(ack, p.packet) {
		p.on = nil
	} else if p.on != nil && p.on.overtaken > p.packet {
		*p = promise{}
	}
	for lane := range s.session.lanes {
		if s.session.lanes[lane].store(ack.Stored[lane]) {
			s.session.storedAsks = 0
			s.host.Confirmed(messages.Lane(lane), ack.Stored[lane])
		}
	}
	return true
}

func covers(ack lean.Ack, packet uint64) bool {
	return packet == ack.Echo || slices.ContainsFunc(ack.Received, func(r lean.Range) bool { return r.First <= packet && packet < r.End })
}

// settle removes a link's packets that an acknowledgement covers.
func (s *Sender) settle(now time.Time, l *link, ack lean.Ack) {
	l.sift(ack.Received[0].End, func(p sentPacket) bool {
		if !covers(ack, p.number) {
			return false
		}
		l.Acked(now, p.stamp)
		l.overtaken = max(l.overtaken, p.number+1)
		for _, piece := range p.pieces {
			s.session.lanes[piece.lane].arrived(piece.Range)
		}
		return true
	})
	// Unasked packets are the newest, so a lazy answer leaves only the last few.
	if left := len(l.sent); left < l.unaskedPackets {
		l.unaskedPackets, l.unaskedBytes = left, l.InFlight()
		if left > 0 {
			l.firstUnasked = l.sent[0].sentAt
		}
	}
}

// sift offers the packets numbered below end, oldest first, and removes those that are done.
func (l *link) sift(end uint64, done func(sentPacket) bool) {
	kept, seen := 0, 0
	for ; seen < len(l.sent) && l.sent[seen].number < end; seen++ {
		if !done(l.sent[seen]) {
			l.sent[kept] = l.sent[seen]
			kept++
		}
	}
	copy(l.sent[seen-kept:], l.sent[:kept])
	l.sent = l.sent[seen-kept:]
}

// detectLoss gives up packets that a later one on the same link overtook long enough ago.
func (s *Sender) detectLoss(now time.Time, l *link) {
	patience := max(max(l.RTT.Smoothed, l.RTT.Latest)*9/8+l.RTT.Variation, minReorder)
	if l.Reliable {
		patience = reliablePatience + 8*patience
	}
	// A narrow reliable link may hold a lane's packets for minutes while urgent ones pass them.
	for lane, held := range l.Held {
		if held > 0 {
			l.heldAt[lane] = now
		}
	}
	l.lossAt = time.Time{}
	l.sift(l.overtaken, func(p sentPacket) bool {
		left := p.sentAt
		if heldAt := l.heldAt[p.pieces[0].lane]; heldAt.After(left) {
			left = heldAt
		}
		if due := left.Add(patience); due.After(now) {
			l.lossAt = runtime.Earliest(l.lossAt, due)
			return false
		}
		l.Lost(now, p.stamp)
		s.requeue(p)
		return true
	})
}

func (s *Sender) requeue(p sentPacket) {
	for _, piece := range p.pieces {
		s.session.lanes[piece.lane].lost(piece.Range)
	}
}

// chase asks about packets whose acknowledgement is overdue, and returns when it next will.
// Nothing is given up here: the answer says what is lost.
func (s *Sender) chase(now time.Time, l *link) time.Time {
	due := s.overdueAt(l)
	if !runtime.Due(due, now) {
		return due
	}
	var chunks []lean.Chunk
	if l.unaskedPackets == 0 {
		l.timeouts++
		chunks = s.likelyLost(l)
	}
	s.ask(now, l, chunks)
	return s.overdueAt(l)
}

func (s *Sender) overdueAt(l *link) time.Time {
	if len(l.sent) == 0 || l.sent[len(l.sent)-1].number < l.overtaken {
		return time.Time{}
	}
	timeout := min(l.Timeout()<<min(max(l.timeouts-steadyTimeouts, 0), 10), maxTimeout)
	if l.Reliable {
		timeout = max(4*timeout, time.Second)
	}
	var due time.Time
	if l.unaskedPackets == 0 || len(l.asks) > 0 && l.asks[len(l.asks)-1].number >= l.overtaken {
		due = l.askedAt.Add(timeout)
	}
	if l.unaskedPackets > 0 {
		due = runtime.Earliest(due, l.lastUnasked.Add(max(timeout, tailWait(s.host.Pace()))), l.firstUnasked.Add(maxAckDelay+timeout))
	}
	return due
}

// likelyLost is the oldest data in flight, to go with a request and save a round
// trip. Large data goes only with every other one, in case its size is the trouble.
func (s *Sender) likelyLost(l *link) []lean.Chunk {
	if l.Reliable {
		return nil
	}
	for _, p := range l.sent {
		for _, piece := range p.pieces {
			lane, stream := messages.Lane(piece.lane), &s.session.lanes[piece.lane]
			missing := stream.missing.Within(piece.Range)
			if len(missing) == 0 || s.host.Route(lane) != l.Path {
				continue
			}
			if missing[0].End-missing[0].First > smallPacket && (l.timeouts%2 == 1 || !l.Lossy(p.sentAt)) {
				return nil
			}
			s.host.Repaired(l.Path, lane, stream.blockAt(missing[0].First))
			return []lean.Chunk{stream.take(lane, missing[0], room(l))}
		}
	}
	return nil
}
