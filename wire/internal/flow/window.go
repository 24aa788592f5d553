package flow

import (
	"slices"
	"time"
)

const (
	// rateRounds is how many busy round trips the best delivery rate is remembered for.
	rateRounds = 8
	// growthRounds without a fifth more rate end the doubling.
	growthRounds = 3
	// probeEvery-th round trip asks for more, to notice a link that has widened.
	probeEvery = 4
	// The shortest round trip is measured anew, with the queue drained, once both
	// have passed. Draining costs a fraction of two round trips.
	drainAfter, drainAfterRounds = 10 * time.Second, 32
	// ackAllowance covers the time for which a receiver gathers acknowledgements.
	ackAllowance = 25 * time.Millisecond
	// firstPackets may be sent before anything is known about the link.
	firstPackets = 4
	// timerSlack is how late a timer may fire without costing throughput.
	timerSlack = 4 * time.Millisecond
)

// Window is a congestion window with pacing. It follows the link's best recent
// delivery rate and its shortest round trip, as BBR does, and ignores loss:
// radio links lose packets at any load, while overload shows as a rate that
// stops growing. The queue that it builds is about half a round trip and two packets.
type Window struct {
	packet   int // bytes in a full packet
	inFlight int
	nextSend time.Time

	delivered   int64     // bytes, ever
	deliveredAt time.Time // when that last grew
	leftAt      time.Time // when the packet that made it grow was sent
	idleUntil   int64     // samples understate the link until delivered passes this

	rates     [rateRounds]float64 // bytes a second
	round     int                 // counts only round trips that had enough to send
	roundEnds int64
	plateau   float64 // the rate when it last grew by a fifth
	flat      int     // rounds since then

	shortest      time.Duration
	shortestAt    time.Time
	shortestRound int
	drainRounds   int // left of the current drain
	drainShortest time.Duration
}

// Stamp records the state of a Window as a packet leaves.
type Stamp struct {
	At          time.Time
	size        int
	delivered   int64
	deliveredAt time.Time
	leftAt      time.Time
	idle        bool
}

// NewWindow returns the window of an unknown link with packets of up to the given size.
func NewWindow(packet int) Window { return Window{packet: packet} }

// Open reports whether there is room for a packet, which should wait for NextSend.
func (w *Window) Open() bool { return w.inFlight < w.size() }

// NextSend returns the time before which pacing allows no packet.
func (w *Window) NextSend() time.Time { return w.nextSend }

// Ready reports whether a packet may leave now.
func (w *Window) Ready(now time.Time) bool { return w.Open() && !now.Before(w.nextSend) }

// Idle notes that the sender has run out of data, so that the low rate which
// follows is not held against the link.
func (w *Window) Idle() {
	if w.Open() {
		w.idleUntil = w.delivered + int64(w.inFlight) + 1
	}
}

// Sent accounts for a packet. Its Stamp must come back to Delivered or Lost.
func (w *Window) Sent(now time.Time, size int) Stamp {
	if w.inFlight == 0 {
		w.deliveredAt, w.leftAt = now, now
	}
	w.inFlight += size
	if rate := w.rate(); rate > 0 {
		pace, _ := w.gains()
		perByte := float64(time.Second) / (rate * pace)
		burst := timerSlack + time.Duration(perByte*float64(w.packet))
		w.nextSend = Latest(w.nextSend, now.Add(-burst)).Add(time.Duration(perByte * float64(size)))
	}
	return Stamp{now, size, w.delivered, w.deliveredAt, w.leftAt, w.delivered < w.idleUntil}
}

// Lost takes a packet out of flight.
func (w *Window) Lost(s Stamp) { w.inFlight -= s.size }

// Delivered takes a packet out of flight and learns the link's rate from it.
func (w *Window) Delivered(now time.Time, s Stamp) {
	w.inFlight -= s.size
	w.delivered += int64(s.size)
	w.deliveredAt, w.leftAt = now, s.At
	if s.delivered >= w.roundEnds {
		w.roundEnds = w.delivered
		w.endRound(now, s.idle)
	}
	// Bunched acknowledgements must not suggest more than was sent in that time.
	took := max(now.Sub(s.deliveredAt), s.At.Sub(s.leftAt), w.shortest, time.Microsecond)
	best := &w.rates[w.round%rateRounds]
	*best = max(*best, float64(w.delivered-s.delivered)/took.Seconds())
}

// Observe adds a sample of the round trip.
func (w *Window) Observe(now time.Time, rtt time.Duration) {
	rtt = max(rtt, time.Microsecond)
	if w.shortest == 0 || rtt <= w.shortest {
		w.shortest, w.shortestAt, w.shortestRound = rtt, now, w.round
	}
	if w.drainShortest == 0 || rtt < w.drainShortest {
		w.drainShortest = rtt
	}
}

func (w *Window) endRound(now time.Time, idle bool) {
	if w.drainRounds > 0 {
		if w.drainRounds--; w.drainRounds == 0 && w.drainShortest > 0 {
			w.shortest, w.shortestAt, w.shortestRound = w.drainShortest, now, w.round
		}
		return
	}
	if idle {
		return
	}
	if rate := slices.Max(w.rates[:]); rate > w.plateau*1.2 {
		w.plateau, w.flat = rate, 0
	} else {
		w.plateau, w.flat = min(w.plateau, rate), w.flat+1
	}
	w.round++
	w.rates[w.round%rateRounds] = 0
	if now.Sub(w.shortestAt) > drainAfter && w.round-w.shortestRound > drainAfterRounds {
		w.drainRounds, w.drainShortest = 2, 0
	}
}

// rate returns the link's bytes a second, or 0 while that is unknown.
func (w *Window) rate() float64 {
	if w.shortest == 0 {
		return 0
	}
	rate := slices.Max(w.rates[:])
	if w.round < growthRounds { // a trickle so far says nothing about the link
		return max(rate, float64(w.packet)/w.shortest.Seconds())
	}
	return rate
}

// gains returns the factors on the rate for pacing and for the window. Both stay
// above 1 when cruising, because lost packets use the link without being delivered.
func (w *Window) gains() (pace, window float64) {
	switch {
	case w.drainRounds > 0:
		return 1, 0.75
	case w.flat < growthRounds:
		return 2.5, 2
	case w.round%probeEvery == 0:
		return 1.4, 1.5
	default:
		return 1.1, 1.25
	}
}

func (w *Window) size() int {
	rate := w.rate()
	if rate == 0 {
		return firstPackets * w.packet
	}
	_, gain := w.gains()
	bytes := rate * gain * w.shortest.Seconds()
	if w.drainRounds == 0 {
		// One packet more keeps a link busy whose round trip holds less than that.
		bytes += rate*ackAllowance.Seconds() + float64(w.packet)
	}
	return int(min(max(bytes, 1), 1<<30))
}
