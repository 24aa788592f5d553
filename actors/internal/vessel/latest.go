package vessel

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/edgelinkd/edgelinkd/actors/internal/relay"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// maxLatestBytes holds some 8,000 ordinary deltas. Past it the stalest half is
// forgotten, and so reaches the shore as backlog.
const maxLatestBytes = 4 << 20

// latest keeps the newest delta of each shape, that is of each context with the
// same sources and paths. Together they hold the latest value of every path.
type latest struct {
	byShape map[uint64]*sample
	bytes   int
}

type sample struct {
	offset uint64
	// text is a copy, so that one stale delta does not pin its parser's slab.
	text []byte
}

const sampleOverhead = 80

func shapeOf(d delta.Delta) uint64 {
	shape := hash(0, d.Context())
	for v := range d.Values() {
		shape = streamKey(shape, v)
		if v.Meta {
			shape++
		}
		if len(v.Path) == 0 {
			// A name and an MMSI share the empty path; their first keys tell them apart.
			key, _, _ := bytes.Cut(v.JSON, []byte(":"))
			shape = hash(shape, key)
		}
	}
	return shape
}

func (l *latest) note(e entry) {
	if relay.IsOld(e.delta) {
		return
	}
	shape := shapeOf(e.delta)
	s := l.byShape[shape]
	if s == nil {
		if l.byShape == nil {
			l.byShape = map[uint64]*sample{}
		}
		s = new(sample)
		l.byShape[shape] = s
		l.bytes += sampleOverhead
	}
	if s.offset >= e.offset {
		return
	}
	l.bytes -= cap(s.text)
	s.offset, s.text = e.offset, append(s.text[:0], e.delta.JSON()...)
	if l.bytes += cap(s.text); l.bytes > maxLatestBytes {
		l.forgetStalest()
	}
}

func (l *latest) forgetStalest() {
	var newestForgotten uint64
	for _, s := range l.oldestFirst() {
		if l.bytes <= maxLatestBytes/2 {
			break
		}
		l.bytes -= cap(s.text) + sampleOverhead
		newestForgotten = s.offset
	}
	maps.DeleteFunc(l.byShape, func(_ uint64, s *sample) bool { return s.offset <= newestForgotten })
}

func (l *latest) oldestFirst() []*sample {
	return slices.SortedFunc(maps.Values(l.byShape), func(a, b *sample) int { return cmp.Compare(a.offset, b.offset) })
}
