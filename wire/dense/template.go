package dense

import (
	"bytes"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// A template's text is a delta with a mark in place of each scalar.
const (
	valueMark   = 1
	contextMark = 2
)

// template is the shape of a delta.
type template struct {
	text        extent
	slots, size uint32 // its range of model.slots
	device      uint16
	stream      uint16 // known to the encoder only
	hasContext  bool
}

// slot is the place of one scalar in a template.
type slot struct {
	series uint16
	offset uint16 // of its mark in the template's text
	role   role
}

type role uint8

const (
	valueRole role = iota
	contextRole
	timestampRole
	elementIDRole // the "id" that opens an element of an array: a satellite's number
	elementRole   // a later member of that element
)

// Kin of the series that belong to streams. Only the top bits choose a place in model.kin.
const (
	contextKin   = 1 << 29
	templateKin  = 2 << 29
	timestampKin = 3 << 29
)

// field returns the text after the first occurrence of a key, up to the next comma or brace.
func field(text []byte, key string) []byte {
	_, rest, _ := bytes.Cut(text, []byte(key))
	if end := bytes.IndexAny(rest, ",}"); end >= 0 {
		return rest[:end]
	}
	return nil
}

// origin hashes the names of a template's device, and of its kind of message.
func origin(text []byte) (device, message uint32) {
	if device = hashBytes(0, field(text, `"$source":`)); device == 0 {
		for _, key := range [...]string{`"label":`, `"src":`, `"talker":`} {
			device = hashBytes(device, field(text, key))
		}
	}
	message = hashBytes(hashBytes(device, field(text, `"pgn":`)), field(text, `"sentence":`))
	return device, join(message, one(bytes.Contains(text, []byte(`"meta":[`))))
}

// addSlots gives each mark of a new template its series.
func (m *model) addSlots(t *template) {
	text := m.bytes(t.text)
	if m.decoding && !validTemplate(text) {
		m.fail("a template is not a delta")
		return
	}
	device, message := origin(text)
	t.slots, t.device = uint32(len(m.slots)), uint16(device>>16)
	var path uint32
	seen := map[uint32]uint32{}
	inElement, from := false, 0
	for at, c := range text {
		if c > contextMark {
			continue
		}
		before := text[from:at]
		from = at + 1
		if i := bytes.LastIndex(before, []byte(`"path":`)); i >= 0 {
			path, inElement = hashBytes(0, field(before[i:], `"path":`)), false
		}
		key := hashBytes(0, before[bytes.LastIndexAny(before, ",{[")+1:])
		s, kin, owner := slot{offset: uint16(at)}, join(path, key), message
		switch {
		case c == contextMark:
			s.role, t.hasContext = contextRole, true
		case bytes.HasSuffix(before, []byte(`"timestamp":`)):
			s.role, kin, owner = timestampRole, timestampKin, m.recentStreams[0]
		case bytes.HasSuffix(before, []byte(`[{"id":`)) || bytes.HasSuffix(before, []byte(`},{"id":`)):
			s.role, inElement = elementIDRole, true
		case inElement:
			s.role = elementRole
		default:
			seen[kin]++
			kin = join(kin, seen[kin])
		}
		if s.role != contextRole {
			name := join(owner, kin)
			if m.seriesByName[name] == none {
				m.seriesByName[name] = uint16(m.addSeries(kin, key))
			}
			s.series = m.seriesByName[name]
		}
		if t.size++; t.size > maxSlots {
			m.fail("a template has too many values")
			return
		}
		m.slots = append(m.slots, s)
	}
}

// validTemplate reports whether text is a compact delta whatever scalars fill its marks.
func validTemplate(text []byte) bool {
	var filled []byte
	marks := map[int]bool{}
	for _, c := range text {
		if c > contextMark {
			filled = append(filled, c)
		} else {
			marks[len(filled)] = true
			filled = append(filled, "null"...)
		}
	}
	d, err := delta.Parse(filled)
	for start := range d.Scalars() {
		delete(marks, start)
	}
	return err == nil && len(d.JSON()) == len(filled) && len(marks) == 0
}
