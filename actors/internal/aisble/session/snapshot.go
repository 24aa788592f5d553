package session

import (
	"cmp"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/aisble/picture"
	"github.com/edgelinkd/edgelinkd/wire/aishub"
)

// chunkItems keeps a chunk near a kilobyte, since a reply waits for the chunk ahead of it.
const chunkItems = 6

// snapshot fixes which targets it holds when it is asked for, so that its totals
// stay true, but describes each only when its turn comes.
type snapshot struct {
	id        uint32
	device    string
	sections  []aishub.Section // still to send
	targets   map[aishub.Section][]*picture.Target
	begun     bool
	abandoned bool
	seq       int
}

type chunk struct {
	ID      uint32         `json:"snapshot_id"`
	Section aishub.Section `json:"section"`
	Seq     int            `json:"seq"`
	More    bool           `json:"more"`
	Item    any            `json:"item,omitempty"`
	Items   []picture.Item `json:"items,omitzero"`
}

func newSnapshot(now time.Time, id uint32, from *picture.Picture, p *phone, c aishub.Command) *snapshot {
	s := &snapshot{id: id, device: p.device, targets: map[aishub.Section][]*picture.Target{}}
	s.sections = slices.DeleteFunc(aishub.Sections(), func(section aishub.Section) bool {
		return len(c.Include) > 0 && !slices.Contains(c.Include, section)
	})
	own := from.Own()
	nearestFirst := slices.SortedStableFunc(from.Targets(), func(a, b *picture.Target) int {
		return cmp.Compare(own.Range(now, a), own.Range(now, b))
	})
	for _, t := range nearestFirst {
		full := t.Section == aishub.Vessels && c.MaxVessels != nil && len(s.targets[t.Section]) >= *c.MaxVessels
		if !full && p.shows(now, own, t) {
			s.targets[t.Section] = append(s.targets[t.Section], t)
		}
	}
	return s
}

func (s *snapshot) next(now time.Time, from *picture.Picture) message {
	if !s.begun {
		s.begun = true
		totals := object{}
		for _, section := range s.sections {
			if totals[string(section)] = len(s.targets[section]); section == aishub.OwnShip || section == aishub.Stats {
				totals[string(section)] = 1
			}
		}
		return message{aishub.SnapshotBegin, object{"snapshot_id": s.id, "sections": s.sections, "total_objects": totals}}
	}
	if len(s.sections) == 0 || s.abandoned {
		return message{aishub.SnapshotEnd, object{"snapshot_id": s.id, "ok": len(s.sections) == 0}}
	}
	s.seq++
	c := chunk{ID: s.id, Section: s.sections[0], Seq: s.seq}
	switch c.Section {
	case aishub.OwnShip:
		c.Item = from.Own().Item(now)
	case aishub.Stats:
		c.Item = from.Stats(now)
	default:
		rest := s.targets[c.Section]
		c.Items = make([]picture.Item, min(len(rest), chunkItems))
		for i := range c.Items {
			c.Items[i] = rest[i].Item(now)
		}
		s.targets[c.Section], c.More = rest[len(c.Items):], len(rest) > len(c.Items)
	}
	if !c.More {
		s.sections = s.sections[1:]
	}
	return message{aishub.SnapshotChunk, c}
}
