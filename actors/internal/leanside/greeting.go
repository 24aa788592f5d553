package leanside

import (
	"errors"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

const (
	// A new handshake replaces the keys daily, and long before the nonces could run out.
	rekeyAfterTime    = 24 * time.Hour
	rekeyAfterPackets = 1 << 30
	// An initiation is repeated unchanged for this long, so that a slow answer to any copy counts.
	greetingLifetime = 30 * time.Second
	// greetingGap keeps refusals, which anyone on the path can forge, from costing much.
	greetingGap = 250 * time.Millisecond
	// greetingRetry is for when there is no hurry: an old session works, or the carrier repairs.
	greetingRetry = 10 * time.Second
)

// Why a shore may refuse a vessel.
var (
	ErrKeyRefused  = errors.New("the shore does not know this key; copy the same key file to both ends")
	ErrLeanRefused = errors.New("the shore does not accept lean; allow it there, or choose another protocol")
)

type greeting struct {
	initiator      *lean.Initiator
	identity       pipe.Identity
	madeAt, sentAt time.Time
	copies         int
}

// needsSession reports whether a handshake on l should replace the session.
func (s *Sender) needsSession(now time.Time, l *link) bool {
	return !s.speaks(l) || now.Sub(s.session.began) >= rekeyAfterTime || s.session.Sealer.Next() >= rekeyAfterPackets
}

// keepSession greets on the lead link when there is no usable session or it is
// due to be replaced. One that is only old carries on until the new one is made.
func (s *Sender) keepSession(now time.Time) time.Time {
	l := s.lead()
	if l == nil || !s.needsSession(now, l) {
		return time.Time{}
	}
	retry := max(l.Timeout(), greetingGap)
	if s.speaks(l) || l.Reliable {
		retry = max(retry, greetingRetry)
	}
	due := l.greeting.sentAt.Add(greetingGap)
	if l.greeting.initiator != nil && l.greeting.identity == s.host.Identity() {
		due = l.greeting.sentAt.Add(retry)
	}
	if runtime.Due(due, now) {
		s.greet(now, l)
		due = now.Add(retry)
	}
	return due
}

func (s *Sender) greet(now time.Time, l *link) {
	g := &l.greeting
	if identity := s.host.Identity(); g.initiator == nil || g.identity != identity || now.Sub(g.madeAt) > greetingLifetime {
		initiator, err := lean.Initiate(s.secret, lean.Hello(identity), s.entropy)
		if err != nil {
			panic(err) // The identity was checked when it was set.
		}
		*g = greeting{initiator: initiator, identity: identity, madeAt: now}
	} else if now.Sub(g.sentAt) < greetingGap {
		return
	}
	g.sentAt = now
	g.copies++
	l.Asked(now)
	s.host.Transmit(l.Path, pipe.Datagram{Data: g.initiator.Datagram(), Lane: messages.Alarm, Perishable: true})
}

func (s *Sender) responded(now time.Time, l *link, datagram []byte) bool {
	g := l.greeting
	if g.initiator == nil {
		return false
	}
	agreed, err := g.initiator.Finish(datagram)
	if err != nil {
		return false
	}
	l.greeting.initiator = nil
	var rtt time.Duration
	if g.copies == 1 { // Which copy was answered cannot be told.
		rtt = max(now.Sub(g.sentAt), time.Microsecond)
	} else {
		l.Untimed()
	}
	l.Heard(rtt, len(g.initiator.Datagram()))
	// On a standby link the answer only shows health: it may come from another shore.
	if lead := s.lead(); lead != nil && lead != l || !s.needsSession(now, l) {
		return true
	}
	for _, other := range s.links {
		if s.session != nil {
			s.Abandon(now, other.Path)
		}
		other.foreign, other.recovery, other.tails = false, recovery{}, [len(other.tails)]lean.Tail{}
	}
	s.session = &session{Session: agreed, identity: g.identity, began: now}
	s.host.Established(pipe.Session{Protocol: Protocol, Encoder: &encoder{}, TraceSeed: agreed.Seed})
	s.ask(now, l, nil) // The shore believes in the session only once it has a packet of it.
	return true
}

func (s *Sender) refused(now time.Time, l *link, datagram []byte) bool {
	reason, tail, err := lean.ParseRefusal(datagram)
	greeted := l.greeting.initiator != nil && lean.TailOf(l.greeting.initiator.Datagram()) == tail
	switch {
	case err != nil || tail == lean.Tail{}:
		return false
	case reason == lean.UnknownKey && greeted:
		s.host.Refused(l.Path, ErrKeyRefused)
	case reason == lean.VersionRefused && greeted:
		s.host.Refused(l.Path, ErrLeanRefused)
	case reason != lean.UnknownSession || !slices.Contains(l.tails[:], tail):
		return false
	case !l.foreign:
		l.foreign = true
		s.Abandon(now, l.Path)
		s.greet(now, l)
		// Only the lead link makes sessions, and it may be idle. If the session lives after all, l's answer says so.
		if lead := s.lead(); lead != nil && lead != l && s.speaks(lead) {
			s.ask(now, lead, nil)
			s.ask(now, l, nil)
		}
	}
	return true
}
