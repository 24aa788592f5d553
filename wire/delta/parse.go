package delta

import (
	"encoding/binary"
	"fmt"
	"slices"
)

const (
	// Slabs double from minSlab, so that a quiet Parser stays small, up to
	// maxSlab, the most memory that one retained delta can pin beyond its own.
	minSlab = 4 << 10
	maxSlab = 64 << 10
)

// Parse validates text, which must be a JSON object in UTF-8 with an "updates"
// array, and returns an indexed copy without insignificant white space.
func Parse(text []byte) (Delta, error) {
	var s scanner
	if err := s.scan(text); err != nil {
		return Delta{}, err
	}
	return s.pack(make([]byte, 0, s.packedSize())), nil
}

// Parser parses a stream of deltas, sharing each allocation among many of them.
// The zero value is ready. A Parser is for one goroutine; its deltas are for any.
type Parser struct {
	scanner  scanner
	slab     []byte // the unused part
	slabSize int
}

// Parse is like the function Parse.
func (p *Parser) Parse(text []byte) (Delta, error) {
	var d Delta
	err := p.scanner.scan(text)
	if err == nil {
		d = p.scanner.pack(p.allocate(p.scanner.packedSize()))
	}
	p.scanner.text = nil
	if len(text) > maxSlab {
		p.scanner = scanner{} // keep no scratch space sized for a giant
	}
	return d, err
}

func (p *Parser) allocate(size int) []byte {
	if size > len(p.slab) {
		if size > maxSlab/8 {
			return make([]byte, 0, size)
		}
		p.slabSize = min(max(2*p.slabSize, minSlab, size), maxSlab)
		p.slab = make([]byte, p.slabSize)
	}
	buf := p.slab[:0:size]
	p.slab = p.slab[size:]
	return buf
}

// scan validates and indexes text. Text with white space between its tokens is
// scanned twice, so that errors name columns of the text as it was given.
func (s *scanner) scan(text []byte) error {
	for len(text) > 0 && isSpace(text[len(text)-1]) {
		text = text[:len(text)-1]
	}
	if len(text) > MaxSize {
		return fmt.Errorf("%w: %d bytes", ErrTooLarge, len(text))
	}
	*s = scanner{text: text, extra: s.extra[:0], scalars: s.scalars[:0], entries: s.entries[:0], compact: s.compact}
	first := s.skipSpace(0)
	end := s.value(first, roleDelta, 0)
	switch {
	case s.err != nil:
		return s.err
	case end < len(text):
		s.fail(s.skipSpace(end), "the end of the line")
		return s.err
	case text[first] != '{':
		return fmt.Errorf("%w: expected a JSON object", ErrNotDelta)
	case !s.hasUpdates:
		return fmt.Errorf(`%w: it has no "updates" array`, ErrNotDelta)
	case s.spaced:
		s.compact = appendCompact(slices.Grow(s.compact[:0], len(text)), text)
		return s.scan(s.compact)
	}
	return nil
}

func (s *scanner) packedSize() int {
	return len(s.text) + len(s.extra) + wordSize*(headerWords+len(s.scalars)+entryWords*len(s.entries))
}

// pack lays out the scanned delta in buf, which is empty and has room for it.
func (s *scanner) pack(buf []byte) Delta {
	buf = append(append(buf, s.text...), s.extra...)
	index := len(buf)
	le := binary.LittleEndian
	for _, word := range [headerWords]span{s.context, s.contextJSON, s.sentence, span(len(s.scalars))} {
		buf = le.AppendUint64(buf, uint64(word))
	}
	for _, scalar := range s.scalars {
		buf = le.AppendUint64(buf, uint64(scalar))
	}
	for _, e := range s.entries {
		place := uint64(e.start) << 1
		if e.meta {
			place |= 1
		}
		buf = le.AppendUint64(buf, uint64(e.source))
		buf = le.AppendUint64(buf, uint64(e.path))
		buf = le.AppendUint64(buf, uint64(e.value))
		buf = le.AppendUint64(buf, place)
	}
	return Delta{buf: buf, size: uint32(len(s.text)), index: uint32(index)}
}

// appendCompact appends valid JSON without the white space between its tokens.
func appendCompact(dst, text []byte) []byte {
	for i := 0; i < len(text); i++ {
		if text[i] == '"' {
			end := skipString(text, i)
			dst = append(dst, text[i:end]...)
			i = end - 1
		} else if !isSpace(text[i]) {
			dst = append(dst, text[i])
		}
	}
	return dst
}
