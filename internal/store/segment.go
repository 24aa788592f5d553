package store

import (
	"fmt"
	"math"
	"path/filepath"
	"sort"
	"strconv"
	"strings"

	"github.com/edgelinkd/edgelinkd/internal/spans"
)

const (
	segmentHeaderSize = envelopeSize + 16
	// markSpacing makes the index 128 KiB for each GiB, and a seek one short read.
	markSpacing = 128 << 10
)

// segment is one file of blocks. Its name is one of these, in hexadecimal:
//
//	FIRST.log                   being written, or with gaps: Open scans it
//	FIRST-END-PRECIOUSEND.log   sealed: the name says all that Open needs
//	FIRST.kept                  the precious records of an evicted segment
type segment struct {
	name  string
	first uint64
	kept  bool

	// These cover the synced part, or what Open found.
	held        spans.Set
	end         uint64
	preciousEnd uint64
	size        int64

	// marks are the places of some blocks, noted in passing.
	marks []mark
	// unsettled is where an earlier run may have left writes unsynced, if it did.
	unsettled *mark
	// failures counts reads in a row that failed although the disk was there.
	failures int
}

// mark says that no record from number on lies before offset.
type mark struct {
	number uint64
	offset int64
}

func newSegment(first uint64, kept bool) *segment {
	s := &segment{name: fmt.Sprintf("%016x.log", first), first: first, end: first, kept: kept}
	if kept {
		s.name = fmt.Sprintf("%016x.kept", first)
	}
	return s
}

func (s *segment) sealedName() string {
	return fmt.Sprintf("%016x-%016x-%x.log", s.first, s.end, s.preciousEnd)
}

// parseName returns nil for a file that is not a segment.
func parseName(name string) *segment {
	extension := filepath.Ext(name)
	var numbers []uint64
	for field := range strings.SplitSeq(strings.TrimSuffix(name, extension), "-") {
		number, err := strconv.ParseUint(field, 16, 63)
		if err != nil {
			return nil
		}
		numbers = append(numbers, number)
	}
	s := newSegment(numbers[0], extension == ".kept")
	if len(numbers) == 3 && !s.kept && numbers[1] > s.first {
		s.include(header{Span: Span{First: s.first, End: numbers[1]}, preciousEnd: numbers[2]})
		s.name = s.sealedName()
	}
	if s.name != name || s.first == 0 {
		return nil
	}
	return s
}

func (s *segment) include(h header) {
	s.held.Add(h.Span)
	s.end, s.preciousEnd = h.End, max(s.preciousEnd, h.preciousEnd)
}

// heldFrom is the first number held at or after from.
func (s *segment) heldFrom(from uint64) (uint64, bool) {
	i := sort.Search(len(s.held), func(i int) bool { return s.held[i].End > from })
	if i == len(s.held) {
		return math.MaxUint64, false
	}
	return max(from, s.held[i].First), true
}

func (s *segment) note(m mark) {
	if s.seek(math.MaxUint64)+markSpacing <= m.offset {
		s.marks = append(s.marks, m)
	}
}

// seek returns an offset at or before the block with a number.
func (s *segment) seek(number uint64) int64 {
	i := sort.Search(len(s.marks), func(i int) bool { return s.marks[i].number > number })
	if i == 0 {
		return segmentHeaderSize
	}
	return s.marks[i-1].offset
}

func segmentHeader(id, first uint64) []byte {
	return wrap(nil, segmentMagic, le.AppendUint64(le.AppendUint64(nil, id), first))
}
