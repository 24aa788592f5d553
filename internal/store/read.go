package store

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"sort"
)

// The cache lets several readers each take a block in small bites, and then
// find the next, without reading or decompressing anything twice.
const (
	maxCachedBlocks = 16
	maxCachedBytes  = 1 << 20
)

// cached is a raw block and the offset of the one after it.
type cached struct {
	block
	segment *segment
	next    int64
}

// Read returns the records numbered from and up, in order, flushed or not:
// as many as fit maxBytes of Data, and at least one. No records and no error
// means that there are none. An error comes with no records and means that the
// disk cannot be read just now; nothing was skipped, so try again in a second.
// Damaged records are skipped, and reported by Losses.
func (l *Log) Read(from uint64, maxBytes int) ([]Record, error) { return l.read(from, maxBytes, false) }

// ReadPrecious is Read for the precious records alone. It decompresses only
// blocks that have some.
func (l *Log) ReadPrecious(from uint64, maxBytes int) ([]Record, error) {
	return l.read(from, maxBytes, true)
}

func (l *Log) read(from uint64, maxBytes int, precious bool) ([]Record, error) {
	var records []Record
	err := l.walk(from, precious, func(b block) bool {
		for record := range b.records() {
			if record.Number < from || precious && !record.Precious {
				continue
			}
			if maxBytes -= len(record.Data); maxBytes < 0 && len(records) > 0 {
				return false
			}
			records = append(records, record)
		}
		return maxBytes > 0 || len(records) == 0
	})
	if len(records) > 0 {
		return records, nil
	}
	return nil, err
}

// Tail returns the newest records, in order: as many as fit maxBytes of Data,
// and at least one. Errors are as for Read.
func (l *Log) Tail(maxBytes int) ([]Record, error) {
	from, err := l.tailStart(maxBytes)
	if err != nil {
		return nil, err
	}
	var records []Record
	err = l.walk(from, false, func(b block) bool {
		for record := range b.records() {
			records = append(records, record)
			for maxBytes -= len(record.Data); maxBytes < 0 && len(records) > 1; records = records[1:] {
				maxBytes += len(records[0].Data)
			}
		}
		return true
	})
	if err != nil {
		return nil, err
	}
	return records, nil
}

// tailStart finds, from headers alone, a number after which lie over maxBytes of Data.
func (l *Log) tailStart(maxBytes int) (uint64, error) {
	headers := make([]header, 0, len(l.pending)+1)
	for i := range l.pending {
		headers = append(headers, l.pending[i].header)
	}
	headers = append(headers, l.open.header)
	for i := len(l.segments) - 1; ; i-- {
		for _, h := range slices.Backward(headers) {
			// A record's prefix is one byte, and under one more for each 64 of data.
			if maxBytes -= (h.rawSize - int(h.End-h.First)) * 63 / 64; maxBytes < 0 {
				return h.First, nil
			}
		}
		if i < 0 {
			return 0, nil
		}
		headers = headers[:0]
		err := l.walkFile(l.segments[i], 0, segmentHeaderSize, func(h header) bool {
			headers = append(headers, h)
			return false
		}, nil)
		if err != nil {
			return 0, err
		}
	}
}

func (h header) offers(from uint64, precious bool) bool {
	return h.End > from && (!precious || h.preciousEnd > from)
}

// walk visits, in order and raw, the blocks that have records numbered from and
// up, or precious ones, until visit returns false.
func (l *Log) walk(from uint64, precious bool, visit func(block) bool) error {
	recentStart := l.open.First
	if len(l.recent) > 0 {
		recentStart = l.recent[0].First
	}
	more := true
	offer := func(b block) bool {
		more, from = visit(b), b.End
		return more && from < recentStart
	}
	for _, s := range after(l.segments, from, func(s *segment) uint64 { return s.end }) {
		if !more || max(from, s.first) >= recentStart {
			break
		}
		if err := l.walkSegment(s, from, precious, offer); err != nil {
			return err
		}
	}
	end := func(b block) uint64 { return b.End }
	for _, b := range after(l.pending, from, end) {
		if !more || b.First >= recentStart {
			break
		}
		if b.offers(from, precious) {
			offer(l.expandPending(b))
		}
	}
	for _, b := range after(l.recent, from, end) {
		if more && b.offers(from, precious) {
			offer(b)
		}
	}
	if more && l.open.offers(from, precious) {
		l.lent = true
		offer(l.open)
	}
	return nil
}

// after returns the part of a sorted list that ends after a number.
func after[T any](list []T, number uint64, end func(T) uint64) []T {
	return list[sort.Search(len(list), func(i int) bool { return end(list[i]) > number }):]
}

func (l *Log) expandPending(b block) block {
	for _, c := range l.cache {
		if c.Span == b.Span {
			return c.block
		}
	}
	b = must(l.unpacker.expand(b))
	l.remember(cached{block: b})
	return b
}

func (l *Log) remember(c cached) {
	l.cache = slices.Insert(l.cache, 0, c)
	size := 0
	for i := range l.cache {
		if size += l.cache[i].rawSize; i == maxCachedBlocks || i > 0 && size > maxCachedBytes {
			l.cache = slices.Delete(l.cache, i, len(l.cache))
			return
		}
	}
}

// walkSegment is walk for one segment.
func (l *Log) walkSegment(s *segment, from uint64, precious bool, visit func(block) bool) error {
	from, held := s.heldFrom(from)
	if !held || precious && from >= s.preciousEnd {
		return nil
	}
	offset := s.seek(from)
	for i, c := range l.cache {
		switch {
		case c.segment != s || c.First > from:
		case c.End > from:
			copy(l.cache[1:], l.cache[:i])
			l.cache[0] = c
			if c.offers(from, precious) && !visit(c.block) {
				return nil
			}
			return l.walkSegment(s, c.End, precious, visit)
		default:
			offset = max(offset, c.next)
		}
	}
	return l.walkFile(s, from, offset, func(h header) bool { return h.offers(from, precious) }, func(b block) bool {
		return visit(b) && (!precious || b.End < s.preciousEnd)
	})
}

// walkFile reads a segment from an offset at or before the number from. It shows
// wanted each header, and visits the blocks that that accepts. What the segment
// should hold and the file does not is lost.
func (l *Log) walkFile(s *segment, from uint64, offset int64, wanted func(header) bool, visit func(block) bool) error {
	if s.size == 0 {
		return nil
	}
	c, err := l.scan(s)
	if absent(err) {
		l.damaged(s, Span{End: math.MaxUint64})
		return nil
	}
	if err != nil {
		return err
	}
	defer c.close()
	if offset == segmentHeaderSize {
		if _, err := c.identity(); err != nil {
			return err
		}
	}
	for from, held := s.heldFrom(from); held; from, held = s.heldFrom(from) {
		h, at, err := c.next(offset)
		if errors.Is(err, io.EOF) {
			l.damaged(s, Span{First: from, End: math.MaxUint64})
			return nil
		}
		if err != nil {
			return err
		}
		s.note(mark{number: h.First, offset: at})
		if offset = at + h.diskSize(); h.End <= from {
			continue
		}
		if h.First > from {
			l.damaged(s, Span{First: from, End: h.First})
		}
		if from = h.End; !s.held.Has(h.First) || !wanted(h) {
			continue
		}
		packed, err := c.payload(h, at)
		if err != nil {
			return err
		}
		b, err := l.unpacker.expand(block{header: h, packed: packed})
		if err != nil {
			l.damaged(s, h.Span)
			continue
		}
		l.remember(cached{block: b, segment: s, next: offset})
		if !visit(b) {
			return nil
		}
	}
	return nil
}

// damaged gives up a segment's records in a span, except those still in memory.
func (l *Log) damaged(s *segment, span Span) {
	if len(l.recent) > 0 {
		span.End = min(span.End, l.recent[0].First)
	}
	lost := s.held.Within(span)
	if len(lost) == 0 {
		return
	}
	s.held.Remove(span)
	l.cache = slices.DeleteFunc(l.cache, func(c cached) bool { return c.segment == s })
	l.lose(lost, l.damage(s))
}

func (l *Log) damage(s *segment) error { return fmt.Errorf("%w: %s", ErrDamaged, l.path(s.name)) }
