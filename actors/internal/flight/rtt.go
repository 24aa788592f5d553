package flight

import "time"

const (
	// These are RFC 6298's, for a path that has never answered, and one whose handshake timed out.
	initialTimeout, slowStartTimeout = time.Second, 3 * time.Second
	// slack covers scheduling at both ends.
	slack = 30 * time.Millisecond
)

// RTT estimates the round-trip time as RFC 9002 does. All is zero until a sample.
type RTT struct {
	Latest, Smoothed, Variation, Min time.Duration
}

func (r *RTT) sample(rtt time.Duration) {
	r.Latest = rtt
	if r.Smoothed == 0 {
		r.Smoothed, r.Variation, r.Min = rtt, rtt/4, rtt
		return
	}
	r.Min = min(r.Min, rtt)
	r.Variation = (3*r.Variation + (r.Smoothed - rtt).Abs()) / 4
	r.Smoothed = (7*r.Smoothed + rtt) / 8
}

func (r *RTT) timeout() time.Duration {
	if r.Smoothed == 0 {
		return initialTimeout
	}
	return r.Smoothed + max(4*r.Variation, r.Smoothed/8) + slack
}
