package dense

import (
	"bytes"
	"encoding/json"
	"unicode/utf8"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// A template's text is a delta with a mark in place of each scalar.
const (
	valueMark   = 1
	contextMark = 2
)

type template struct {
	text        extent
	slots, size uint32 // its range of model.slots
	device      uint16
	stream      uint16 // known to the encoder only
}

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

// Kin of the series that belong to streams.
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

// addTemplate gives each mark of a new template its series.
func (m *model) addTemplate(e extent) {
	text := m.bytes(e)
	if m.decoding && !validTemplate(text) {
		m.fail("a template is not a delta")
		return
	}
	device, message := origin(text)
	t := template{text: e, slots: uint32(len(m.slots)), device: uint16(device >> 16)}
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
			s.role = contextRole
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
	m.templates = append(m.templates, t)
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

func validScalar(text []byte) bool {
	return json.Valid(text) && utf8.Valid(text) && text[0] > ' ' && text[len(text)-1] > ' ' && text[0] != '{' && text[0] != '['
}

// entry codes a string's or template's id. The next free id is followed by its text.
func (m *model) entry(v value, id int32, src []byte) int64 {
	s := m.series[id]
	count := len(m.strings)
	if v.unit == templateID {
		count = len(m.templates)
	}
	young := one(s.motion == none)
	if m.decide(v.n < int64(count), askKnown, &contexts{uint32(id), join(s.kin, young), join(s.key, young), uint32(v.unit)<<1 | young, m.changed & 7}) {
		if v.unit == stringID && m.flag(v.n == int64(count-1), askKnown, join(s.key, 2), 99) {
			return int64(count - 1)
		}
		return m.index(v.n, count, contexts{uint32(v.unit), join(1, uint32(id)), join(2, s.kin), join(uint32(id), s.last.hash()), join(3, s.key)})
	}
	if v.unit == templateID {
		kind, like := firstTemplateText, 0
		if m.streams[m.recentStreams[0]].heard >= 0 {
			kind = laterTemplateText
		}
		if s.last.unit == templateID {
			like = m.templates[s.last.n].text.position()
		}
		m.addTemplate(m.text(src, kind, like))
	} else {
		m.addString(src, &s)
	}
	return int64(count)
}

// uuidLayout is the end of a string that holds a random UUID: x is any digit, y one of 89ab.
const uuidLayout = `xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx"`

func (m *model) addString(src []byte, s *series) {
	like := 0
	if s.last.unit == stringID {
		like = m.strings[s.last.n].position()
	}
	head := max(len(src)-len(uuidLayout), 0)
	var e extent
	if !m.flag(!m.decoding && m.isFreshUUID(src[head:]), askUUID, s.key, 0) {
		e = m.text(src, stringText, like)
	} else if e = m.text(src[:head], stringText, like); m.err == nil {
		m.history = m.history[:len(m.history)-1]
		m.uuid(src[head:])
		e.size += uint32(len(uuidLayout))
	}
	if m.decoding && !validScalar(m.bytes(e)) {
		m.fail("a value is not JSON")
	}
	m.strings = append(m.strings, e)
}

func (m *model) isFreshUUID(text []byte) bool {
	if len(text) != len(uuidLayout) {
		return false
	}
	for i, c := range text {
		if digits := uuidDigits(uuidLayout[i]); !bytes.ContainsRune([]byte(digits), rune(c)) {
			return false
		}
	}
	return !bytes.Contains(m.history[max(len(m.history)-1024, 0):], text)
}

func uuidDigits(c byte) string {
	switch c {
	case 'x':
		return "0123456789abcdef"
	case 'y':
		return "89ab"
	}
	return string(rune(c))
}

// uuid codes a UUID's 122 random bits, and adds its text to the history.
func (m *model) uuid(src []byte) {
	for i := range len(uuidLayout) {
		digits, digit := uuidDigits(uuidLayout[i]), 0
		if !m.decoding {
			digit = bytes.IndexByte([]byte(digits), src[i])
		}
		m.history = append(m.history, digits[m.raw(uint64(digit), lengthOf(int64(len(digits)-1)))])
	}
	m.history = append(m.history, endOfText)
}
