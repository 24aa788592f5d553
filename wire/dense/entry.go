package dense

import (
	"bytes"
	"encoding/json"
	"strings"
	"unicode/utf8"
)

// entry codes a string's or template's id. The next free id is followed by its text.
func (m *model) entry(v value, id int32, src []byte) int64 {
	s := m.series[id]
	count := len(m.strings)
	if v.unit == templateID {
		count = len(m.templates)
	}
	young := one(s.motion == none)
	if m.decide(v.n < int64(count), askKnown, &contexts{uint32(id), join(s.kin, young), join(s.key, young), uint32(v.unit)<<4 | m.changed&7<<1 | young}, 0) {
		if v.unit == stringID && m.flag(v.n == int64(count-1), askKnown, join(s.key, 2), 0x100) {
			return int64(count - 1)
		}
		return m.index(v.n, count, contexts{uint32(v.unit), join(1, uint32(id)), join(uint32(id), s.last.hash()), join(3, s.key)})
	}
	if v.unit == templateID {
		kind, like := firstTemplateText, 0
		if m.streams[m.recentStreams[0]].heard >= 0 {
			kind = laterTemplateText
		}
		if s.last.unit == templateID {
			like = m.templates[s.last.n].text.position()
		}
		m.templates = append(m.templates, template{text: m.text(src, kind, like)})
	} else {
		m.addString(src, &s)
	}
	return int64(count)
}

// uuidLayout is the end of a string that holds a random UUID: x is any digit, y one of 89ab.
const uuidLayout = `xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx"`

// addString codes a new entry of the string table, for a series.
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

// isFreshUUID reports whether text is a UUID that the text model could not copy from close by.
func (m *model) isFreshUUID(text []byte) bool {
	if len(text) != len(uuidLayout) {
		return false
	}
	for i, c := range text {
		if strings.IndexByte(uuidDigits(i), c) < 0 {
			return false
		}
	}
	return !bytes.Contains(m.history[max(len(m.history)-1024, 0):], text)
}

// uuidDigits returns the characters that may stand at a place in uuidLayout.
func uuidDigits(at int) string {
	switch uuidLayout[at] {
	case 'x':
		return "0123456789abcdef"
	case 'y':
		return "89ab"
	}
	return uuidLayout[at : at+1]
}

// uuid codes a UUID's 122 random bits, and adds its text to the history.
func (m *model) uuid(src []byte) {
	for i := range len(uuidLayout) {
		digits, digit := uuidDigits(i), 0
		if !m.decoding {
			digit = strings.IndexByte(digits, src[i])
		}
		m.history = append(m.history, digits[m.raw(uint64(digit), lengthOf(int64(len(digits)-1)))])
	}
	m.history = append(m.history, endOfText)
}

func validScalar(text []byte) bool {
	return json.Valid(text) && utf8.Valid(text) && text[0] > ' ' && text[len(text)-1] > ' ' && text[0] != '{' && text[0] != '['
}
