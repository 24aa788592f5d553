package dense

import (
	"bytes"

	"github.com/cespare/xxhash/v2"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// parts is a delta taken apart for encoding.
type parts struct {
	text    []byte
	scalars []extent
	outline
	// template and its hash are made only when they are needed.
	template []byte
	hash     uint32
	stream   uint32 // hash of the stream's name, if the template is new
}

// outline is what an Encoder remembers of a delta from looking over its block.
type outline struct {
	contextAt int16 // its place among the scalars, or -1
	known     bool
	id        uint16 // of its template, if known
	era       uint32 // of the model that knew it
}

var noContext = []byte(commonScalars[nullID])

// locate finds a delta's scalars.
func (p *parts) locate(d delta.Delta) {
	scalars := p.scalars[:0]
	for start, end := range d.Scalars() {
		if scalars = append(scalars, extent{uint32(start), uint32(end - start)}); len(scalars) > maxSlots {
			break
		}
	}
	p.text, p.scalars = d.JSON(), scalars
}

// split takes a delta apart, unless it is too big to model.
func (p *parts) split(d delta.Delta) bool {
	if len(d.JSON()) > maxModelled {
		return false
	}
	if p.locate(d); len(p.scalars) > maxSlots {
		return false
	}
	p.outline = outline{contextAt: -1}
	for i, e := range p.scalars {
		if bytes.HasSuffix(p.text[:e.start], []byte(`"context":`)) {
			p.contextAt = int16(i)
			break
		}
	}
	p.makeTemplate()
	return true
}

func (p *parts) makeTemplate() {
	template, from := p.template[:0], uint32(0)
	for i, e := range p.scalars {
		mark := byte(valueMark)
		if i == int(p.contextAt) {
			mark = contextMark
		}
		template, from = append(append(template, p.text[from:e.start]...), mark), e.start+e.size
	}
	p.template = append(template, p.text[from:]...)
	p.hash = textHash(p.template)
}

func (p *parts) scalar(i int) []byte {
	e := p.scalars[i]
	return p.text[e.start : e.start+e.size]
}

func (p *parts) context() []byte {
	if p.contextAt < 0 {
		return noContext
	}
	return p.scalar(int(p.contextAt))
}

// release lets go of the caller's delta.
func (p *parts) release() { p.text = nil }

func textHash(text []byte) uint32 { return uint32(xxhash.Sum64(text)) }

// recognise looks for a delta's template among the model's.
func (m *model) recognise(p *parts) outline {
	id, ok := m.templateIDs[p.hash]
	p.known, p.id, p.era = ok && bytes.Equal(m.bytes(m.templates[id].text), p.template), id, m.era
	return p.outline
}

// novelText estimates how much of a delta is text that the model has not seen.
func (m *model) novelText(p *parts) (size int) {
	if !p.known {
		size = len(p.template) + len(p.scalars)
	}
	for i := range p.scalars {
		text := p.scalar(i)
		if i == int(p.contextAt) && bytes.Equal(text, m.context) {
			continue
		}
		if text[0] == '"' && text[len(text)-2] != 'Z' || len(text) > 32 {
			if _, ok := m.stringIDs[textHash(text)]; !ok {
				size += len(text)
			}
		}
	}
	return size
}

// identify finds a delta's stream, or none, and its template's id.
func (m *model) identify(p *parts) (uint16, value) {
	if p.known {
		p.stream = 0
		return m.templates[p.id].stream, value{n: int64(p.id), form: form{unit: templateID}}
	}
	_, message := origin(p.template)
	p.stream = hashBytes(message, field(p.template, `"path":`)) | 1
	return m.streamIDs[p.stream], value{n: int64(len(m.templates)), form: form{unit: templateID}}
}

// noteIdentity lets identify find a template that has just been sent.
func (m *model) noteIdentity(p *parts, stream uint16, template value) {
	if p.stream != 0 {
		m.streamIDs[p.stream], m.templateIDs[p.hash] = stream, uint16(template.n)
		m.templates[template.n].stream = stream
	}
}
