// Package picture keeps what a chart plotter would show, from a Signal K stream:
// own ship and the AIS targets heard lately. It has no clock; the caller passes the time.
package picture

import (
	"bytes"
	"container/list"
	"iter"
	"strconv"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/aishub"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// ownLife is how long own ship's readings, and the input itself, count as live.
// Instruments report about every second.
const ownLife = 10 * time.Second

// Picture is for one goroutine. Call Expire before reading it.
type Picture struct {
	maxTargets int
	maxAge     time.Duration

	own     Target
	targets map[uint32]*list.Element
	heard   list.List // of *Target, least lately heard first

	started, fedAt   time.Time
	deltas           uint64
	expired, evicted uint64
}

// New makes a picture of at most maxTargets, each forgotten after maxAge of silence.
func New(now time.Time, maxTargets int, maxAge time.Duration) *Picture {
	return &Picture{
		maxTargets: maxTargets, maxAge: maxAge, started: now,
		own:     Target{Section: aishub.OwnShip, life: ownLife},
		targets: map[uint32]*list.Element{},
	}
}

// Apply takes in a delta, and returns the target or own ship that it reported on, if any.
func (p *Picture) Apply(now time.Time, self string, d delta.Delta) *Target {
	p.deltas++
	p.fedAt = now
	context := d.Context()
	mmsi := mmsiOf(context)
	if len(context) == 0 || string(context) == self || string(context) == "vessels.self" {
		if mmsi != 0 {
			p.own.item.MMSI = mmsi
		}
		reported := p.own.update(now, d)
		// Our transponder's reports may have come in before we knew our own number.
		p.remove(p.own.MMSI())
		if !reported {
			return nil
		}
		return &p.own
	}
	section := sectionOf(context, mmsi)
	if section == "" || mmsi == p.own.MMSI() {
		return nil
	}
	t := p.Target(mmsi)
	known := t != nil
	if !known {
		t = &Target{Section: section, life: p.maxAge, item: Item{MMSI: mmsi}}
	}
	if !t.update(now, d) {
		return nil
	}
	if known {
		p.heard.MoveToBack(p.targets[mmsi])
		return t
	}
	if len(p.targets) >= p.maxTargets {
		p.remove(p.oldest().MMSI())
		p.evicted++
	}
	p.targets[mmsi] = p.heard.PushBack(t)
	return t
}

// mmsiOf returns the number that a context ends in, or 0.
func mmsiOf(context []byte) uint32 {
	_, digits, found := bytes.Cut(context, []byte(":mmsi:"))
	if !found {
		return 0
	}
	return parseMMSI(string(digits))
}

func parseMMSI(digits string) uint32 {
	mmsi, err := strconv.ParseUint(digits, 10, 30)
	if err != nil {
		return 0
	}
	return uint32(mmsi)
}

// sectionOf returns where a context belongs, or "" if it is no AIS target.
func sectionOf(context []byte, mmsi uint32) aishub.Section {
	if mmsi == 0 {
		return ""
	}
	switch group, _, _ := bytes.Cut(context, []byte(".")); string(group) {
	case "vessels", "aircraft", "sar":
		return aishub.Vessels
	case "shore":
		return aishub.BaseStations
	case "atons":
		// Signal K's NMEA 0183 parser files base stations here. Their MMSIs start with 00.
		if mmsi < 10_000_000 {
			return aishub.BaseStations
		}
		return aishub.Atons
	}
	return ""
}

// Expire forgets the targets that have been silent for too long.
func (p *Picture) Expire(now time.Time) {
	for len(p.targets) > 0 && now.Sub(p.oldest().heardAt) >= p.maxAge {
		p.remove(p.oldest().MMSI())
		p.expired++
	}
}

func (p *Picture) oldest() *Target { return p.heard.Front().Value.(*Target) }

func (p *Picture) remove(mmsi uint32) {
	if e := p.targets[mmsi]; e != nil {
		p.heard.Remove(e)
		delete(p.targets, mmsi)
	}
}

// Own is own ship, of which nothing may be known yet.
func (p *Picture) Own() *Target { return &p.own }

// Len is the number of targets.
func (p *Picture) Len() int { return len(p.targets) }

// Target returns a target, or nil.
func (p *Picture) Target(mmsi uint32) *Target {
	if e := p.targets[mmsi]; e != nil {
		return e.Value.(*Target)
	}
	return nil
}

// Targets yields the targets, most lately heard first.
func (p *Picture) Targets() iter.Seq[*Target] {
	return func(yield func(*Target) bool) {
		for e := p.heard.Back(); e != nil; e = e.Prev() {
			if !yield(e.Value.(*Target)) {
				return
			}
		}
	}
}

// Fed reports whether deltas are arriving.
func (p *Picture) Fed(now time.Time) bool { return p.deltas > 0 && now.Sub(p.fedAt) < ownLife }

// Fix reports whether own position is live. It is nil if there has never been one.
func (p *Picture) Fix(now time.Time) *bool {
	if p.own.motion[latitude].at.IsZero() {
		return nil
	}
	return new(p.own.live(now, latitude) != nil)
}

// Stats is the picture's statistics, as a phone gets them.
type Stats struct {
	Uptime       int64  `json:"uptime"`
	Deltas       uint64 `json:"deltas"`
	Vessels      int    `json:"vessels"`
	BaseStations int    `json:"base_stations"`
	Atons        int    `json:"atons"`
	Expired      uint64 `json:"expired"`
	Evicted      uint64 `json:"evicted"`
}

// Stats counts what the picture holds and has seen.
func (p *Picture) Stats(now time.Time) Stats {
	s := Stats{Uptime: int64(now.Sub(p.started) / time.Second), Deltas: p.deltas, Expired: p.expired, Evicted: p.evicted}
	for t := range p.Targets() {
		switch t.Section {
		case aishub.Vessels:
			s.Vessels++
		case aishub.BaseStations:
			s.BaseStations++
		default:
			s.Atons++
		}
	}
	return s
}
