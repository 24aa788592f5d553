// Package spans keeps sets of spool offsets as sorted ranges.
package spans

import (
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"sort"

	"github.com/edgelinkd/edgelinkd/messages"
)

// Set is ranges that rise and neither touch nor overlap. Its zero value is empty.
type Set []messages.Range

// search finds the first range that ends after offset.
func (s Set) search(offset uint64) int {
	return sort.Search(len(s), func(i int) bool { return s[i].End > offset })
}

// Add puts a range in the set.
func (s *Set) Add(r messages.Range) {
	if r.First >= r.End {
		return
	}
	set := *s
	from := sort.Search(len(set), func(i int) bool { return set[i].End >= r.First })
	to := from
	for ; to < len(set) && set[to].First <= r.End; to++ {
		r = messages.Range{First: min(r.First, set[to].First), End: max(r.End, set[to].End)}
	}
	*s = slices.Replace(set, from, to, r)
}

// AddAll puts ranges in the set.
func (s *Set) AddAll(ranges []messages.Range) {
	for _, r := range ranges {
		s.Add(r)
	}
}

// Remove takes a range out of the set.
func (s *Set) Remove(r messages.Range) {
	set := *s
	from := set.search(r.First)
	to := from
	for to < len(set) && set[to].First < r.End {
		to++
	}
	if from == to || r.First >= r.End {
		return
	}
	kept := make([]messages.Range, 0, 2)
	if set[from].First < r.First {
		kept = append(kept, messages.Range{First: set[from].First, End: r.First})
	}
	if set[to-1].End > r.End {
		kept = append(kept, messages.Range{First: r.End, End: set[to-1].End})
	}
	*s = slices.Replace(set, from, to, kept...)
}

// RemoveAll takes ranges out of the set.
func (s *Set) RemoveAll(ranges []messages.Range) {
	for _, r := range ranges {
		s.Remove(r)
	}
}

// Has reports whether an offset is in the set.
func (s Set) Has(offset uint64) bool {
	i := s.search(offset)
	return i < len(s) && s[i].First <= offset
}

// Next returns the first offset in the set from a given one on, or 0 if there is none.
func (s Set) Next(from uint64) uint64 {
	if i := s.search(from); i < len(s) {
		return max(s[i].First, from)
	}
	return 0
}

// Within returns the part of the set that lies in r.
func (s Set) Within(r messages.Range) Set {
	var part Set
	for i := s.search(r.First); i < len(s) && s[i].First < r.End; i++ {
		part.Add(messages.Range{First: max(s[i].First, r.First), End: min(s[i].End, r.End)})
	}
	return part
}

// Count is the number of offsets in ranges.
func Count(ranges []messages.Range) uint64 {
	var count uint64
	for _, r := range ranges {
		count += r.End - r.First
	}
	return count
}

// Extend appends one offset to a list of ranges, keeping the list's order.
func Extend(ranges []messages.Range, offset uint64) []messages.Range {
	if last := len(ranges) - 1; last >= 0 && ranges[last].End == offset {
		ranges[last].End++
		return ranges
	}
	return append(ranges, messages.Range{First: offset, End: offset + 1})
}

// Append encodes ranges: their number, then for each its signed distance from
// the end of the one before, the first from base, and its length.
func Append(dst []byte, base uint64, ranges []messages.Range) []byte {
	dst = binary.AppendUvarint(dst, uint64(len(ranges)))
	for _, r := range ranges {
		dst = binary.AppendVarint(dst, int64(r.First-base))
		dst = binary.AppendUvarint(dst, r.End-r.First)
		base = r.End
	}
	return dst
}

// ErrMalformed is returned for bytes that Append did not write.
var ErrMalformed = errors.New("malformed list of offsets")

// Parse reads what Append wrote, and returns the bytes after it.
func Parse(src []byte, base uint64) (ranges []messages.Range, rest []byte, err error) {
	count, n := binary.Uvarint(src)
	if n <= 0 || count > uint64(len(src)-n)/2 {
		return nil, nil, ErrMalformed
	}
	src = src[n:]
	ranges = make([]messages.Range, count)
	for i := range ranges {
		distance, n := binary.Varint(src)
		if n <= 0 {
			return nil, nil, ErrMalformed
		}
		length, m := binary.Uvarint(src[n:])
		first := base + uint64(distance)
		if m <= 0 || length == 0 || length > math.MaxUint64-first {
			return nil, nil, ErrMalformed
		}
		src, base = src[n+m:], first+length
		ranges[i] = messages.Range{First: first, End: base}
	}
	return ranges, src, nil
}
