package carriertest

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

// Line is one direction of a link. A test may change its impairments at any time.
type Line struct {
	Down              bool
	Loss, Duplication float64
	// Each packet takes Delay and a random part of Jitter, which reorders.
	Delay, Jitter time.Duration
	// Rate, if set, is in bytes a second with IP and UDP headers. Buffer, or 4 s, of that may queue.
	Rate   int
	Buffer time.Duration

	// Packets counts those offered, Overflows those that the buffer refused, and
	// Queued sums the time that they waited.
	Packets, Overflows int
	Queued             time.Duration

	busyUntil time.Time
	underway  []arrival
}

type arrival struct {
	at     time.Time
	packet []byte
}

// Send offers a packet to the line.
func (l *Line) Send(now time.Time, random *rand.Rand, packet []byte) {
	l.Packets++
	wait := max(l.busyUntil.Sub(now), 0)
	if wait > cmp.Or(l.Buffer, 4*time.Second) {
		l.Overflows++
		return
	}
	l.Queued += wait
	if l.Rate > 0 {
		wait += time.Duration(len(packet)+28) * time.Second / time.Duration(l.Rate)
		l.busyUntil = now.Add(wait)
	}
	for again := !l.Down && random.Float64() >= l.Loss; again; again = random.Float64() < l.Duplication {
		at := now.Add(wait + l.Delay + time.Duration(random.Float64()*float64(l.Jitter)))
		i := len(l.underway)
		for i > 0 && l.underway[i-1].at.After(at) {
			i--
		}
		l.underway = slices.Insert(l.underway, i, arrival{at, packet})
	}
}

// Next returns when the next packet arrives, or the zero time.
func (l *Line) Next() time.Time {
	if len(l.underway) == 0 {
		return time.Time{}
	}
	return l.underway[0].at
}

// Take returns a packet that has arrived, or nil.
func (l *Line) Take(now time.Time) []byte {
	if len(l.underway) == 0 || l.underway[0].at.After(now) {
		return nil
	}
	packet := l.underway[0].packet
	l.underway = l.underway[1:]
	return packet
}
