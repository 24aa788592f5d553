package ncp

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/internal/flow"
)

const (
	// firstRTO applies until a path's round trip is known.
	firstRTO = 3 * time.Second
	// minRTO leaves time for a full packet on a link timed with small ones.
	minRTO = 500 * time.Millisecond
	// peerAckDelay is how long the Go library sits on an acknowledgement.
	peerAckDelay = 50 * time.Millisecond
)

// flight is one transmission of a data packet.
type flight struct {
	index index
	stamp flow.Stamp
	// first is set if no earlier copy could have drawn the acknowledgement.
	first bool
	// overtaken is set once a packet sent later has been acknowledged.
	overtaken bool
}

// path is one of the ways to the peer, with its own window and timeout.
// Acknowledgements come back by the path that their data took.
type path struct {
	heard   bool
	flights []flight // in sending order
	window  flow.Window
	rtt     flow.RTT
	latest  time.Duration // round trip
	ackedAt time.Time

	timeouts int // since the last acknowledgement
	untimed  int // recoveries from a timeout since the last round trip was timed
	stalls   int // probes since the peer last read anything

	acks                                    acks
	owesHandshake, owesBytesRead, owesClose bool
}

func (via *path) working() bool { return via.heard && via.timeouts == 0 }

// outrunBy reports whether another path works and has under half the round trip.
func (via *path) outrunBy(other *path) bool {
	rtt := other.rtt.Smoothed()
	return other.working() && 0 < rtt && 2*rtt < via.rtt.Smoothed()
}

func (via *path) rto() time.Duration {
	rto := firstRTO
	if via.rtt.Smoothed() > 0 {
		rto = max(minRTO, via.rtt.Timeout()+peerAckDelay)
	}
	// A second loss in a row is ordinary on a radio link; back off after that.
	return flow.Backoff(rto, max(via.timeouts-1, 0)+via.untimed/2)
}

func (via *path) stallProbeAt() time.Time {
	return via.ackedAt.Add(flow.Backoff(via.rto(), via.stalls))
}

func (via *path) sent(now time.Time, i index, size int, first bool) {
	via.flights = append(via.flights, flight{index: i, stamp: via.window.Sent(now, size), first: first})
}

func (via *path) acknowledged(now time.Time, spans []span) {
	if via.timeouts > 0 {
		via.untimed++
	}
	via.timeouts, via.ackedAt = 0, now

	covered := func(f flight) bool {
		return slices.ContainsFunc(spans, func(s span) bool { return s.first <= f.index && f.index < s.end })
	}
	newest := -1
	for n, f := range via.flights {
		// An answer that comes too soon for this copy was meant for an earlier one.
		if covered(f) && (f.first || now.Sub(f.stamp.At) >= via.rtt.Smoothed()/2) {
			newest = n
		}
	}
	if newest >= 0 && via.flights[newest].first {
		via.latest, via.untimed = now.Sub(via.flights[newest].stamp.At), 0
		via.rtt.Observe(via.latest)
		via.window.Observe(now, via.latest)
	}
	kept := via.flights[:0]
	for n, f := range via.flights {
		switch {
		case !covered(f):
			f.overtaken = f.overtaken || n < newest
			kept = append(kept, f)
		case n <= newest:
			via.window.Delivered(now, f.stamp)
		default:
			via.window.Lost(f.stamp) // says nothing about the rate
		}
	}
	via.flights = kept
}

// lossAt returns when the oldest flight counts as lost: soon if it was overtaken,
// leaving a little time for reordering, or else when the path has been silent too long.
func (s *Session) lossAt(via *path) time.Time {
	if len(via.flights) == 0 {
		return time.Time{}
	}
	oldest := via.flights[0]
	overdue := max(via.latest, via.rtt.Smoothed())*9/8 + ackDelay
	if oldest.overtaken {
		return oldest.stamp.At.Add(overdue)
	}
	timeout := flow.Latest(oldest.stamp.At, via.ackedAt).Add(via.rto())
	// The end of a burst should not wait out a slow path's timeout while a quick one stands idle.
	spare := func(other *path) bool { return len(other.flights) == 0 && via.outrunBy(other) }
	if via.working() && !s.out.hasData() && s.anyPath(spare) {
		return flow.Earliest(timeout, oldest.stamp.At.Add(overdue))
	}
	return timeout
}

// findLosses hands lost packets back to the sender, for any path to take.
func (s *Session) findLosses(now time.Time, via *path) {
	for reached(now, s.lossAt(via)) {
		lost := 1
		if !via.flights[0].overtaken {
			lost = len(via.flights)
			via.timeouts++
		}
		for _, f := range via.flights[:lost] {
			via.window.Lost(f.stamp)
			s.out.lose(f.index)
		}
		via.flights = via.flights[lost:]
	}
}
