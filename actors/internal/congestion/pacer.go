package congestion

import (
	"cmp"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
)

// The pacer models a link as BBR does, by its best recent delivery rate and its
// shortest round trip, and steers by the queue that it sees above that round trip:
//
//	no queue      send a quarter faster, for as long as that raises the rate
//	some queue    send at the rate
//	long queue    send a quarter slower
//
// Neither a long round trip nor loss alone is a signal, so a satellite or a poor radio
// link is filled like any other.
const (
	startupGain = 2.5
	probeGain   = 1.25
	drainGain   = 0.75
	// bandwidthRounds is how many round trips the best rate is remembered for.
	bandwidthRounds = 10
	// The rate has stopped growing after this many rounds without 10% more.
	flatRounds = 3
	// A link that drops instead of queueing is then probed only this often.
	probeEveryRounds = 6
	// A queue that this many rounds of draining did not shorten is a longer path instead.
	maxDrainRounds = 6
	// Probing makes up for random loss of up to this share.
	maxLossAllowance = 0.3
	// More loss than this, together with a queue, is our own doing.
	swampedLoss = 0.5
	// A long first round trip may mean a slow link, so the first window is then small.
	slowRTT           = 300 * time.Millisecond
	fastInitialWindow = 14_000
	// Unused, the window grows no further than lazy acknowledgements need.
	maxIdleWindow = 48_000
	// maxWindow keeps the packets in flight within lean's replay window.
	maxWindow = 10 << 20
	minRate   = 100
	// crawling is a delay above the shortest round trip that only a full link explains.
	crawling = 2 * time.Second
	// jitterAllowance is the least queue that is told apart from scheduling noise.
	jitterAllowance = 15 * time.Millisecond
)

// pacer is one link's congestion control.
type pacer struct {
	limit float64 // configured bytes a second, or 0

	rates    [bandwidthRounds]float64
	round    int
	roundEnd int64
	filled   bool // the round has a sample that shows the link's limit
	measured bool
	best     float64
	flat     int
	draining int

	baseRTT time.Duration
	// roundRTT is the shortest round trip in the last round and in this one, less its own sending time.
	roundRTT    [2]time.Duration
	loss        float64
	idleWindow  int
	maxDatagram int
}

func (p *pacer) bandwidth() float64 { return slices.Max(p.rates[:]) }

func (p *pacer) observe(e flight.Evidence) {
	p.maxDatagram = e.MaxDatagram
	if e.RTT > 0 {
		p.observeRTT(e.RTT, e.RTTBytes)
	}
	if count := e.Acked + e.Lost; count > 0 {
		weight := min(float64(count)/64, 1)
		p.loss += weight * (float64(e.Lost)/float64(count) - p.loss)
	}
	if e.Rate == 0 {
		return
	}
	if p.swamped(e) {
		p.rates, p.measured, e.AppLimited = [bandwidthRounds]float64{}, true, false
	}
	if !e.AppLimited || e.Rate > p.bandwidth() {
		slot := &p.rates[p.round%bandwidthRounds]
		*slot = max(*slot, e.Rate)
	}
	p.filled = p.filled || !e.AppLimited
	// On a very slow link one round of probing would be half a minute of queue.
	p.measured = p.measured || !e.AppLimited && e.RTT > p.baseRTT+crawling
	// A full window needs this help only to outgrow random loss; otherwise it would overshoot.
	if (e.AppLimited || p.loss > 0) && !p.measured && !p.longQueue() {
		p.idleWindow = max(p.idleWindow, min(flight.InitialAllowance.Window+2*e.AckedBytes, maxIdleWindow))
	}
	if e.DeliveredBefore >= p.roundEnd {
		p.roundEnd = e.Delivered
		p.endRound()
	}
}

// swamped reports whether the link has become far slower than is remembered, as when LTE
// falls back or a plan is throttled. Waiting for the memory to fade would flood it for minutes.
func (p *pacer) swamped(e flight.Evidence) bool {
	if e.RTT == 0 || e.Rate > p.bandwidth()/2 {
		return false
	}
	queue := e.RTT - p.sendingTime(e.RTTBytes) - p.baseRTT
	return queue > crawling && !e.AppLimited || queue > 2*p.shortQueue() && p.loss > swampedLoss
}

func (p *pacer) observeRTT(rtt time.Duration, size int) {
	if p.baseRTT == 0 {
		p.idleWindow = flight.InitialAllowance.Window
		if rtt < slowRTT {
			p.idleWindow = fastInitialWindow
		}
		p.rates[p.round%bandwidthRounds] = max(p.bandwidth(), float64(size)/rtt.Seconds())
	}
	p.baseRTT = min(cmp.Or(p.baseRTT, rtt), rtt)
	rtt = max(rtt-p.sendingTime(size), p.baseRTT)
	p.roundRTT[1] = min(cmp.Or(p.roundRTT[1], rtt), rtt)
}

func (p *pacer) sendingTime(size int) time.Duration {
	return time.Duration(float64(size) / max(p.bandwidth(), minRate) * float64(time.Second))
}

// queue is the delay above the shortest round trip. Taking a round's least sample ignores jitter.
func (p *pacer) queue() time.Duration {
	return max(cmp.Or(p.roundRTT[1], p.roundRTT[0])-p.baseRTT, 0)
}

func (p *pacer) longQueue() bool { return p.queue() > 2*p.shortQueue() }

func (p *pacer) shortQueue() time.Duration { return max(p.baseRTT/8, jitterAllowance) }

func (p *pacer) endRound() {
	if p.filled {
		bandwidth := p.bandwidth()
		if p.flat++; bandwidth > 1.1*p.best {
			p.best, p.flat = bandwidth, 0
		}
		p.best = min(p.best, bandwidth)
		p.measured = p.measured || p.flat >= flatRounds || p.longQueue()
		p.round++
		p.rates[p.round%bandwidthRounds] = 0
	}
	if p.draining++; !p.longQueue() {
		p.draining = 0
	} else if p.draining > maxDrainRounds {
		p.baseRTT, p.draining = p.baseRTT+p.queue(), 0
	}
	p.filled, p.roundRTT = false, [2]time.Duration{cmp.Or(p.roundRTT[1], p.roundRTT[0])}
}

func (p *pacer) gain() float64 {
	switch {
	case !p.measured:
		return startupGain
	case p.longQueue():
		return drainGain
	case p.queue() > p.shortQueue() || p.flat >= flatRounds && p.flat%probeEveryRounds != 0:
		return 1
	}
	return probeGain / (1 - min(p.loss, maxLossAllowance))
}

func (p *pacer) allowance() flight.Allowance {
	a := flight.InitialAllowance
	if p.baseRTT > 0 {
		a.Bandwidth, a.Measured = p.bandwidth(), p.measured
		a.Rate = max(p.gain()*a.Bandwidth, minRate)
		// The allowance for jitter keeps a very short path from being held back by scheduling.
		inFlight := min(a.Bandwidth*(p.baseRTT+jitterAllowance).Seconds(), maxWindow/startupGain)
		if p.measured {
			// A few datagrams more keep answers coming through a loss, if the link is fast enough to hold them.
			a.Window = int(2*inFlight + min(max(a.Bandwidth/2, float64(p.maxDatagram)), float64(4*p.maxDatagram)))
		} else {
			a.Window = max(int(startupGain*inFlight), p.idleWindow)
			a.Rate = max(a.Rate, 2*float64(p.idleWindow)/p.baseRTT.Seconds())
		}
	}
	if p.limit > 0 {
		a.Rate = min(a.Rate, p.limit)
	}
	return a
}
