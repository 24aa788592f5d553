// Package delta reads Signal K deltas. One scan validates a delta and indexes
// it, so that nothing later has to parse it again.
//
// A delta is any JSON object with an "updates" array. Whatever else it holds is
// carried unchanged. Where an object repeats a key the last one counts, as it
// does for a Signal K server.
package delta

import (
	"encoding/binary"
	"errors"
	"iter"
)

const (
	// MaxSize is the most text in one delta, in bytes.
	MaxSize = 1 << 20
	// MaxDepth is the deepest nesting of objects and arrays, counting the delta itself.
	MaxDepth = 64
)

// Every error from Parse wraps one of these.
var (
	ErrTooLarge = errors.New("delta is larger than 1 MiB")
	ErrTooDeep  = errors.New("delta is nested more than 64 deep")
	ErrSyntax   = errors.New("invalid JSON")
	ErrNotDelta = errors.New("not a Signal K delta")
)

// Delta is compact JSON text and its index. It is immutable, cheap to copy and
// safe to share between goroutines. Callers must not modify the slices that it
// returns. The zero Delta is empty: it has no text and no values.
type Delta struct {
	// One pointer-free buffer, so that queues of deltas cost the collector little:
	//
	//	text | unescaped and derived strings | header | scalars | entries
	//
	// The last three are 64-bit words, mostly spans of the first two.
	buf   []byte
	size  uint32 // of the text
	index uint32 // offset of the header
}

// The words of the header.
const (
	contextWord     = iota // unescaped
	contextJSONWord        // as written, whatever its type
	sentenceWord
	scalarCountWord
	headerWords
)

// The words of an entry.
const (
	sourceWord = iota
	pathWord
	valueWord
	placeWord // offset of the entry's opening brace, doubled, plus one for meta
	entryWords
)

const wordSize = 8

// span is a range of a Delta's buffer. The zero span means absent.
type span uint64

func spanOf(start, end int) span { return span(start) | span(end)<<32 }
func (s span) start() int        { return int(uint32(s)) }
func (s span) end() int          { return int(s >> 32) }

// Value is one entry of an update's "values" or "meta" list.
type Value struct {
	// Source is the update's "$source", or else the name that a Signal K server
	// would derive from its "source". It is empty if there is neither.
	Source []byte
	// Path is unescaped, and may be empty.
	Path []byte
	// JSON is the text of the entry's "value", or nil if it has none.
	JSON []byte
	// Meta is true for an entry of a "meta" list.
	Meta bool
}

// JSON returns the delta as one line, without a newline.
func (d Delta) JSON() []byte { return d.buf[:d.size:d.size] }

// Context returns the unescaped "context". It is empty if absent or not a string.
func (d Delta) Context() []byte { return d.bytes(span(d.word(contextWord))) }

// Sentence returns the NMEA 0183 sentence named by the first update's source.
func (d Delta) Sentence() []byte { return d.bytes(span(d.word(sentenceWord))) }

// Values yields, in order, the entries of "values" and "meta" lists that are
// objects with a string "path".
func (d Delta) Values() iter.Seq[Value] {
	return func(yield func(Value) bool) {
		for at, end := d.entries(); at < end; at += entryWords {
			if !yield(d.value(at)) {
				return
			}
		}
	}
}

// Scalars yields, in order, the start and end in JSON of every string, number,
// boolean and null that is data. It leaves out keys and what names a stream of
// values: "path", "$source" and the standard members of "source".
func (d Delta) Scalars() iter.Seq2[int, int] {
	return func(yield func(start, end int) bool) {
		for i := range int(d.word(scalarCountWord)) {
			if s := span(d.word(headerWords + i)); !yield(s.start(), s.end()) {
				return
			}
		}
	}
}

// entries returns the range of words that the entries occupy.
func (d Delta) entries() (first, end int) {
	return headerWords + int(d.word(scalarCountWord)), (len(d.buf) - int(d.index)) / wordSize
}

func (d Delta) value(at int) Value {
	return Value{
		Source: d.bytes(span(d.word(at + sourceWord))),
		Path:   d.bytes(span(d.word(at + pathWord))),
		JSON:   d.bytes(span(d.word(at + valueWord))),
		Meta:   d.word(at+placeWord)&1 != 0,
	}
}

func (d Delta) word(i int) uint64 {
	if d.buf == nil {
		return 0
	}
	return binary.LittleEndian.Uint64(d.buf[int(d.index)+i*wordSize:])
}

func (d Delta) bytes(s span) []byte {
	if s == 0 {
		return nil
	}
	return d.buf[s.start():s.end():s.end()]
}
