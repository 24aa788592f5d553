package signalkio

import (
	"cmp"
	"maps"
	"slices"

	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// maxTableBytes holds a few boats and about a thousand AIS targets with their metadata.
	maxTableBytes = 16 << 20
	// maxSenders is above the number of sessions that a shore keeps.
	maxSenders = 4096
	// idleSeconds is how long a server keeps a silent context, by default.
	idleSeconds = 3600
)

// table is the latest values: what the server should show.
type table struct {
	senders map[string]*sender
	slots   map[slotKey]*slot
	// owed is the slots where the server may differ.
	owed           map[slotKey]*slot
	size, maxBytes int
	// count numbers arrivals, vessels and epochs. clock is seconds of running time.
	count uint64
	clock int64
}

// sender is a vessel, and the spool that it now sends from.
type sender struct {
	Number uint64 `json:"number"`
	Epoch  uint64 `json:"epoch"`
	Spool  uint64 `json:"spool"`
	Run    uint64 `json:"run"`
	Self   string `json:"self"`
	Seen   int64  `json:"seen"`
	// The highest offsets forgotten, in vessels' own contexts and in others.
	// An unknown path below them may have been superseded, and is taken to be.
	OwnFloor   uint64 `json:"ownFloor"`
	OtherFloor uint64 `json:"otherFloor"`
}

func (s *sender) floor(own bool) *uint64 {
	if own {
		return &s.OwnFloor
	}
	return &s.OtherFloor
}

func newTable() *table {
	return &table{senders: map[string]*sender{}, slots: map[slotKey]*slot{}, owed: map[slotKey]*slot{}, maxBytes: maxTableBytes}
}

func (t *table) next() uint64 {
	t.count++
	return t.count
}

// senderOf notes a batch's arrival.
func (t *table) senderOf(b *messages.Batch) *sender {
	s := t.senders[b.Vessel]
	if s == nil {
		if len(t.senders) >= maxSenders {
			delete(t.senders, slices.MinFunc(slices.Collect(maps.Keys(t.senders)), func(a, b string) int {
				return cmp.Or(cmp.Compare(t.senders[a].Seen, t.senders[b].Seen), cmp.Compare(a, b))
			}))
		}
		s = &sender{Number: t.next(), Seen: t.clock}
		t.senders[b.Vessel] = s
	}
	if s.Epoch == 0 || b.Spool != s.Spool || b.Run < s.Run {
		s.Epoch, s.OwnFloor, s.OtherFloor = t.next(), 0, 0
	}
	if t.clock-s.Seen >= idleSeconds {
		// The server has dropped the vessel, with its name and all else that it says only once.
		for _, slot := range t.slots {
			if slot.Context == b.Self {
				t.owe(slot, func(part) bool { return true })
			}
		}
	}
	s.Spool, s.Run, s.Self, s.Seen = b.Spool, b.Run, b.Self, t.clock
	return s
}

func (t *table) owe(s *slot, owed func(part) bool) {
	for i, p := range s.Parts {
		s.Parts[i].owed = p.owed || owed(p)
	}
	t.owed[s.slotKey] = s
}

// supersededWhole spares most backlog the cost of being taken apart.
func (t *table) supersededWhole(d delta.Delta, context string, r rank) bool {
	for v := range d.Values() {
		s := t.slots[slotKey{context, string(v.Path), v.Meta}]
		if s == nil || s.merges() || !s.hasNewer(string(v.Source), r) {
			return false
		}
	}
	return true
}

// take records an entry, and reports whether writing it as it is leaves the
// server right. If not, whatever is new in it is owed. If it will be written
// regardless, so is whatever it will overwrite.
func (t *table) take(from *sender, context string, h header, e entry, r rank, regardless bool) bool {
	parts := partsOf(e, h, r)
	if len(parts) == 0 {
		return false
	}
	key, own := slotKey{context, e.path, e.meta}, context == from.Self
	s := t.slots[key]
	if s == nil {
		if r.Offset < *from.floor(own) {
			return false
		}
		s = &slot{slotKey: key}
		t.slots[key] = s
	} else {
		t.size -= s.size()
	}
	current, changed := true, false
	for _, p := range parts {
		if s.hasNewer(p.Name, r) {
			current = false
			continue
		}
		onTop := s.put(p)
		current, changed = current && (onTop || s.merges()), true
	}
	if changed {
		s.Own, s.Arrival, s.Seen = s.Own || own, t.next(), t.clock
	}
	if !current && (changed || regardless) {
		t.owe(s, func(p part) bool { return s.merges() || p.Name == h.Source })
	}
	if t.size += s.size(); t.size > t.maxBytes {
		t.evict()
	}
	return current
}

// evict forgets an eighth of the table: what has been still for longest, and vessels' own data last.
func (t *table) evict() {
	byEpoch := map[uint64]*sender{}
	for _, from := range t.senders {
		byEpoch[from.Epoch] = from
	}
	slots := byArrival(t.slots)
	for _, own := range []bool{false, true} {
		for _, s := range slots {
			if s.Own != own || t.size <= t.maxBytes/8*7 {
				continue
			}
			for _, p := range s.Parts {
				if from := byEpoch[p.Rank.Epoch]; from != nil {
					floor := from.floor(s.Context == from.Self)
					*floor = max(*floor, p.Rank.Offset)
				}
			}
			t.size -= s.size()
			delete(t.slots, s.slotKey)
			delete(t.owed, s.slotKey)
		}
	}
}

func byArrival(slots map[slotKey]*slot) []*slot {
	return slices.SortedFunc(maps.Values(slots), func(a, b *slot) int { return cmp.Compare(a.Arrival, b.Arrival) })
}

// settle returns the frames that are owed, and takes them to be written.
func (t *table) settle() []frame {
	var frames []frame
	for _, s := range byArrival(t.owed) {
		frames = append(frames, s.frame(false))
		for i := range s.Parts {
			s.Parts[i].owed = false
		}
	}
	clear(t.owed)
	return frames
}

// current returns all that an empty server should be given: the vessels, and
// the targets that it would not yet have dropped.
func (t *table) current() []frame {
	alive := map[string]bool{}
	for _, s := range t.slots {
		alive[s.Context] = alive[s.Context] || s.Own || t.clock-s.Seen < idleSeconds
	}
	var frames []frame
	for _, s := range byArrival(t.slots) {
		if alive[s.Context] {
			frames = append(frames, s.frame(true))
		}
	}
	return frames
}
