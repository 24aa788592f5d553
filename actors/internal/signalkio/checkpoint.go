package signalkio

import (
	"encoding/json"
	"errors"
	"slices"

	"github.com/edgelinkd/edgelinkd/internal/store"
)

const checkpointVersion = 1

// bookmark is the State that an output commits with its place.
type bookmark struct {
	Version int `json:"version"`
	// Lineage is random, and ties a checkpoint to this journal.
	Lineage string `json:"lineage"`
	// Keep is the earliest position that the journal was asked to keep.
	Keep uint64 `json:"keep"`
}

// checkpoint is the table, as of a position in the journal.
type checkpoint struct {
	Version  int                `json:"version"`
	Lineage  string             `json:"lineage"`
	Position uint64             `json:"position"`
	Count    uint64             `json:"count"`
	Clock    int64              `json:"clock"`
	Senders  map[string]*sender `json:"senders"`
	Slots    []*slot            `json:"slots"`
}

var errOtherJournal = errors.New("it belongs to another journal")

func encodeCheckpoint(t *table, lineage string, position uint64) []byte {
	text, _ := json.Marshal(checkpoint{checkpointVersion, lineage, position, t.count, t.clock, t.senders, byArrival(t.slots)}) // plain fields always marshal
	return text
}

func decodeCheckpoint(text []byte, lineage string) (*table, uint64, error) {
	var c checkpoint
	switch err := json.Unmarshal(text, &c); {
	case c.Version > checkpointVersion:
		return nil, 0, store.ErrVersion
	case err != nil || slices.ContainsFunc(c.Slots, func(s *slot) bool { return s == nil || len(s.Parts) == 0 }):
		return nil, 0, store.ErrDamaged
	case c.Lineage != lineage:
		return nil, 0, errOtherJournal
	}
	t := newTable()
	t.count, t.clock = c.Count, c.Clock
	for name, s := range c.Senders {
		if s != nil {
			t.senders[name] = s
		}
	}
	for _, s := range c.Slots {
		t.slots[s.slotKey] = s
		t.size += s.size()
	}
	return t, c.Position, nil
}
