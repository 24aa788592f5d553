package messages

import (
	"bytes"
	"iter"

	"go.opentelemetry.io/otel/trace"
)

// Lane is a class of data. Order is kept within a lane, not between lanes.
type Lane uint8

// The lanes, most urgent first.
const (
	Alarm Lane = iota
	Live
	Backlog
)

// Lanes is the number of lanes.
const Lanes = 3

func (l Lane) String() string { return [Lanes]string{"alarm", "live", "backlog"}[l] }

// Range is the spool offsets from First up to, and not including, End.
type Range struct{ First, End uint64 }

// Batch is deltas from one vessel, as the journal holds them.
//
// Spool and an offset identify a delta, and of two deltas of one spool the
// higher offset is the newer. There is one exception: if a later batch has a
// lower Run, the vessel's state folder was rolled back, and that batch is newer
// than all before it. A plugin has no spool: Spool is 0, there are no Offsets,
// the lane is Live, and the journal's order is all that is known.
type Batch struct {
	// Position is the batch's place in the journal. It rises, with gaps; a relayed
	// batch may be followed by a Preview at the same place.
	Position uint64
	// Vessel names the sender: its name in the fleet, or else its own context.
	// It is a peer's text, to be escaped wherever it is used.
	Vessel string
	// Self is the sender's own context.
	Self string
	Lane Lane
	// Spool identifies the sender's spool; Run is its first offset since it was last opened.
	Spool, Run uint64
	// Offsets has one offset for each line, rising, except in a Preview, where they may repeat.
	Offsets []Range
	// Superseded holds the offsets, if any, of deltas that came by a relay after
	// newer ones. Whatever their offsets, they are older than all the others.
	Superseded []Range
	// Preview marks thinned copies sent over a costly link. The originals follow
	// later, so an output that keeps history skips these.
	Preview bool
	// Fingerprint identifies a plugin's payload. It is 0 from a lean vessel.
	Fingerprint uint64
	// Lines is the deltas as compact JSON, each ending in a newline. Do not change it.
	Lines []byte
	// Span is the trace that the batch belongs to, if it is sampled.
	Span trace.SpanContext
}

// Deltas yields each delta's offset, or 0 if it has none, and its line without the newline.
func (b Batch) Deltas() iter.Seq2[uint64, []byte] {
	return func(yield func(uint64, []byte) bool) {
		var run Range
		runs := b.Offsets
		for line := range bytes.Lines(b.Lines) {
			if run.First == run.End && len(runs) > 0 {
				run, runs = runs[0], runs[1:]
			}
			var offset uint64
			if run.First < run.End {
				offset = run.First
				run.First++
			}
			if !yield(offset, bytes.TrimSuffix(line, []byte("\n"))) {
				return
			}
		}
	}
}

// Count is the number of deltas.
func (b Batch) Count() int { return bytes.Count(b.Lines, []byte("\n")) }
