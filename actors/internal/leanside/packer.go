package leanside

import (
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

const (
	// An answer is asked for at least this often, to keep a fast flow clocked.
	askEveryPackets = 16
	// A session's first packets are all answered, to time the link and find loss early.
	eagerPackets = 4
	// Asking now and then tells the shore the round-trip time.
	askEveryTime = time.Minute
	// flagBytes leaves room for Ask and AskStored.
	flagBytes = 2
	// A repair below this size is not worth a packet's headers by itself.
	minChunk = 16
	// Lacking a stored mark, a vessel asks again after one to this many journal syncs.
	storedWait, maxStoredWait = 1500 * time.Millisecond, time.Minute
)

// tailWait is how long the next live batch may take to come and reveal a loss.
func tailWait(pace pipe.Pace) time.Duration { return pace.Interval*3/2 + 50*time.Millisecond }

// fill sends on a link until it has no more data or no more room.
// It returns when the pacer allows more.
func (s *Sender) fill(now time.Time, l *link) time.Time {
	for s.speaks(l) {
		first, found := s.nextLane(l, messages.Alarm)
		if !found {
			l.Idle()
			break
		}
		ready, retry := l.Ready(now)
		if first == messages.Alarm {
			ready, retry = l.ReadyForUrgent(now)
		}
		if !l.Reliable && !ready {
			return retry
		}
		chunks := s.pack(l, first)
		// Live data that is already late goes twice, if that is cheap and holds nothing up.
		_, more := s.nextLane(l, messages.Alarm)
		twice := l.repairing && !more && !l.Reliable && first != messages.Backlog && len(chunks) == 1 && len(chunks[0].Bytes) <= smallPacket
		s.send(now, l, lean.Data{Ask: s.wantsAnswer(now, l, first, more), Chunks: chunks})
		if twice {
			s.ask(now, l, chunks)
		}
		s.duplicate(now, l, chunks)
		for lane := range s.session.lanes {
			for s.session.lanes[lane].drain() {
				s.host.Drained(messages.Lane(lane))
			}
		}
	}
	return time.Time{}
}

// nextLane is the most urgent lane, from a given one on, that has something for this link.
func (s *Sender) nextLane(l *link, from messages.Lane) (messages.Lane, bool) {
	for lane := from; lane < messages.Lanes; lane++ {
		if s.session.lanes[lane].hasWork(lane) && s.host.Route(lane) == l.Path && l.HasCredit(lane) {
			return lane, true
		}
	}
	return 0, false
}

func room(l *link) int { return l.MaxDatagram() - lean.Overhead - flagBytes - lean.MaxChunkHeader }

// pack takes one packet's chunks. A reliable carrier queues by lane, so there lanes are not mixed.
func (s *Sender) pack(l *link, lane messages.Lane) (chunks []lean.Chunk) {
	first := lane
	for left, found := room(l), true; found && left >= minChunk && (lane == first || !l.Reliable); lane, found = s.nextLane(l, lane) {
		stream := &s.session.lanes[lane]
		r, isRepair := stream.next(lane)
		if isRepair {
			s.host.Repaired(l.Path, lane, stream.blockAt(r.First))
			l.repairing = true
		}
		chunk := stream.take(lane, r, left)
		chunks, left = append(chunks, chunk), left-len(chunk.Bytes)-lean.MaxChunkHeader
	}
	return chunks
}

// wantsAnswer chooses between a prompt acknowledgement and a lazy one.
func (s *Sender) wantsAnswer(now time.Time, l *link, lane messages.Lane, more bool) bool {
	if lane == messages.Alarm || l.unaskedPackets+1 >= askEveryPackets ||
		!l.Reliable && 2*(l.unaskedBytes+l.MaxDatagram()) > l.Allowance.Window {
		return true
	}
	if more {
		return l.repairing // The rest is asked about with the last packet of the run.
	}
	pace := s.host.Pace()
	return l.repairing || l.Watched || l.Lossy(now) || pace.Finishing || lane == messages.Backlog ||
		!s.session.dense || 2*pace.Interval > maxAckDelay ||
		s.session.Sealer.Next() < eagerPackets || now.Sub(l.askedAt) >= askEveryTime
}

// duplicate sends chunks again on the links that duplicate their lanes, if those have room.
func (s *Sender) duplicate(now time.Time, from *link, chunks []lean.Chunk) {
	for _, l := range s.links {
		for _, chunk := range chunks {
			lane := messages.Lane(chunk.Lane)
			for l != from && l.Copies[lane] && len(chunk.Bytes) > 0 && s.speaks(l) && l.HasCredit(lane) {
				if ready, _ := l.ReadyForUrgent(now); !ready {
					break
				}
				size := min(len(chunk.Bytes), room(l))
				s.send(now, l, lean.Data{Ask: true, Chunks: []lean.Chunk{{Lane: chunk.Lane, Offset: chunk.Offset, Bytes: chunk.Bytes[:size]}}})
				chunk.Offset, chunk.Bytes = chunk.Offset+uint64(size), chunk.Bytes[size:]
			}
		}
	}
}

// ask sends a packet that draws an answer. One without chunks is a probe.
func (s *Sender) ask(now time.Time, l *link, chunks []lean.Chunk) {
	data := lean.Data{Ask: true, Chunks: chunks}
	switch p := &s.session.promise; {
	case len(chunks) > 0:
	case s.lead() == nil:
		data.Stranded, *p = true, promise{}
	default:
		data.HasQuiet, data.Quiet = true, s.host.Pace().Quiet
		if !p.told || p.quiet != data.Quiet || p.on != nil {
			*p = promise{quiet: data.Quiet, told: true, on: l, packet: s.session.Sealer.Next()}
		}
	}
	s.send(now, l, data)
}

// pollShore sends the probes that no health monitor calls for: a changed promise,
// a trial of full-size datagrams, and a request for the stored mark.
func (s *Sender) pollShore(now time.Time) time.Time {
	l := s.lead()
	if l == nil || !s.speaks(l) {
		return time.Time{}
	}
	if p := s.session.promise; !p.told || p.quiet != s.host.Pace().Quiet {
		s.ask(now, l, nil)
	}
	if size := l.SizeProbe(now); size > 0 {
		s.send(now, l, lean.Data{Ask: true, Padding: size - lean.Overhead - flagBytes})
	}
	if !s.awaitsStored() {
		return time.Time{}
	}
	due := func() time.Time {
		return s.session.storedAskedAt.Add(l.Timeout() + min(storedWait<<min(s.session.storedAsks/4, 8), maxStoredWait))
	}
	if runtime.Due(due(), now) {
		s.session.storedAsks++
		s.ask(now, l, nil)
	}
	return due()
}

// awaitsStored reports whether the stored mark is holding the vessel up.
func (s *Sender) awaitsStored() bool {
	for lane := range s.session.lanes {
		stream := &s.session.lanes[lane]
		if stream.drained > stream.stored && s.host.Pace().Finishing || 2*(stream.sent-stream.storedEnd) >= window[lane] {
			return true
		}
	}
	return false
}

func (s *Sender) send(now time.Time, l *link, data lean.Data) {
	data.RTT = l.RTT.Smoothed
	if live := s.host.Route(messages.Live); live != nil {
		data.Link = live.Index
	}
	if data.Ask && s.awaitsStored() {
		data.AskStored, s.session.storedAskedAt = true, now
	}
	number := s.session.Sealer.Next()
	datagram := pipe.Datagram{Data: s.session.Sealer.Seal(data.Append(nil)), Perishable: len(data.Chunks) == 0}
	if !datagram.Perishable {
		datagram.Lane = messages.Lane(data.Chunks[0].Lane)
	}
	l.tails[number%uint64(len(l.tails))] = lean.TailOf(datagram.Data)
	l.record(now, number, len(datagram.Data), data)
	s.host.Transmit(l.Path, datagram)
}
