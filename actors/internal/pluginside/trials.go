package pluginside

import (
	"hash/crc32"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
)

const (
	// No packet names its key, so a stranger's is tried with each. This bounds the work that junk can cause.
	maxFailedTrialsPerSecond = 100_000
	// maxSourceTrialsPerSecond keeps one address's junk from using up the trials that a fleet's other boats need.
	maxSourceTrialsPerSecond = maxFailedTrialsPerSecond / 5
	sourceBuckets            = 1024
)

// trials counts the keys tried in vain in the current second.
type trials struct {
	second   time.Time
	failed   int
	bySource [sourceBuckets]int
}

func (t *trials) advance(now time.Time) {
	if now.Sub(t.second) >= time.Second {
		*t = trials{second: now}
	}
}

// source is a peer's counter. One IPv6 subscriber has a whole /64.
func (t *trials) source(peer pipe.Peer) *int {
	address := peer.Endpoint.Addr.Addr()
	bytes := address.As16()
	if address.Is6() {
		clear(bytes[8:])
	}
	return &t.bySource[crc32.ChecksumIEEE(bytes[:])%sourceBuckets]
}

// allow reports whether a search may start. One that has started runs to its end.
func (t *trials) allow(peer pipe.Peer) bool {
	return t.failed < maxFailedTrialsPerSecond && *t.source(peer) < maxSourceTrialsPerSecond
}

func (t *trials) charge(peer pipe.Peer, failed int) {
	t.failed += failed
	*t.source(peer) += failed
}
