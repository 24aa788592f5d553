package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// ReadSize is what a pipe holds on Linux.
	ReadSize = 64 << 10
	// maxLine leaves room around the largest delta for a prefix and a line ending.
	maxLine = delta.MaxSize + 64
)

// Line is a line that is not blank.
type Line struct {
	// Number counts from 1, blank lines included.
	Number uint64
	// Text has no byte-order mark and no white space around it. It is valid until
	// the function that was given the Line returns.
	Text []byte
	// Err is set, and Text is not, if the line is too long for a delta.
	Err error
}

// Delta parses the line. An error names the line and the cause.
func (l Line) Delta(parser *delta.Parser) (d delta.Delta, err error) {
	if err = l.Err; err == nil {
		d, err = parser.Parse(l.Text)
	}
	if err != nil {
		return d, fmt.Errorf("line %d: %w", l.Number, err)
	}
	return d, nil
}

// Scanner splits UTF-8 or UTF-16 text into lines, in bounded memory.
type Scanner struct {
	text io.Reader
	// buffer holds the start of an unfinished line, less the bytes dropped from a long one.
	buffer  []byte
	dropped int64
	number  uint64
}

// NewScanner reads nothing until Scan.
func NewScanner(r io.Reader) *Scanner {
	return &Scanner{text: NewReader(r), buffer: make([]byte, 0, ReadSize)}
}

// Scan reads once, and gives each the lines that this completes, so that none
// waits for more input. At the end it gives any last line, and returns io.EOF.
func (s *Scanner) Scan(each func(Line)) error {
	searched := len(s.buffer)
	n, err := s.text.Read(s.buffer[searched:cap(s.buffer)])
	rest := s.buffer[:searched+n]
	for {
		i := bytes.IndexByte(rest[searched:], '\n')
		if i < 0 {
			break
		}
		s.finish(rest[:searched+i], each)
		rest, searched = rest[searched+i+1:], 0
	}
	if errors.Is(err, io.EOF) {
		s.finish(rest, each)
		rest = nil
	}
	s.keep(rest)
	return err
}

func (s *Scanner) finish(text []byte, each func(Line)) {
	s.number++
	size := s.dropped + int64(len(text))
	s.dropped = 0
	if size > maxLine {
		each(Line{Number: s.number, Err: fmt.Errorf("%w: %d bytes", delta.ErrTooLarge, size)})
		return
	}
	// Files joined by cat have their marks in the middle.
	if text = bytes.TrimSpace(bytes.TrimPrefix(text, []byte("\uFEFF"))); len(text) > 0 {
		each(Line{Number: s.number, Text: text})
	}
}

// keep moves an unfinished line to the start of a buffer that has room for more.
func (s *Scanner) keep(rest []byte) {
	if s.dropped > 0 || len(rest) > maxLine {
		s.dropped, rest = s.dropped+int64(len(rest)), nil
	}
	switch size := cap(s.buffer); {
	case len(rest) == size:
		s.buffer = make([]byte, 0, min(4*size, maxLine+1))
	case size > ReadSize && len(rest) < ReadSize/2:
		s.buffer = make([]byte, 0, ReadSize)
	case len(rest) > 0 && &rest[0] == &s.buffer[:1][0]:
		s.buffer = rest
		return
	}
	s.buffer = append(s.buffer[:0], rest...)
}
