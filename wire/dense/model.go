// Package dense compresses a stream of Signal K deltas to a few bytes each,
// without changing a byte of their text. docs/dense-codec.md describes the format.
//
// An Encoder and its Decoder each keep a model of the stream, so every block
// must be decoded, once, in the order it was encoded. Each delta is coded as:
//
//	stream     which message from which device      order.go
//	context    which vessel                         series.go
//	template   its text without the scalars         template.go, text.go
//	timestamp  a gap on one of a few clocks         clock.go
//	values     the same again, or a step            series.go, trend.go
//
// Each part is a few binary decisions, predicted in mixer.go and coded in coder.go.
//
// The format has no version of its own: any change to the model, its constants
// or its vocabulary needs a new version of the protocol that carries it.
package dense

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// MaxBlockText is the most text in one block: its deltas, and a newline for each.
const MaxBlockText = 2 << 20

// ErrCorrupt is wrapped by every error from Decode.
var ErrCorrupt = errors.New("corrupt dense block")

const (
	// brotliMark starts a block that is Brotli-compressed lines.
	brotliMark = 0xff

	// A delta longer than maxModelled, or with more scalars than maxSlots, is not
	// instrument data. Its block goes to Brotli.
	maxModelled = 1<<16 - 1
	maxSlots    = 4096

	// maxLearned bounds the tables that only grow, in bytes. Past it the model starts
	// afresh. It is ten times what a large motor yacht needs, and keeps ids within 16 bits.
	maxLearned = 3840 << 10

	// The counters and the text index double as the model learns, between these sizes.
	minCounters, maxCounters = 1 << 13, 1 << 17
	minIndex, maxIndex       = 1 << 11, 1 << 15

	// These cut hashes down to the sizes of the model's small tables.
	kinShift, holderShift, namesakeShift = 22, 24, 24

	// anySubject is the subject of a series that is the same for every context.
	anySubject = 1
)

// model is the state that an Encoder and its Decoder share.
type model struct {
	mixer
	corpus
	schedule
	timing
	calendar calendar
	err      error

	templates    []template
	slots        []slot
	strings      []extent
	series       []series
	motions      []motion
	memory       memory
	seriesByName map[uint32]uint16
	kin          [1 << (32 - kinShift)]uint16      // by series.kin: the latest to change
	namesakes    [1 << (32 - namesakeShift)]uint16 // by series.key: the latest to start
	holders      [1 << (32 - holderShift)]uint16   // by a value: the latest to take it

	latestForm form
	blockSize  int64 // four times the usual number of deltas

	// Within one delta:
	context []byte
	before  value  // the last value so far
	copies  uint32 // a bit for each value spelt out: was it a copy of before?
	changed uint32 // a bit for each value so far: did it change?
	lead    int64  // the last step taken

	// An encoder's ways to find ids, by hash of the text.
	streamIDs, templateIDs, stringIDs map[uint32]uint16
	// era counts fresh starts, each of which gives the ids new meanings.
	era uint32
}

func newModel() *model {
	primed := primedModel()
	m := &model{
		mixer:        mixer{curves: primed.curves, counters: make([]counter, minCounters), prior: primed.counters, weights: primed.weights, asked: primed.asked},
		corpus:       corpus{vocabulary: &primed.corpus, index: make([]uint32, minIndex), inWord: primed.inWord},
		schedule:     schedule{streams: make([]stream, 1)},
		series:       make([]series, 1),
		motions:      make([]motion, 1),
		timing:       timing{latestClock: 1},
		seriesByName: map[uint32]uint16{},
		streamIDs:    map[uint32]uint16{},
		templateIDs:  map[uint32]uint16{},
		stringIDs:    map[uint32]uint16{},
	}
	for _, text := range commonScalars {
		m.stringIDs[textHash([]byte(text))] = uint16(len(m.strings))
		m.strings = append(m.strings, extent{uint32(len(m.history)), uint32(len(text))})
		m.history = append(append(m.history, text...), endOfText)
	}
	return m
}

// clone returns a copy to go back to. Tables that only grow are shared with it.
func (m *model) clone() *model {
	c := *m
	c.counters, c.corpus.index = slices.Clone(m.counters), slices.Clone(m.corpus.index)
	c.streams, c.queue = slices.Clone(m.streams), slices.Clone(m.queue)
	c.series, c.motions, c.memory.memos = slices.Clone(m.series), slices.Clone(m.motions), slices.Clone(m.memory.memos)
	c.seriesByName, c.streamIDs = maps.Clone(m.seriesByName), maps.Clone(m.streamIDs)
	c.templateIDs, c.stringIDs = maps.Clone(m.templateIDs), maps.Clone(m.stringIDs)
	return &c
}

func (m *model) fail(cause string) {
	if m.err == nil {
		m.err = fmt.Errorf("%w: %s", ErrCorrupt, cause)
	}
}

// learned estimates the bytes in the tables that only grow. The sizes are part
// of the format, so they are not taken from the compiler.
func (m *model) learned() int {
	return len(m.history) + 6*len(m.slots) + 64*(len(m.templates)+len(m.strings)+len(m.series)+len(m.streams)) + 112*len(m.motions)
}

// makeRoom sizes the model before a delta.
func (m *model) makeRoom() {
	learned := m.learned()
	if learned > maxLearned {
		c, era := m.coder, m.era+1
		*m = *newModel()
		m.coder, m.era = c, era
		return
	}
	// Both tables are indexed by the low bits of a hash, so two copies keep every entry.
	if len(m.counters) < min(learned/32+48*len(m.motions), maxCounters) {
		m.counters = slices.Concat(m.counters, m.counters)
	}
	if len(m.corpus.index) < min(len(m.history)/16, maxIndex) {
		m.corpus.index = slices.Concat(m.corpus.index, m.corpus.index)
	}
}

// count codes the number of deltas in a block.
func (m *model) count(n int) int64 {
	usual := (m.blockSize + 2) >> 2
	size := usual + m.integer(int64(n)-usual, &forecast{question: askCount, length: lengthOf(usual) / 2, depth: 1, contexts: contexts{0, uint32(lengthOf(usual))}})
	if m.blockSize += size - usual; lengthOf(size-usual) >= lengthOf(usual) {
		m.blockSize = size << 2
	}
	return size
}

// delta codes one delta, after makeRoom: an encoder's is in, and a decoder appends its own to out.
func (m *model) delta(in *parts, out []byte) []byte {
	m.before, m.copies, m.changed, m.lead = value{}, 0, 0, 0
	var streamID uint16
	var v value
	var contextText []byte
	if !m.decoding {
		streamID, v = m.identify(in)
		contextText = in.context()
	}
	streamID = m.stream(streamID)
	if streamID == none {
		m.fail("reference to something never sent")
		return out
	}
	st := &m.streams[streamID]

	context := m.scalar(st.context, anySubject, contextRole, contextText)
	if context.unit != stringID {
		m.fail("a context is not a string")
	}
	if m.err != nil {
		return out
	}
	m.context = m.bytes(m.strings[context.n])
	vessel := join(uint32(context.n), 0) | 1

	known := int64(len(m.templates))
	v = m.next(st.template, m.turnTo(st.template, vessel), v, in.template)
	if v.unit != templateID {
		m.fail("a delta has no template")
	} else if v.n == known && m.err == nil {
		m.addSlots(&m.templates[v.n])
	}
	if m.err != nil {
		return out
	}
	t := m.templates[v.n]
	st.device = t.device
	if !t.hasContext && context.n != nullID {
		// Otherwise a block could cost time out of proportion to its text.
		m.fail("a context has no place in its delta")
		return out
	}
	if !m.decoding {
		m.noteIdentity(in, streamID, v)
	}

	text, from := m.bytes(t.text), 0
	element, start := vessel, len(out)
	for i, s := range m.slots[t.slots : t.slots+t.size] {
		var src []byte
		if !m.decoding {
			src = in.scalar(i)
		}
		switch s.role {
		case contextRole:
			v = context
		case elementIDRole:
			v = m.scalar(int32(s.series), element, s.role, src)
			element = join(vessel, v.hash()) | 1
		case elementRole:
			v = m.scalar(int32(s.series), element, s.role, src)
		default:
			v, element = m.scalar(int32(s.series), vessel, s.role, src), vessel
		}
		if m.err != nil {
			return out
		}
		if m.before = v; m.decoding {
			out = m.appendValue(append(out, text[from:s.offset]...), v)
			from = int(s.offset) + 1
			if len(out)-start > maxModelled {
				m.fail("a delta is too long")
			}
		}
	}
	m.heard(streamID)
	if m.decoding {
		out = append(append(out, text[from:]...), '\n')
	}
	return out
}

// scalar codes the next value of a series, whose text an encoder has in src.
func (m *model) scalar(id int32, subject uint32, r role, src []byte) (v value) {
	known := sameSubject
	if r != timestampRole {
		known = m.turnTo(id, subject)
	}
	if !m.decoding {
		v = m.parse(src, id, r)
	}
	if r == timestampRole {
		return m.timestamp(id, v, src)
	}
	return m.next(id, known, v, src)
}

func (m *model) appendValue(dst []byte, v value) []byte {
	ok := true
	switch {
	case v.unit == stringID:
		dst = append(dst, m.bytes(m.strings[v.n])...)
	case v.isNumber():
		dst, ok = v.appendNumber(dst)
	case v.isTime():
		dst, ok = m.calendar.append(dst, v)
	case v.unit == contextTail && m.contextTail() != nil:
		dst = append(append(dst, '"'), m.contextTail()...)
	default:
		ok = false
	}
	if !ok {
		m.fail("a value is out of range")
	}
	return dst
}

// contextTail returns the context after its last colon, with the closing quote,
// or nil. No escape holds a colon, so that is always the end of a valid string.
func (m *model) contextTail() []byte {
	if i := bytes.LastIndexByte(m.context, ':'); i >= 0 {
		return m.context[i+1:]
	}
	return nil
}
