package flight

import "time"

const (
	// minDatagram still holds a handshake, and passes any IP link.
	minDatagram = 256
	// Random loss of 20% takes this many large datagrams in a row once in 3,000 tries.
	blackHoleLosses = 5
	firstSizeRetry  = time.Minute
	maxSizeRetry    = time.Hour
)

// smallerSizes fit under IPv6's minimum MTU, IPv4's, and anything.
var smallerSizes = [...]int{1200, 512, minDatagram}

// sizeSearch finds out that large datagrams vanish while small ones pass, and
// later tries the full size again.
type sizeSearch struct {
	limit, current int
	// losses counts datagrams lost in a row that are all above the same smaller size.
	losses, smallestLost int
	// heard is set if anything got through since the first of them, so that it is no outage.
	heard bool
	// filled is set if a datagram since the last trial was nearly as large as allowed. If not, more room would gain nothing.
	filled  bool
	retryAt time.Time
	backoff time.Duration
}

// below is the next size down from size, or 0.
func below(size int) int {
	for _, smaller := range smallerSizes {
		if smaller < size {
			return smaller
		}
	}
	return 0
}

func (s *sizeSearch) sent(size int) { s.filled = s.filled || 4*size > 3*s.current }

func (s *sizeSearch) arrived(size int) {
	if size > below(s.smallestLost) {
		s.losses = 0
	}
	if size > s.current {
		s.current = s.limit
	}
}

func (s *sizeSearch) lost(now time.Time, size int) {
	if size <= minDatagram || size > s.current {
		return
	}
	if s.losses++; s.losses == 1 {
		s.smallestLost, s.heard = size, false
	}
	s.smallestLost = min(s.smallestLost, size)
	if s.losses >= blackHoleLosses && s.heard {
		s.current, s.losses, s.backoff = below(s.smallestLost), 0, firstSizeRetry
		s.retryAt = now.Add(s.backoff)
	}
}

// SizeProbe returns the size to which a probe should be padded, to learn whether
// full datagrams pass again, or 0 if that is not due. Its answer goes to Heard.
func (p *Path) SizeProbe(now time.Time) int {
	s := &p.size
	if s.current == s.limit || !s.filled || now.Before(s.retryAt) {
		return 0
	}
	s.backoff, s.filled = min(2*s.backoff, maxSizeRetry), false
	s.retryAt = now.Add(s.backoff)
	return s.limit
}
