package pluginside

import (
	"encoding/binary"
	"errors"
	"io"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const (
	clientID = "edgelinkd"
	// Greetings go at the path's timeout this many times, then back off.
	briskGreetings = 4
	maxGreetingGap = 10 * time.Second
	// After this long without an answer the shore may have been replaced, so what was known of it is dropped.
	forgetShoreAfter = 30 * time.Second
	// trialRounds ends a trial with a shore that keeps answering but never gives up a gap.
	// Release 2.9 is mistaken for one only if it loses this many untagged fillers in a row.
	trialRounds = 12
	// maxGreetingFillers bounds the numbers that unanswered v2 greetings use up.
	maxGreetingFillers = 8
)

var errUnbound = errors.New("the shore's replies are not bound to the epoch; turn on its epochBoundAuth, or turn off epoch_bound here")

// tagging is whether a shore wants header tags on DATA.
type tagging int

const (
	unknownTags tagging = iota
	tagged
	untagged
)

// greeting is the state of a stream that is opening. Each greeting is a HELLO
// and the oldest unconfirmed packet, and nothing else is sent until that is
// acknowledged, because a new session takes the first packet that it sees for the start.
//
// If the tagging is unknown a trial takes that packet's place. An ACK of a tagged
// filler proves nothing, since 2.9 acknowledges what it then fails to decrypt. So:
//
//	send base tagged and base+1 untagged    ACK base+1: untagged.  ACK base: go on.
//	send base+3 tagged and base+1 untagged  ACK base+1: untagged.  ACK base+3: tagged,
//	                                        for only 4.0 gives up the missing base+2.
type greeting struct {
	began, sentAt time.Time
	copies, size  int
	// rounds counts the answered greetings in a trial's second step.
	rounds   int
	answered bool
}

// reopen holds back data until the shore answers on path.
func (s *sender) reopen(now time.Time, path *flight.Path) {
	for _, p := range s.queue {
		p.forget()
	}
	s.path, s.open, s.greeting, s.silence = path, false, greeting{began: now}, silence{}
	if s.epoch == 0 || s.renumbers() {
		s.renew(now)
	}
}

// renew starts a new stream, with whatever the last one left unconfirmed. The
// higher epoch resets 4.0, the jump in numbers resets 2.9, and late ACKs fit neither.
func (s *sender) renew(now time.Time) {
	var parcels []*parcel
	for _, p := range s.queue {
		if p.forget(); p.parcel != nil {
			parcels = append(parcels, p.parcel)
		}
	}
	switch {
	case s.epoch != 0:
		s.base = s.next() + 4*window
	case s.options.Version == edgelink.V3: // The first kind of v2 must start at 0.
		var random [4]byte
		if _, err := io.ReadFull(s.entropy, random[:]); err != nil {
			panic(err)
		}
		s.base = binary.BigEndian.Uint32(random[:])
	}
	if s.epoch == 0 {
		s.forgetShore()
	}
	s.queue, s.again = nil, append(parcels, s.again...)
	s.identity, s.epoch = s.host.Identity(), max(s.epoch+1, uint64(max(s.host.Wall().UnixMilli(), 0)))
	s.open, s.greeting, s.silence = false, greeting{began: now}, silence{}
}

func (s *sender) forgetShore() {
	s.shore = shoreKind{}
	if s.options.Version == edgelink.V2 || s.options.Untagged {
		s.shore.tags = untagged
	} else if s.options.EpochBound {
		s.shore.tags = tagged
	}
}

func (s *sender) keepGreeting(now time.Time) time.Time {
	gap := func() time.Duration {
		timeout := s.timeout()
		return min(timeout<<min(max(s.greeting.copies-briskGreetings, 0), 8), max(maxGreetingGap, timeout))
	}
	if s.greeting.copies == 0 || now.Sub(s.greeting.sentAt) >= gap() {
		s.greet(now)
	}
	return s.greeting.sentAt.Add(gap())
}

func (s *sender) greet(now time.Time) {
	if s.options.Version == edgelink.V3 && now.Sub(s.greeting.began) >= forgetShoreAfter {
		s.forgetShore()
		s.renew(now)
	}
	g := &s.greeting
	s.hello(now)
	switch g.copies++; {
	case s.shore.native:
	case s.shore.tags == unknownTags:
		if g.answered {
			g.rounds, g.answered, g.copies = g.rounds+1, false, 1
		}
		if g.rounds == 0 {
			s.transmit(now, s.path, s.frame(nil, s.base, tagged))
		}
		s.transmit(now, s.path, s.frame(nil, s.base+1, untagged))
		if g.rounds > 0 {
			s.transmit(now, s.path, s.frame(nil, s.base+3, tagged))
		}
	default:
		sent := len(s.queue)
		if sent > 0 {
			s.transmit(now, s.path, s.frame(s.queue[0].parcel, s.base, s.shore.tags))
		}
		// The first kind of v2 does not answer a repeat. A second number is safe if the shore is of that kind, or no data is at stake.
		if sent == 0 || s.options.Version == edgelink.V2 && (s.shore.bare && sent < window || !s.holdsData() && sent < maxGreetingFillers) {
			s.transmit(now, s.path, s.frame(nil, s.number(nil).sequence, s.shore.tags))
		}
	}
}

func (s *sender) hello(now time.Time) {
	g := edgelink.Greeting{Version: s.options.Version, ClientID: clientID, Timestamp: s.host.Wall().UnixMilli()}
	if s.options.Version == edgelink.V3 {
		g.Epoch = s.epoch
	}
	if s.options.PrefersLean {
		g.Lean = 1
	}
	intro := introduction{Identity: s.identity, epoch: s.epoch, first: s.base, quiet: s.host.Pace().Quiet}
	build := func() []byte {
		g.Sealed = s.cipher.Seal(s.entropy, intro.bytes())
		return s.cipher.Frame(s.header(edgelink.Hello, s.base), g.Body(), 0)
	}
	datagram := build()
	if len(datagram) > s.path.MaxDatagram() {
		intro.Self = ""
		datagram = build()
	}
	s.greeting.sentAt, s.greeting.size, s.sentAt = now, len(datagram), now
	s.path.Asked(now)
	s.transmit(now, s.path, datagram)
}

// regreet tells a native shore where the stream is, at most once in a round trip.
func (s *sender) regreet(now time.Time) {
	if s.open && now.Sub(s.greeting.sentAt) >= s.path.RTT.Min {
		s.reopen(now, s.path)
	}
}

// judgeTrial takes a plugin's ACK during a trial, and reports whether the tagging is now known.
func (s *sender) judgeTrial(now time.Time, reply edgelink.Packet, through uint32) bool {
	g, end := &s.greeting, s.base+4
	switch step := through - s.base; {
	case step == 1:
		s.shore.tags = untagged
	case step == 3 && g.rounds > 0, step == 0 && (reply.Bound() || g.rounds >= trialRounds):
		s.shore.tags = tagged
	case step == 0:
		s.heardGreeting(now)
		if g.answered = true; g.rounds == 0 {
			s.greet(now)
		}
		return false
	default:
		return false
	}
	for s.base = through + 1; g.rounds > 0 && s.next() != end; {
		s.number(nil) // The trial's gaps must be filled.
	}
	return true
}

func (s *sender) heardGreeting(now time.Time) {
	var rtt time.Duration
	if g := s.greeting; g.copies == 1 && g.rounds == 0 { // Otherwise it cannot be told which copy was answered.
		rtt = since(g.sentAt, now)
	}
	s.path.Heard(rtt, s.greeting.size)
}

// opened lets data flow, beginning with all that the shore has not shown it has.
func (s *sender) opened(now time.Time) {
	s.heardGreeting(now)
	s.open = true
	for _, p := range s.queue {
		p.due, p.arrived = true, false
	}
	s.establish(&encoder{offsets: s.shore.native, envelopes: !s.shore.native && s.shore.tags == untagged})
}
