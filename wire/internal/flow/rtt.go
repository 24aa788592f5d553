// Package flow holds what Airhook and NCP leave to the sender: when to give up
// waiting for an answer, and how fast to send. It reads no clock.
package flow

import "time"

// MaxWait is the longest that backing off stretches a timeout, and so the
// longest that a link which has come back stays unnoticed.
const MaxWait = 15 * time.Second

// RTT estimates a round trip as RFC 6298 does. The zero value has no sample.
type RTT struct {
	smoothed, variation time.Duration
}

// Observe adds a sample.
func (r *RTT) Observe(sample time.Duration) {
	sample = max(sample, time.Microsecond)
	if r.smoothed == 0 {
		r.smoothed, r.variation = sample, sample/2
		return
	}
	r.variation += ((r.smoothed - sample).Abs() - r.variation) / 4
	r.smoothed += (sample - r.smoothed) / 8
}

// Smoothed returns the estimate, or 0 before the first sample.
func (r *RTT) Smoothed() time.Duration { return r.smoothed }

// Timeout returns how long an answer may take. It keeps a margin even on a
// perfectly steady link, where the variation decays to nothing.
func (r *RTT) Timeout() time.Duration {
	return r.smoothed + max(4*r.variation, r.smoothed/2)
}

// Backoff doubles wait the given number of times, up to MaxWait.
func Backoff(wait time.Duration, doublings int) time.Duration {
	return max(wait, min(wait<<min(max(doublings, 0), 8), MaxWait))
}

// Earliest returns the earlier of two deadlines, of which a zero one means never.
func Earliest(a, b time.Time) time.Time {
	if a.IsZero() || (!b.IsZero() && b.Before(a)) {
		return b
	}
	return a
}

// Latest returns the later of two times.
func Latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
