package flight

import "time"

// Evidence is what happened on a path since it was last collected.
type Evidence struct {
	Link int
	// Heard is set if the shore answered. Asked counts requests since then, of which FirstAsk was the first.
	Heard        bool
	Asked        int
	FirstAsk     time.Time
	Unanswerable bool
	// RTT is the latest sample or 0, timed on a datagram of RTTBytes.
	RTT      time.Duration
	RTTBytes int
	// Acked and Lost count datagrams with data.
	Acked, Lost, AckedBytes int
	// Of the lost, Vanished were followed by no delivery at all, and Overflowed probably met our own full queue.
	Vanished, Overflowed int
	// Rate is the latest sample of the delivery rate in bytes a second, or 0.
	// If AppLimited, the sender had too little data for it to show the link's limit.
	Rate       float64
	AppLimited bool
	// DeliveredBefore is the bytes that had been acknowledged when the sampled
	// datagram left, and Delivered those acknowledged now. They mark round trips.
	DeliveredBefore, Delivered int64

	// The rest is the path's state when collected.
	Estimate RTT
	Timeout  time.Duration
	// Queueing is set if our own queue, or a reliable carrier's, is part of the round trip.
	Queueing    bool
	MaxDatagram int
}

// Collect returns and clears the evidence, if there is any.
func (p *Path) Collect(now time.Time) (Evidence, bool) {
	e := p.evidence
	if e == (Evidence{}) {
		return e, false
	}
	p.evidence = Evidence{}
	e.Link, e.Estimate, e.Timeout, e.MaxDatagram = p.Index, p.RTT, p.Timeout(), p.MaxDatagram()
	e.Queueing = p.Reliable && (p.inFlight > 0 || e.Acked > 0) || p.pressed(now.Add(-e.RTT))
	return e, true
}

// delivery samples the delivery rate as BBR does
// (draft-cheng-iccrg-delivery-rate-estimation).
type delivery struct {
	bytes int64
	// at is when bytes last grew; lastSentAt, when the datagram that made it grow was sent.
	at, lastSentAt time.Time
	// Datagrams sent before bytes reaches this say nothing of the link's limit.
	limitedUntil int64
}

func (d *delivery) record(now time.Time, s Stamp, e *Evidence) {
	d.bytes += int64(s.size)
	d.at, d.lastSentAt = now, s.SentAt
	// The longer of the two spans keeps bunched acknowledgements from inflating the rate.
	if span := max(now.Sub(s.before.at), s.SentAt.Sub(s.before.lastSentAt)); span > 0 {
		e.Rate = float64(d.bytes-s.before.bytes) / span.Seconds()
		e.AppLimited = s.before.bytes < s.before.limitedUntil
	}
	e.DeliveredBefore, e.Delivered = s.before.bytes, d.bytes
}
