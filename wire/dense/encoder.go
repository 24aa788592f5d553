package dense

import (
	"bytes"

	"github.com/andybalholm/brotli"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// Encoder compresses one stream of deltas. It is for one goroutine, and takes
// no memory to speak of before its first block.
type Encoder struct {
	model *model
	parts parts
	// outlines has the template of each delta of the block, if the model knew it.
	outlines []outline
	wary     bool // the model did badly on the last block
	costs    []float32
}

// NewEncoder returns an Encoder at the start of a stream.
func NewEncoder() *Encoder { return &Encoder{} }

// Costs returns the bytes that each delta took in the last block, or nil if the
// block was compressed as a whole. It is valid until the next Encode.
func (e *Encoder) Costs() []float32 {
	if len(e.costs) == 0 {
		return nil
	}
	return e.costs
}

const (
	// Brotli needs more than this for each delta of real data, so a block that
	// the model codes in less is not worth trying with it.
	cheapDelta = 12
	// Less new text than this cannot cost more than the model saves on the rest.
	minNovelty = 128
)

// Encode appends one block of at least one byte to dst. The block does not hold
// its own length. A block of more than MaxBlockText cannot be decoded.
func (e *Encoder) Encode(dst []byte, deltas []delta.Delta) []byte {
	if e.model == nil {
		e.model = newModel()
	}
	e.costs, e.outlines = e.costs[:0], e.outlines[:0]
	defer e.parts.release()
	count, size, novelty := 0, 0, 0
	for _, d := range deltas {
		if len(d.JSON()) == 0 {
			continue
		}
		if !e.parts.split(d) {
			return appendBrotli(dst, deltas)
		}
		e.outlines = append(e.outlines, e.model.recognise(&e.parts))
		count, size, novelty = count+1, size+len(d.JSON())+1, novelty+e.model.novelText(&e.parts)
	}
	// Trying the model changes it, so a block that may end up with Brotli needs a copy to go back to.
	var before *model
	if e.wary || novelty >= max(minNovelty, size/8) {
		before = e.model.clone()
	}

	m := e.model
	m.coder = startEncoding(dst)
	spent := m.spent()
	m.count(count)
	outlines := e.outlines
	for _, d := range deltas {
		if len(d.JSON()) > 0 {
			m.makeRoom()
			e.parts.locate(d)
			if e.parts.outline, outlines = outlines[0], outlines[1:]; !e.parts.known || e.parts.era != m.era {
				e.parts.makeTemplate()
				m.recognise(&e.parts)
			}
			m.delta(&e.parts, nil)
		}
		before := spent
		spent = m.spent()
		e.costs = append(e.costs, float32(spent-before))
	}
	out := m.finish()
	m.coder = coder{}

	modelled := len(out) - len(dst)
	costly := modelled > cheapDelta*(count+1)
	e.wary = costly && modelled > size/8
	if before != nil && costly {
		// A near tie goes to the model, which learns from the block.
		if packed := appendBrotli(nil, deltas); len(packed)+len(packed)/32 < modelled {
			e.model, e.wary, e.costs = before, true, e.costs[:0]
			return append(out[:len(dst)], packed...)
		}
	}
	return out
}

func appendBrotli(dst []byte, deltas []delta.Delta) []byte {
	var text []byte
	for _, d := range deltas {
		if len(d.JSON()) > 0 {
			text = append(append(text, d.JSON()...), '\n')
		}
	}
	out := bytes.NewBuffer(append(dst, brotliMark))
	w := brotli.NewWriterOptions(out, brotli.WriterOptions{Quality: brotli.DefaultCompression, LGWin: min(max(lengthOf(int64(len(text)+16)), 10), maxWindowBits)})
	// Writing to a buffer cannot fail.
	_, _ = w.Write(text)
	_ = w.Close()
	return out.Bytes()
}

// parse chooses the value that stands for a scalar's text.
func (m *model) parse(text []byte, id int32, r role) value {
	s := &m.series[id]
	usual, mo := s.last.form, &m.motions[s.motion]
	if usual.unit == stringID {
		if bytes.Equal(text, m.bytes(m.strings[s.last.n])) {
			return s.last
		}
		usual = mo.recent[0].form
	}
	switch c := text[0]; {
	case r == contextRole:
	case c == '-' || c-'0' < 10:
		usual.grid = none
		v, ok := parseNumber(text, usual, mo.count%16 == 1)
		switch {
		case !ok:
		case v == s.last.offGrid():
			return s.last
		case v.mayHaveGrid() && s.motion != none:
			return v.snap(&mo.streaks)
		default:
			return v
		}
	case c == '"':
		if v, ok := m.calendar.parse(text); ok {
			return v
		}
		if len(text) < len(m.context) && m.context[len(m.context)-len(text)] == ':' && bytes.Equal(text[1:], m.contextTail()) {
			return value{form: form{unit: contextTail}}
		}
	}
	hash := textHash(text)
	known, ok := m.stringIDs[hash]
	if !ok || !bytes.Equal(text, m.bytes(m.strings[known])) {
		known = uint16(len(m.strings))
		m.stringIDs[hash] = known
	}
	return value{n: int64(known), form: form{unit: stringID}}
}
