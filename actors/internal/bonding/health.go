package bonding

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Thresholds say when a link has failed, and when it may be used again.
type Thresholds struct {
	// RTT, if 0, is 500 ms or three times the link's shortest, whichever is more.
	RTT  time.Duration
	Loss float64
	// DownAfter is how long requests go unanswered before the link is down.
	DownAfter time.Duration
	// FailbackDelay is how long a failed link must stay healthy. It doubles each time the link fails again soon.
	FailbackDelay time.Duration
}

// Edge Link's defaults and hysteresis.
const (
	defaultRTT     = 500 * time.Millisecond
	rttHysteresis  = 0.8
	lossHysteresis = 0.5
)

const (
	// A link has stalled once this many requests in a row are unanswered, for at least minStall.
	stallRequests = 3
	minStall      = 1500 * time.Millisecond
	// This many data packets lost in a row fail a link whose probes still pass.
	dataLossRun = 8
	// Loss is weighed over about this long, or this many packets.
	lossHorizon, lossPackets = time.Minute, 400
	// A failure within flapWindow of recovering doubles the failback delay, up to maxFlaps times.
	flapWindow, maxFlaps = 10 * time.Minute, 4
	// A wanted link is probed after an eighth of the time that it has been bad, within these bounds.
	minProbeGap, maxProbeGap = time.Second, time.Minute
	// A recovering link must answer this many probes, spread over its failback delay.
	recoveryProbes = 15
)

// role is what the supervisor wants of a link, and so how it is probed.
type role string

const (
	active  role = "active"
	standby role = "standby"
	wanted  role = "wanted"
	silent  role = "silent"
)

// health judges one link by its real traffic, and by probes when there is none.
type health struct {
	Thresholds
	keepalive, standbyProbe time.Duration // 0 is never

	role         role
	state        status.LinkState
	reason       string
	unanswerable bool

	timeout                      time.Duration
	waitingSince, asked, heardAt time.Time
	unanswered                   int
	probes                       int // how many of the unanswered requests are our own

	estimate flight.RTT
	// rtts holds the latest rounds' samples. Their least is judged, so that neither a spike nor our own queue fails a link.
	rtts        [5]time.Duration
	roundBegan  time.Time
	sent, lost  float64
	weighedAt   time.Time
	dataLossRun int
	// gapEndsAt excuses what a silence lost. Silences are judged by their length instead.
	gapEndsAt time.Time

	// badSince is when the link was last up.
	badSince, goodSince, recoveredAt time.Time
	flaps                            int
}

func (h *health) setRole(r role) {
	h.role = r
	if r == silent || r == standby && h.standbyProbe == 0 {
		// Nothing will be learnt, and old news must not pose as health.
		h.waitingSince, h.unanswered, h.probes, h.heardAt = time.Time{}, 0, 0, time.Time{}
		if h.state != status.LinkDown {
			h.state, h.reason = status.LinkUnknown, ""
		}
	}
}

func (h *health) observe(now time.Time, e flight.Evidence) {
	// This goes by the old timeout, which a late answer has not yet stretched.
	wasSilent := h.unanswered > stallRequests && now.Sub(h.waitingSince) > stallRequests*h.timeout
	h.timeout, h.estimate = e.Timeout, e.Estimate
	h.unanswerable = h.unanswerable || e.Unanswerable
	if e.Heard {
		h.heard(now, wasSilent)
	}
	if e.RTT > 0 && !e.Queueing {
		h.timed(now, e.RTT)
	}
	if e.Asked > 0 && h.role != silent {
		h.waitingSince, h.asked = cmp.Or(h.waitingSince, e.FirstAsk), now
		h.unanswered += e.Asked
	}
	if now.Before(h.gapEndsAt) {
		e.Lost, e.Vanished, e.Overflowed = 0, 0, 0
	}
	lost := e.Lost - e.Overflowed
	h.weigh(now, e.Acked+lost, lost)
	if h.dataLossRun += e.Vanished; e.Acked > 0 {
		h.dataLossRun = 0
	}
}

// heard ends a wait. Only now is it known whether unanswered probes were losses or a silence.
func (h *health) heard(now time.Time, wasSilent bool) {
	missed := max(h.probes-1, 0)
	if h.state == status.LinkDown || h.state == status.LinkStalled {
		// What an outage lost says nothing of the link that has returned.
		h.sent, h.lost, h.rtts, h.dataLossRun, missed = 0, 0, [len(h.rtts)]time.Duration{}, 0, 0
		h.state = status.LinkDegraded
	}
	if wasSilent {
		h.gapEndsAt, missed = now.Add(h.timeout), 0 // Its lost data comes to light only now.
	}
	if h.probes > 0 {
		h.weigh(now, 1+missed, missed)
	}
	h.heardAt, h.waitingSince, h.unanswered, h.probes = now, time.Time{}, 0, 0
}

// timed keeps one sample of each round trip, since a single spike delays every request in flight.
func (h *health) timed(now time.Time, rtt time.Duration) {
	if now.Add(-rtt).Before(h.roundBegan) {
		h.rtts[0] = min(h.rtts[0], rtt)
		return
	}
	copy(h.rtts[1:], h.rtts[:])
	h.rtts[0], h.roundBegan = rtt, now
}

// cannotSend stalls a link at once: with no interface or route there is nothing to wait for.
func (h *health) cannotSend(now time.Time) {
	if h.state != status.LinkDown && !h.unanswerable && h.role != silent {
		h.fail(now, status.LinkStalled, "no reply")
	}
}

func (h *health) weigh(now time.Time, sent, lost int) {
	if sent == 0 {
		return
	}
	horizon, packets := lossHorizon, float64(lossPackets)
	if h.role != active {
		horizon, packets = horizon/4, recoveryProbes // A few probes must be able to outweigh much data.
	}
	keep := min(math.Exp(-now.Sub(h.weighedAt).Seconds()/horizon.Seconds()), packets/(h.sent+1))
	h.sent, h.lost, h.weighedAt = h.sent*keep+float64(sent), h.lost*keep+float64(lost), now
}

func (h *health) rttLimit() time.Duration { return cmp.Or(h.RTT, max(defaultRTT, 3*h.estimate.Min)) }

// fault says what is wrong with a link that answers, or "".
func (h *health) fault() string {
	rttLimit, lossLimit, lost := h.rttLimit(), h.Loss, h.lost
	if h.state == status.LinkDegraded {
		rttLimit, lossLimit = time.Duration(float64(rttLimit)*rttHysteresis), lossLimit*lossHysteresis
	} else {
		lost -= math.Sqrt(lost) + 1 // A few losses among a few packets prove nothing.
	}
	switch rtt := slices.Min(h.rtts[:]); {
	case h.dataLossRun >= dataLossRun:
		return "answers probes but loses data"
	case lost > lossLimit*h.sent:
		return fmt.Sprintf("loses more than %.3g%% of packets", 100*lossLimit)
	case rtt > rttLimit:
		return fmt.Sprintf("round trip is above %s", rttLimit.Round(time.Millisecond))
	}
	return ""
}

// judge updates the state, and returns when time alone will change it.
func (h *health) judge(now time.Time) time.Time {
	if h.state == status.LinkDown || h.unanswerable || h.role == silent {
		return time.Time{}
	}
	var stallAt, downAt time.Time
	if h.unanswered >= stallRequests {
		stallAt = h.waitingSince.Add(max(minStall, stallRequests*h.timeout))
		downAt = h.waitingSince.Add(max(h.DownAfter, 2*stallRequests*h.timeout))
	}
	switch fault := h.fault(); {
	case runtime.Due(downAt, now):
		h.fail(now, status.LinkDown, "no reply")
		return time.Time{}
	case runtime.Due(stallAt, now) || h.state == status.LinkStalled:
		h.fail(now, status.LinkStalled, "no reply")
		return downAt
	case fault != "":
		h.fail(now, status.LinkDegraded, fault)
		if h.role != active {
			h.dataLossRun = 0 // Only data could clear it, so the failback delay must do.
		}
	case h.state == status.LinkDegraded:
		h.goodSince, h.reason = cmp.Or(h.goodSince, now), "recovering"
		recoverAt := h.goodSince.Add(h.FailbackDelay << h.flaps)
		if !runtime.Due(recoverAt, now) {
			return runtime.Earliest(stallAt, recoverAt)
		}
		if h.role != wanted || h.unanswered == 0 {
			h.state, h.reason, h.recoveredAt, h.badSince = status.LinkUp, "", now, time.Time{}
		}
	case !h.heardAt.IsZero():
		h.state = status.LinkUp
	}
	return stallAt
}

func (h *health) fail(now time.Time, state status.LinkState, reason string) {
	if h.state == status.LinkUp {
		if h.flaps = min(h.flaps+1, maxFlaps); now.Sub(h.recoveredAt) > flapWindow {
			h.flaps = 0
		}
	}
	h.state, h.reason, h.badSince, h.goodSince = state, reason, cmp.Or(h.badSince, now), time.Time{}
}

// probeAt is when the link should next be probed, or zero.
func (h *health) probeAt() time.Time {
	last := h.asked
	if h.heardAt.After(last) {
		last = h.heardAt
	}
	idle := h.keepalive
	if h.role == standby {
		idle = h.standbyProbe
	}
	backoff := func(since time.Time) time.Duration {
		return min(max(last.Sub(since)/8, minProbeGap, h.timeout), maxProbeGap)
	}
	switch {
	case h.role == silent || h.role == "" || h.unanswerable || h.role == standby && idle == 0:
		return time.Time{}
	case h.state == status.LinkDown && h.role == standby:
		return last.Add(idle)
	case h.state == status.LinkDown:
		return last.Add(backoff(cmp.Or(h.waitingSince, h.badSince)))
	case h.unanswered > 0:
		// A little after the sender's own timeout, whose request serves as well.
		return h.asked.Add(h.timeout * 5 / 4)
	case h.heardAt.IsZero():
		return h.asked.Add(minProbeGap) // Long past, if it was never asked.
	case h.role == wanted && h.goodSince.IsZero():
		return last.Add(backoff(h.badSince))
	case h.role == wanted:
		return last.Add(max(h.FailbackDelay<<h.flaps/recoveryProbes, h.timeout))
	case idle == 0:
		return time.Time{}
	}
	return last.Add(idle)
}

// probed notes that a probe was called for.
func (h *health) probed(now time.Time) {
	h.probes, h.asked = h.probes+1, now
}

// figures fills in what is known.
func (h *health) figures(l *status.Link) {
	l.State, l.Reason, l.RTTMS, l.JitterMS, l.Loss, l.Quality = h.state, h.reason, nil, nil, nil, nil
	switch {
	case h.state == status.LinkDown || h.state == status.LinkStalled:
		l.Quality = new(0.0)
	case h.estimate.Smoothed > 0 && h.sent > 0 && h.state != status.LinkUnknown:
		loss := h.lost / h.sent
		l.RTTMS, l.JitterMS = status.Milliseconds(h.estimate.Smoothed), status.Milliseconds(h.estimate.Variation)
		l.Loss, l.Quality = &loss, new(status.Quality(h.estimate.Smoothed, h.rttLimit(), loss))
	}
}
