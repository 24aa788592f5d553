package session

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/aisble/picture"
	"github.com/edgelinkd/edgelinkd/wire/aishub"
)

const (
	// A compass reports ten times a second, which would leave the targets no room.
	ownInterval   = time.Second
	statsInterval = 5 * time.Second
)

// events is what the phones have not been told yet.
type events struct {
	queue  []uint32 // MMSIs, each once, longest waiting first
	queued map[uint32]bool

	ownChanged       bool
	ownDue, statsDue time.Time
	// turn rotates among own ship, targets and statistics, so that none starves on a slow link.
	turn int
}

type event struct {
	Type string  `json:"type"`
	Time float64 `json:"ts"`
	Data any     `json:"data"`
}

// Changed says that the picture has news of a target or of own ship.
func (s *Session) Changed(now time.Time, t *picture.Target) {
	e := &s.events
	switch {
	case t.Section == aishub.OwnShip:
		e.ownChanged = true
	case !s.wantsTarget(now, t):
	case e.queued[t.MMSI()]:
		s.counts.Dropped++
	default:
		if e.queued == nil {
			e.queued = map[uint32]bool{}
		}
		e.queue, e.queued[t.MMSI()] = append(e.queue, t.MMSI()), true
		// Sweeping only once half are gone keeps it cheap.
		if len(e.queue) > 2*s.picture.Len() {
			e.queue = slices.DeleteFunc(e.queue, s.outlived)
		}
	}
}

// outlived reports whether a queued target has left the picture, and if so unmarks and counts it.
func (s *Session) outlived(mmsi uint32) bool {
	if s.picture.Target(mmsi) != nil {
		return false
	}
	delete(s.events.queued, mmsi)
	s.counts.Dropped++
	return true
}

func (s *Session) wants(section aishub.Section) bool {
	return slices.ContainsFunc(s.phones, func(p *phone) bool { return p.wants[section] })
}

func (s *Session) wantsTarget(now time.Time, t *picture.Target) bool {
	return slices.ContainsFunc(s.phones, func(p *phone) bool { return p.wants[t.Section] && p.shows(now, s.picture.Own(), t) })
}

func (s *Session) nextEvent(t Time) (event, bool) {
	sources := [...]func(time.Time) (aishub.Section, any){s.ownEvent, s.targetEvent, s.statsEvent}
	for range sources {
		section, data := sources[s.events.turn](t.Now)
		if s.events.turn = (s.events.turn + 1) % len(sources); data != nil {
			return event{section.Event(), t.unix(), data}, true
		}
	}
	return event{}, false
}

func (s *Session) ownEvent(now time.Time) (aishub.Section, any) {
	e := &s.events
	if !e.ownChanged || now.Before(e.ownDue) || !s.wants(aishub.OwnShip) {
		return "", nil
	}
	e.ownChanged, e.ownDue = false, now.Add(ownInterval)
	return aishub.OwnShip, s.picture.Own().Item(now)
}

func (s *Session) targetEvent(now time.Time) (aishub.Section, any) {
	for e := &s.events; len(e.queue) > 0; {
		mmsi := e.queue[0]
		if e.queue = e.queue[1:]; s.outlived(mmsi) {
			continue
		}
		delete(e.queued, mmsi)
		if t := s.picture.Target(mmsi); s.wantsTarget(now, t) {
			return t.Section, t.Item(now)
		}
	}
	return "", nil
}

func (s *Session) statsEvent(now time.Time) (aishub.Section, any) {
	if now.Before(s.events.statsDue) || !s.wants(aishub.Stats) {
		return "", nil
	}
	s.events.statsDue = now.Add(statsInterval)
	return aishub.Stats, s.picture.Stats(now)
}

// nextEventAt is when an event that is held back by its interval may go, or the zero time.
func (s *Session) nextEventAt() (at time.Time) {
	e := &s.events
	if s.wants(aishub.Stats) {
		at = e.statsDue
	}
	if e.ownChanged && s.wants(aishub.OwnShip) && (at.IsZero() || e.ownDue.Before(at)) {
		at = e.ownDue
	}
	return at
}
