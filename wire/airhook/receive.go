package airhook

import (
	"errors"
	"slices"
	"time"
)

// Reasons for which Receive drops a packet. All but the last occur between sound peers.
var (
	errStranger   = errors.New("airhook: packet without session ids from an unknown peer")
	errFormerPeer = errors.New("airhook: packet from a replaced instance of the peer")
	errNotForUs   = errors.New("airhook: packet for another instance of this endpoint")
	errOutOfOrder = errors.New("airhook: packet out of order")
	errNeverSent  = errors.New("airhook: packet confirms one that is not outstanding")
	errOverrun    = errors.New("airhook: peer is more than 255 messages ahead")
)

// maxUntimed confirmations of repeated packets suggest that the timeout is
// shorter than the round trip, so the next one is timed despite the doubt.
const maxUntimed = 2

// Receive handles a packet and returns the messages that it delivers. An error
// says why the packet was dropped; the connection carries on.
func (e *Endpoint) Receive(now time.Time, p Packet) ([][]byte, error) {
	if err := e.identify(p); err != nil {
		return nil, err
	}
	ahead := p.Sequence - e.peer.observed
	if e.peer.accepted && ahead > window {
		return nil, errOutOfOrder
	}
	// A packet with the sender's id alone was written before it had heard us.
	if p.ObservedSession != 0 || p.Session == 0 {
		newly := uint64(p.Observed - uint8(e.confirmed))
		if e.confirmed+newly > e.sequence {
			return nil, errNeverSent
		}
		e.peer.echoed = true
		e.confirm(now, e.confirmed+newly, p.Missed)
	}

	repeat := e.peer.accepted && ahead == 0
	if repeat {
		p.Messages = nil
	} else if err := e.accept(p); err != nil {
		return nil, err
	}
	e.heardAt, e.unanswered = now, 0
	e.answer = e.answer || e.peer.owed || !e.synchronised() || (repeat && p.Session != 0)
	// The peer may be waiting for a confirmation that was lost.
	e.remind = len(p.Missed) > 0 || e.confirmed < e.peer.confirmedIn
	return p.Messages, nil
}

// identify checks that a packet belongs to this connection, and notices restarts.
func (e *Endpoint) identify(p Packet) error {
	switch {
	case p.Session == 0 && !e.peer.echoed:
		return errStranger
	case p.Session == 0:
		return nil
	case slices.Contains(e.former[:], p.Session):
		return errFormerPeer
	case p.Session != e.peer.session:
		e.adopt(p.Session)
	}
	if p.ObservedSession != 0 && p.ObservedSession != e.config.Session {
		e.answer = e.answer || !e.peer.echoed
		return errNotForUs
	}
	return nil
}

// adopt starts afresh with a new instance of the peer. If the old one never
// confirmed anything the numbering stands, and the new one reports what it missed.
func (e *Endpoint) adopt(session uint32) {
	if e.peer.echoed {
		for _, f := range e.flights {
			e.window.Lost(f.stamp)
			for _, m := range f.messages {
				e.requeue(m)
			}
		}
		e.flights, e.unconfirmed, e.nextMessage = nil, 0, 0
		e.confirmed = e.sequence
	}
	copy(e.former[1:], e.former[:])
	e.former[0] = e.peer.session
	e.peer = peer{session: session}
	e.answer = true
}

// accept notes a new packet's number, and the messages missed before it.
func (e *Endpoint) accept(p Packet) error {
	gap := int(p.NextMessage - e.peer.expected)
	if len(e.peer.missed)+gap > window {
		return errOverrun
	}
	for i := range gap {
		e.peer.missed = append(e.peer.missed, miss{number: e.peer.expected + uint8(i)})
	}
	e.peer.accepted, e.peer.observed = true, p.Sequence
	e.peer.expected = p.NextMessage + uint8(len(p.Messages))
	e.peer.owed = e.peer.owed || gap > 0 || len(p.Messages) > 0
	return nil
}

// confirm settles our packets up to sequence: all that they held has arrived,
// but for the missed messages.
func (e *Endpoint) confirm(now time.Time, sequence uint64, missed []uint8) {
	e.confirmed = sequence
	e.peer.missed = slices.DeleteFunc(e.peer.missed, func(m miss) bool {
		return m.listedIn != 0 && m.listedIn <= sequence
	})
	var isMissed [256]bool
	for _, number := range missed {
		isMissed[number] = true
	}
	settled := 0
	for _, f := range e.flights {
		if f.sequence > sequence {
			break
		}
		settled++
		e.unconfirmed -= len(f.messages)
		for i, m := range f.messages {
			if isMissed[f.first+uint8(i)] {
				e.requeue(m)
			}
		}
		if isMissed[f.first] {
			e.window.Lost(f.stamp)
			continue
		}
		if f.sequence == sequence {
			e.time(now, f)
		}
		e.window.Delivered(now, f.stamp)
	}
	e.flights = slices.Delete(e.flights, 0, settled)
}

func (e *Endpoint) time(now time.Time, f flight) {
	if f.repeated && e.untimed < maxUntimed {
		e.untimed++
		return
	}
	e.untimed = 0
	e.rtt.Observe(now.Sub(f.stamp.At))
	e.window.Observe(now, now.Sub(f.stamp.At))
}
