package airhook

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/internal/flow"
)

const (
	// minTimeout is the C library's fixed timer.
	minTimeout = time.Second
	// promptRepeats go out before backing off: a few losses in a row are ordinary.
	promptRepeats = 2
)

// Poll returns the next packet to transmit, or nil.
func (e *Endpoint) Poll(now time.Time) []byte {
	timer := e.timer()
	timedOut := !timer.IsZero() && !now.Before(timer)
	sending := e.canSend() && (!e.config.Paced || e.window.Ready(now) && !e.overdue(now))
	if !sending && !e.answer && !timedOut {
		if len(e.queue) == 0 {
			e.window.Idle()
		}
		return nil
	}

	asking := timedOut && !sending && e.awaiting()
	if asking {
		e.unanswered++
	}
	if sending || e.hasNews() {
		e.advance()
	} else if last := len(e.flights) - 1; last >= 0 && e.flights[last].sequence == e.sequence {
		e.flights[last].repeated = true
	}
	packet := e.header(!e.synchronised() || asking && e.config.Roaming).Append(make([]byte, 0, e.config.Frame))
	if sending {
		packet = e.fill(now, packet)
	}
	e.answer, e.remind, e.sentAt = false, false, now
	return packet
}

// Deadline returns when Poll next has something to do, given that it has just
// returned nil, or the zero time if only Send or Receive can change that.
func (e *Endpoint) Deadline(now time.Time) time.Time {
	if e.config.Paced && e.canSend() && e.window.Open() && !e.overdue(now) {
		return flow.Earliest(e.timer(), e.window.NextSend())
	}
	return e.timer()
}

func (e *Endpoint) timeout() time.Duration { return max(minTimeout, e.rtt.Timeout()) }

// timer returns when to send a header, with no messages: those are sent again
// only when the peer has reported them missed.
func (e *Endpoint) timer() time.Time {
	if !e.remind && !e.awaiting() {
		return time.Time{}
	}
	return e.sentAt.Add(flow.Backoff(e.timeout(), e.unanswered-promptRepeats))
}

// awaiting reports whether we need to hear from the peer.
func (e *Endpoint) awaiting() bool {
	return !e.peer.echoed || len(e.flights) > 0 || len(e.peer.missed) > 0 || len(e.queue) > 0 && !e.canSend()
}

// overdue reports whether the peer should have answered by now.
func (e *Endpoint) overdue(now time.Time) bool {
	return len(e.flights) > 0 && now.Sub(flow.Latest(e.flights[0].stamp.At, e.heardAt)) >= e.timeout()
}

// canSend reports whether the protocol lets a queued message leave. The last
// sequence number of the window is kept for news, or two full windows could
// each wait for the other's confirmation.
func (e *Endpoint) canSend() bool {
	return len(e.queue) > 0 && e.sequence-e.confirmed < window-1 &&
		e.unconfirmed < e.messageWindow() && e.headerSize()+1+len(e.queue[0].data) <= e.config.Frame
}

func (e *Endpoint) messageWindow() int { return min(window, e.config.Frame-fullHeader) }

// hasNews reports whether a new header would differ from the last, and may be sent.
func (e *Endpoint) hasNews() bool {
	if e.peer.accepted && e.peer.introducedIn == 0 {
		return true
	}
	return e.peer.observed != e.peer.reported && e.sequence-e.confirmed < window
}

// advance moves on to a new header.
func (e *Endpoint) advance() {
	// The window can be full here only for a peer that has accepted none of it.
	e.sequence = min(e.sequence+1, e.confirmed+window)
	e.peer.reported = e.peer.observed
	if e.peer.accepted && e.peer.introducedIn == 0 {
		e.peer.introducedIn = e.sequence
	}
	if e.peer.owed {
		e.peer.owed, e.peer.confirmedIn = false, e.sequence
	}
	for i, m := range e.peer.missed {
		if m.listedIn == 0 {
			e.peer.missed[i].listedIn = e.sequence
		}
	}
}

func (e *Endpoint) header(identified bool) Packet {
	p := Packet{Sequence: uint16(e.sequence), Observed: uint8(e.peer.reported), NextMessage: e.nextMessage}
	if identified {
		p.Session = e.config.Session
		// Naming the peer makes Observed count, so that waits until it is true.
		if e.peer.introducedIn != 0 {
			p.ObservedSession = e.peer.session
		}
	}
	for _, m := range e.peer.missed {
		if m.listedIn != 0 {
			p.Missed = append(p.Missed, m.number)
		}
	}
	return p
}

// headerSize returns the most that the header of a packet with messages takes.
func (e *Endpoint) headerSize() int {
	size := plainHeader
	if !e.synchronised() {
		size += 8
	}
	if len(e.peer.missed) > 0 {
		size += 1 + len(e.peer.missed)
	}
	return size
}

// fill appends the queued messages that fit.
func (e *Endpoint) fill(now time.Time, packet []byte) []byte {
	n := 0
	for _, m := range e.queue {
		if e.unconfirmed+n == e.messageWindow() || len(packet)+1+len(m.data) > e.config.Frame {
			break
		}
		packet = appendCounted(packet, m.data)
		n++
	}
	e.flights = append(e.flights, flight{
		sequence: e.sequence,
		first:    e.nextMessage,
		messages: slices.Clone(e.queue[:n]),
		stamp:    e.window.Sent(now, len(packet)),
	})
	e.queue, e.resends = slices.Delete(e.queue, 0, n), max(e.resends-n, 0)
	e.unconfirmed += n
	e.nextMessage += uint8(n)
	return packet
}
