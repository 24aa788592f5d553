package pluginside

import (
	"cmp"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const (
	// pluginAckDelay is the tick on which the plugin acknowledges.
	pluginAckDelay = 100 * time.Millisecond
	// The stream is reopened after this many timeouts in a row, which take at
	// least as long as two of the ACKs that the plugin repeats each second.
	stallTimeouts = 5
	minStall      = 2200 * time.Millisecond
	// A native shore is asked whether it has stored what it has, at first this often, then less.
	storedPatience, finishingPatience = pipe.SyncEvery + lazyAck, 300 * time.Millisecond
	maxStoredBackoff                  = 4
)

// packet is a sequence number and what was sent under it.
type packet struct {
	sequence uint32
	// parcel is nil for a filler.
	parcel *parcel
	// due is set while it waits to be sent; arrived, while a native shore says that it has it.
	due, arrived bool
	sends, size  int
	sentAt       time.Time
	// path is set while the packet is in that path's ledger.
	path  *flight.Path
	stamp flight.Stamp
}

func (p *packet) settle(entry func(*flight.Path, flight.Stamp)) {
	if p.path != nil {
		entry(p.path, p.stamp)
		p.path = nil
	}
}

func (p *packet) forget() { p.settle((*flight.Path).Forget) }

func (p *packet) acked(now time.Time) {
	p.due, p.arrived = false, true
	p.settle(func(path *flight.Path, stamp flight.Stamp) { path.Acked(now, stamp) })
}

func (p *packet) lost(now time.Time) {
	p.due = true
	p.settle(func(path *flight.Path, stamp flight.Stamp) { path.Lost(now, stamp) })
}

// silence is how long the shore has owed an answer.
type silence struct {
	// began is when the first unanswered packet left, or zero.
	began    time.Time
	timeouts int
	// eventAt is the last answer or timeout, and timeoutAt the last timeout that counted.
	eventAt, timeoutAt time.Time
	// prods counts the requests to a native shore since it last stored anything; prodAt is set while one is unanswered.
	prods  int
	prodAt time.Time
}

func (s *sender) number(p *parcel) *packet {
	numbered := &packet{sequence: s.next(), parcel: p, due: true}
	s.queue = append(s.queue, numbered)
	return numbered
}

func (s *sender) send(now time.Time, p *packet) {
	datagram := s.frame(p.parcel, p.sequence, s.shore.tags)
	p.forget()
	p.due, p.sends, p.size, p.sentAt = false, p.sends+1, len(datagram), now
	if p.parcel != nil {
		p.path, p.stamp = s.path, s.path.Sent(now, len(datagram))
	}
	s.ask(now, datagram)
}

func (s *sender) ask(now time.Time, datagram []byte) {
	s.sentAt, s.silence.began = now, cmp.Or(s.silence.began, now)
	s.path.Asked(now)
	s.transmit(now, s.path, datagram)
}

// credulous reports whether the shore, if it restarted, would take any packet for the first and acknowledge all before it.
func (k shoreKind) credulous() bool { return !k.native && !k.bare && k.tags == untagged }

// wary reports whether such a shore is overdue, so that only the oldest packet may go.
func (s *sender) wary() bool { return s.silence.timeouts > 0 && s.shore.credulous() }

// prod draws an answer. From the plugin a new number does, and also shows it any lost last packets.
func (s *sender) prod(now time.Time) {
	switch {
	case s.shore.native:
		s.silence.prods, s.silence.prodAt = s.silence.prods+1, now
		s.ask(now, s.frame(nil, s.base-1, s.shore.tags))
	case s.shore.credulous() && len(s.queue) > 0:
		if now.Sub(s.sentAt) >= s.timeout() { // Until then a NAK may be on its way, and would repeat the repair.
			s.repair(now, s.queue[0])
		}
	case len(s.queue) < window:
		s.send(now, s.number(nil))
	}
}

func (s *sender) repair(now time.Time, p *packet) {
	if s.send(now, p); p.parcel != nil {
		s.host.Repaired(s.path, p.parcel.lane, p.parcel.number)
	}
}

// resend sends the packets that are due, and returns when it can go on, or zero if it is done.
func (s *sender) resend(now time.Time) time.Time {
	for i := 0; i < len(s.queue) || len(s.again) > 0 && i < window; i++ {
		if i < len(s.queue) && !s.queue[i].due {
			continue
		}
		if at := s.paceAt(now); !at.IsZero() {
			return at
		}
		// After a reopening there may be far more than the path can take at once.
		if ready, at := s.path.Ready(now); !ready && !at.IsZero() {
			return at
		}
		if i == len(s.queue) {
			s.number(s.again[0])
			s.again = s.again[1:]
		}
		s.repair(now, s.queue[i])
	}
	return time.Time{}
}

func (s *sender) heard(now time.Time, rtt time.Duration, size int) {
	s.silence = silence{eventAt: now, prods: s.silence.prods}
	s.path.Heard(rtt, size)
}

func (s *sender) acknowledged(now time.Time, reply edgelink.Packet, ack edgelink.Acknowledgement) {
	native := ack.Window != 0
	count := ack.Through + 1 - s.base // of the packets that it confirms
	switch {
	case native && reply.Sequence != uint32(s.epoch):
		return // It is about an earlier stream.
	case !native && s.shore.tags == unknownTags:
		if s.judgeTrial(now, reply, ack.Through) {
			s.opened(now)
		}
		return
	case count > uint32(len(s.queue)):
		if native && int32(count) < 0 && now.Sub(s.silence.eventAt) > s.timeout() {
			s.regreet(now) // A late HELLO has left the shore waiting for packets that are gone.
		} else if !native && !s.established && reply.Checksummed && int32(count) > 0 {
			// A NAT has given us the port of our last run, and on v2 only a jump in numbers ends that run's session.
			s.base = ack.Through
			s.renew(now)
		}
		return
	case !native && count == 0:
		return // The plugin repeats its ACK whether or not it hears us.
	case !native && s.shore.native:
		s.forgetShore()
		s.renew(now)
		return
	}
	s.shore.native, s.shore.bare = native, reply.Version == edgelink.V2 && !reply.Checksummed
	if native && reply.Version == edgelink.V3 {
		s.shore.tags = tagged
	}
	if !s.open {
		s.opened(now)
	}
	s.settle(now, ack, int(count))
}

// settle applies an ACK that confirms the first count packets.
func (s *sender) settle(now time.Time, ack edgelink.Acknowledgement, count int) {
	var newest *packet
	timed := true
	for i, p := range s.queue {
		switch has := i < count || ack.Marked(p.sequence); {
		case has && !p.arrived:
			// After a repair it is not known which copy is answered, or how long the ACK was held up.
			timed, newest = timed && p.sends == 1 && !p.due, p
			p.acked(now)
		case !has:
			p.arrived = false // A shore that restarts loses what it had not stored.
		}
		if i < count && p.parcel != nil {
			p.parcel.unconfirmed--
		}
	}
	clear(s.queue[:count])
	s.queue, s.base = s.queue[count:], s.base+uint32(count)

	var rtt time.Duration
	size := 0
	if newest != nil && timed {
		rtt, size = since(newest.sentAt, now), newest.size
	} else if quiet := s.silence; newest == nil && count == 0 && quiet.timeouts == 0 && !quiet.prodAt.IsZero() && quiet.prodAt.Equal(quiet.began) && len(s.queue) == 0 {
		rtt = since(quiet.prodAt, now)
	}
	if s.heard(now, rtt, size); count > 0 {
		s.silence.prods = 0
	}
}

// missed takes a NAK. Release 4.0 gives a gap up after 600 ms and acknowledges
// it like any other, so a resend to it could vanish unseen. The parcel goes
// under a new number instead, and a filler closes the gap.
func (s *sender) missed(now time.Time, missing []uint32) {
	for _, sequence := range missing {
		i := sequence - s.base
		if i >= uint32(len(s.queue)) || !s.open && !s.shore.bare && s.holdsData() {
			continue
		}
		p := s.queue[i]
		if !s.open {
			s.transmit(now, s.path, s.frame(p.parcel, sequence, s.shore.tags))
			continue
		}
		s.heard(now, 0, 0)
		if s.renumbers() && p.parcel != nil {
			p.lost(now)
			s.again, p.parcel = append(s.again, p.parcel), nil
		} else if !p.arrived && (p.sends == 1 || now.Sub(p.sentAt) >= s.path.RTT.Smoothed) {
			p.lost(now) // A sooner NAK left before the repair could arrive.
		}
	}
}

func (s *sender) timeout() time.Duration {
	if s.shore.native {
		return s.path.Timeout() + ackSpacing
	}
	return s.path.Timeout() + pluginAckDelay
}

// timeoutAt is when the shore will be overdue with an answer, or zero.
func (s *sender) timeoutAt() time.Time {
	var oldest time.Time
	for _, p := range s.queue {
		if !p.arrived && (!p.due || s.wary()) {
			oldest = runtime.Earliest(oldest, p.sentAt)
		}
	}
	quiet := s.silence
	switch {
	case s.shore.native && !oldest.IsZero():
		return oldest.Add(s.timeout())
	case !oldest.IsZero():
		// The plugin's ACK says nothing of the packets behind a gap, so any answer starts the wait afresh.
		return latest(oldest, quiet.eventAt).Add(s.timeout())
	case !quiet.began.IsZero():
		return latest(quiet.began, quiet.eventAt).Add(s.timeout())
	case len(s.queue) == 0 || !s.shore.native:
		return time.Time{}
	}
	patience := storedPatience
	if s.host.Pace().Finishing {
		patience = finishingPatience
	}
	return quiet.eventAt.Add(s.timeout() + patience<<min(quiet.prods, maxStoredBackoff))
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// checkTimers repairs what no NAK has asked for, and reopens the stream if the answers have stopped.
func (s *sender) checkTimers(now time.Time) {
	if !runtime.Due(s.timeoutAt(), now) {
		return
	}
	quiet, timeout := &s.silence, s.timeout()
	if now.Sub(quiet.timeoutAt) >= timeout {
		quiet.timeouts, quiet.timeoutAt = quiet.timeouts+1, now
	}
	if quiet.timeouts >= stallTimeouts && (s.shore.native || now.Sub(quiet.began) >= minStall) {
		s.reopen(now, s.path)
		return
	}
	quiet.eventAt = now
	repairing := false
	for i, p := range s.queue {
		if !p.due && !p.arrived && now.Sub(p.sentAt) >= timeout && (s.shore.native || i == 0 && (s.shore.bare || p.parcel == nil)) {
			p.lost(now)
			repairing = s.shore.native
		}
	}
	if !repairing {
		s.prod(now)
	}
}
