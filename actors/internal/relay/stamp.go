// Package relay feeds what a shore receives to a vessel connection of the same daemon.
//
// A relayed delta gets a new place in a new spool, which would make an old value
// look like the newest. So it travels with a stamp as its first member:
//
//	{"$relay":"o1f2e3d4c9a8b7c6d","context":…
//
// The letter is its kind, and each eight digits after that are a shore that it has
// passed. A shore drops a delta that bears its own mark, so nothing goes round
// twice, and takes the stamp off for every output but another relay.
package relay

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	stampStart, stampEnd = `{"$relay":"`, `",`
	markSize             = 8
	// maxHops bounds a stamp, and ends a loop whose shores keep losing their state folders.
	maxHops = 16
)

// The kinds of relayed delta.
const (
	live    = 'l'
	old     = 'o'
	preview = 'p'
)

// stamped is a line, taken apart. One that has no stamp is live and has no marks.
type stamped struct {
	kind  byte
	marks []byte
	// members is the delta after its opening brace.
	members []byte
}

func unstamp(line []byte) stamped {
	rest, found := bytes.CutPrefix(line, []byte(stampStart))
	if found {
		stamp, members, _ := bytes.Cut(rest, []byte(stampEnd))
		if len(stamp)%markSize == 1 && len(members) > 0 && bytes.IndexByte([]byte{live, old, preview}, stamp[0]) >= 0 && len(bytes.TrimLeft(stamp[1:], "0123456789abcdef")) == 0 {
			return stamped{kind: stamp[0], marks: stamp[1:], members: members}
		}
	}
	return stamped{kind: live, members: bytes.TrimPrefix(line, []byte("{"))}
}

func (s stamped) passed(mark []byte) bool {
	for each := range slices.Chunk(s.marks, markSize) {
		if bytes.Equal(each, mark) {
			return true
		}
	}
	return false
}

// append writes the line with its stamp, and one more mark if there is one.
func (s stamped) append(dst, mark []byte) []byte {
	dst = append(append(append(append(dst, stampStart...), s.kind), s.marks...), mark...)
	return append(append(dst, stampEnd...), s.members...)
}

// IsOld reports whether a relayed delta has been overtaken by newer ones, wherever it now lies in a spool.
func IsOld(d delta.Delta) bool {
	return bytes.HasPrefix(d.JSON(), []byte(stampStart+string(old)))
}

// Present appends a journal's batch as one of its outputs is to see it: perhaps not at
// all, perhaps as history and previews. It counts the deltas that have been here before.
func Present(batches []messages.Batch, batch messages.Batch, journal uint64, toRelay bool) (_ []messages.Batch, looped int) {
	if !toRelay && !bytes.Contains(batch.Lines, []byte(stampStart)) {
		return append(batches, batch), 0
	}
	mark := fmt.Appendf(nil, "%08x", uint32(journal))
	history := batch
	history.Lines, history.Offsets = make([]byte, 0, len(batch.Lines)), nil
	previews := history
	previews.Lines, previews.Preview = nil, true
	for offset, line := range batch.Deltas() {
		s, into := unstamp(line), &history
		switch {
		case s.passed(mark) || toRelay && len(s.marks) >= maxHops*markSize:
			looped++
			continue
		case toRelay:
			into.Lines = s.append(into.Lines, mark)
		default:
			if s.kind == preview {
				into = &previews
			} else if s.kind == old && batch.Offsets != nil {
				into.Superseded = spans.Extend(into.Superseded, offset)
			}
			into.Lines = append(append(into.Lines, '{'), s.members...)
		}
		if into.Lines = append(into.Lines, '\n'); batch.Offsets != nil {
			into.Offsets = spans.Extend(into.Offsets, offset)
		}
	}
	for _, each := range []messages.Batch{history, previews} {
		if len(each.Lines) > 0 {
			batches = append(batches, each)
		}
	}
	return batches, looped
}
