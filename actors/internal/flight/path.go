// Package flight is the retransmit queue's ledger of what is in flight on each
// link. Every dialect keeps its books here, and so gets the same pacing and
// timers, and gives the same evidence to the congestion controller and the
// health monitors.
package flight

import (
	"time"

	"github.com/edgelinkd/edgelinkd/messages"
)

const (
	// Credit is how many datagrams of each lane a reliable link may hold.
	Credit = 16
	// overhead is the IPv4 and UDP headers, which take the link's time too.
	overhead = 28
	// burst is how far the pacer lets sending run ahead, so that timers need not be exact.
	burst = 4 * time.Millisecond
	// maxLead is how many bytes urgent data may run ahead of the pacer, and so of a rate limit.
	maxLead = 4200
	// On a slow link a datagram is kept to this much sending time, so that an alarm can pass.
	maxSerialisation = 750 * time.Millisecond
	maxDrain         = 20 * time.Second
	// slowest is 2.4 kbit/s, in bytes: what an unmeasured link is taken to carry at least.
	slowest = 300
	// lossMemory is how long a path counts as lossy after a loss.
	lossMemory = 30 * time.Second
)

// Allowance is the congestion controller's limit for a path.
type Allowance struct {
	// Rate is in bytes a second.
	Rate float64
	// Window is the most bytes in flight.
	Window int
	// Bandwidth is the best rate seen lately, or 0 if it is unknown.
	Bandwidth float64
	// Measured is set once Bandwidth is the link's limit, not merely all that was asked of it.
	Measured bool
}

// InitialAllowance holds until a round trip has been timed.
var InitialAllowance = Allowance{Rate: 16_000, Window: 4200}

// Path is one link as a sender sees it.
type Path struct {
	Index int
	// Reliable paths repair loss and pace by themselves.
	Reliable bool
	// Copies lists the lanes whose data also goes on this path, besides its own route.
	Copies [messages.Lanes]bool
	// Watched is set if another link could take over, so that a failure should be noticed at once.
	Watched bool
	// Held counts each lane's datagrams that a reliable link has not yet taken.
	Held      [messages.Lanes]int
	Allowance Allowance
	RTT       RTT

	size     sizeSearch
	inFlight int
	// queued is the bytes that the link still had to send at queuedAt, going by its bandwidth.
	queued   int
	queuedAt time.Time
	nextSend time.Time
	lastLoss time.Time
	// run is the bytes sent since the sender was last idle; pressedAt, when it was last long enough to build a queue.
	run       int
	pressedAt time.Time
	// slowStart is set if the path has answered, but too late for the first timeout or to be timed.
	slowStart bool
	delivery  delivery
	evidence  Evidence
}

// NewPath makes the ledger of a link that takes datagrams of up to maxDatagram bytes.
func NewPath(index, maxDatagram int, reliable bool) *Path {
	return &Path{Index: index, Reliable: reliable, Allowance: InitialAllowance, size: sizeSearch{limit: maxDatagram, current: maxDatagram}}
}

// MaxDatagram is the largest datagram to send now.
func (p *Path) MaxDatagram() int {
	if a := p.Allowance; a.Measured && !p.Reliable {
		return min(p.size.current, max(minDatagram, int(min(a.Bandwidth, 1e6)*maxSerialisation.Seconds())))
	}
	return p.size.current
}

// HasCredit reports whether the link can hold another datagram of a lane.
func (p *Path) HasCredit(lane messages.Lane) bool { return !p.Reliable || p.Held[lane] < Credit }

// InFlight is the bytes sent and neither acknowledged nor lost.
func (p *Path) InFlight() int { return p.inFlight }

// Lossy reports whether the path has lost data lately.
func (p *Path) Lossy(now time.Time) bool {
	return !p.lastLoss.IsZero() && now.Sub(p.lastLoss) < lossMemory
}

// Ready reports whether data may be sent now. If not, retry is when the pacer
// allows it, or zero if an acknowledgement must come first. Probes and repairs
// after a timeout need not ask.
func (p *Path) Ready(now time.Time) (ready bool, retry time.Time) {
	return p.ready(now, p.Allowance.Window, p.nextSend)
}

// ReadyForUrgent is Ready for an alarm or a redundant copy. One waits for neither
// the pacer nor a full window, but a storm of them does.
func (p *Path) ReadyForUrgent(now time.Time) (ready bool, retry time.Time) {
	lead := time.Duration(maxLead / p.Allowance.Rate * float64(time.Second))
	return p.ready(now, p.Allowance.Window+p.MaxDatagram(), p.nextSend.Add(-lead))
}

func (p *Path) ready(now time.Time, window int, turn time.Time) (ready bool, retry time.Time) {
	switch {
	case p.inFlight >= window:
		return false, time.Time{}
	case turn.After(now.Add(burst)):
		return false, turn.Add(-burst / 2)
	}
	return true, time.Time{}
}

// Idle says that the sender has nothing more for this path, so that the low
// rate which follows is not taken for the link's limit.
func (p *Path) Idle() {
	if p.inFlight < p.Allowance.Window {
		p.run, p.delivery.limitedUntil = 0, p.delivery.bytes+int64(p.inFlight)+1
	}
}

// Stamp is a datagram's entry in the ledger. Settle each exactly once: by Acked, Lost or Forget.
type Stamp struct {
	SentAt time.Time
	size   int
	before delivery
}

// Sent enters a datagram that carries data.
func (p *Path) Sent(now time.Time, size int) Stamp {
	if p.inFlight == 0 {
		p.delivery.at, p.delivery.lastSentAt = now, now
	}
	p.size.sent(size)
	size += overhead
	p.inFlight += size
	if p.run = min(p.run+size, p.Allowance.Window); 2*p.run > p.Allowance.Window {
		p.pressedAt = now
	}
	gone := min(now.Sub(p.queuedAt).Seconds()*p.Allowance.Bandwidth, float64(p.queued))
	p.queued, p.queuedAt = min(p.queued-int(gone)+size, p.inFlight), now
	if p.nextSend.Before(now) {
		p.nextSend = now
	}
	p.nextSend = p.nextSend.Add(time.Duration(float64(size) / p.Allowance.Rate * float64(time.Second)))
	return Stamp{SentAt: now, size: size, before: p.delivery}
}

// Acked settles a datagram that arrived.
func (p *Path) Acked(now time.Time, s Stamp) {
	p.inFlight -= s.size
	p.size.arrived(s.size - overhead)
	p.evidence.Acked++
	p.evidence.AckedBytes += s.size
	p.delivery.record(now, s, &p.evidence)
}

// Lost settles a datagram that did not.
func (p *Path) Lost(now time.Time, s Stamp) {
	p.inFlight -= s.size
	p.lastLoss = now
	p.size.lost(now, s.size-overhead)
	p.evidence.Lost++
	switch queue := p.RTT.Latest - p.RTT.Min; {
	case p.delivery.bytes == s.before.bytes:
		p.evidence.Vanished++
	case p.pressed(s.SentAt) && (!p.Allowance.Measured || queue > p.RTT.Min/4+slack):
		p.evidence.Overflowed++
	}
}

// pressed reports whether a datagram sent at some time may have met a queue of our own making.
func (p *Path) pressed(sentAt time.Time) bool {
	return !p.pressedAt.IsZero() && sentAt.Sub(p.pressedAt) <= p.RTT.Latest
}

// Forget settles a datagram whose fate will never be known.
func (p *Path) Forget(s Stamp) { p.inFlight -= s.size }

// Untimed says that the path has answered one of several copies of a request.
func (p *Path) Untimed() { p.slowStart = true }

// Asked notes that something was sent which the shore answers at once.
// If such requests go unanswered, the health monitor declares the link down.
func (p *Path) Asked(now time.Time) {
	if p.evidence.Asked++; p.evidence.Asked == 1 {
		p.evidence.FirstAsk = now
	}
}

// Heard notes a fresh, authentic answer on this path. rtt is 0 if it cannot be
// timed; else size is the bytes of the datagram that it answers.
func (p *Path) Heard(rtt time.Duration, size int) {
	p.evidence.Heard, p.evidence.Asked = true, 0
	p.size.heard = true
	if rtt > 0 {
		p.RTT.sample(rtt)
		p.size.arrived(size)
		p.evidence.RTT, p.evidence.RTTBytes = rtt, size+overhead
	}
}

// Unanswerable says that the dialect has no replies at all, as v1 has not, so
// that the link's health stays unknown and it is used regardless.
func (p *Path) Unanswerable() { p.evidence.Unanswerable = true }

// Timeout is how long a prompt answer may take, with the time that the data
// last sent needs to leave a slow link.
func (p *Path) Timeout() time.Duration {
	if p.slowStart && p.RTT.Smoothed == 0 {
		return slowStartTimeout
	}
	// Unmeasured, the bandwidth is only a lower bound; but a link with a short round trip cannot be very slow.
	limit, bandwidth := 16*p.RTT.Min, max(p.Allowance.Bandwidth, slowest)
	if p.Allowance.Measured {
		limit, bandwidth = maxDrain, p.Allowance.Bandwidth
	}
	sending := time.Duration(float64(min(p.queued, p.inFlight)) / bandwidth * float64(time.Second))
	return max(p.RTT.timeout(), p.RTT.Min+min(sending, limit))
}
