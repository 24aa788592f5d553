package aishub

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"
)

const (
	// maxLag is how many messages may begin after one before it is given up.
	// Nothing is sent twice, and its pieces must be gone before its id comes round.
	maxLag = 64
	// maxHeld bounds all unfinished messages, counting chunkOverhead for each piece.
	maxHeld       = 4 << 20
	chunkOverhead = 48
)

// Assembler joins frames into messages, as a phone does. The zero value is ready.
type Assembler struct {
	partials []*partial // oldest first
	begun    uint64
	held     int
}

type partial struct {
	kind      Type
	id, count uint16
	number    uint64 // among the messages begun
	pieces    map[uint16][]byte
	held      int
}

// Add takes one notification, in any order, and returns the message that it completes, or nil.
// After an error the Assembler is still usable.
func (a *Assembler) Add(notification []byte) (*Message, error) {
	f, err := parseFrame(notification)
	if err != nil {
		return nil, err
	}
	p := a.partialFor(f)
	if p.count != f.count {
		a.forget(p)
		return nil, fmt.Errorf("message %d has %d chunks in one frame and %d in another", f.ID, p.count, f.count)
	}
	if _, repeat := p.pieces[f.index]; repeat {
		return nil, nil
	}
	p.pieces[f.index] = bytes.Clone(f.Payload)
	p.held += chunkOverhead + len(f.Payload)
	a.held += chunkOverhead + len(f.Payload)
	for a.held > maxHeld {
		oldest := a.partials[0]
		if a.forget(oldest); oldest == p {
			return nil, fmt.Errorf("message %d does not fit in the %d bytes kept for reassembly", f.ID, maxHeld)
		}
	}
	if len(p.pieces) < int(p.count) {
		return nil, nil
	}
	a.forget(p)
	m := &Message{Type: f.Type, ID: f.ID}
	for index := range p.count {
		m.Payload = append(m.Payload, p.pieces[index]...)
	}
	if !utf8.Valid(m.Payload) || !json.Valid(m.Payload) {
		return nil, errors.New("message is not JSON in UTF-8")
	}
	return m, nil
}

func (a *Assembler) partialFor(f frame) *partial {
	for _, p := range a.partials {
		if p.kind == f.Type && p.id == f.ID {
			return p
		}
	}
	a.begun++
	if len(a.partials) > 0 && a.begun-a.partials[0].number > maxLag {
		a.forget(a.partials[0])
	}
	p := &partial{kind: f.Type, id: f.ID, count: f.count, number: a.begun, pieces: map[uint16][]byte{}}
	a.partials = append(a.partials, p)
	return p
}

func (a *Assembler) forget(p *partial) {
	a.partials = slices.DeleteFunc(a.partials, func(other *partial) bool { return other == p })
	a.held -= p.held
}
