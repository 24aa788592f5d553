package edgelink

import (
	"bytes"
	"encoding/json"
	"iter"
	"strings"
)

// node is the text of one valid, compact JSON value, or empty for an absent one.
// Working on text keeps numbers, escapes and the order of keys as they were sent.
type node []byte

func (n node) startsWith(b byte) bool { return len(n) > 0 && n[0] == b }
func (n node) isObject() bool         { return n.startsWith('{') }
func (n node) isArray() bool          { return n.startsWith('[') }
func (n node) isString() bool         { return n.startsWith('"') }
func (n node) isNothing() bool        { return len(n) == 0 || n[0] == 'n' }

// is reports whether n is a string, written without escapes.
func (n node) is(text string) bool {
	return len(n) == len(text)+2 && n[0] == '"' && string(n[1:len(n)-1]) == text
}

// text is a string's contents, or "" for any other value.
func (n node) text() string {
	var text string
	if n.isString() && bytes.IndexByte(n, '\\') < 0 {
		text = string(n[1 : len(n)-1])
	} else if n.isString() {
		_ = json.Unmarshal(n, &text) // It is valid.
	}
	return text
}

// all yields an object's keys and values, or nil and each of an array's elements.
func (n node) all() iter.Seq2[node, node] {
	return func(yield func(key, value node) bool) {
		if !n.isObject() && !n.isArray() {
			return
		}
		var key node
		start, depth := 1, 0
		for i := 1; i < len(n); i++ {
			switch c := n[i]; {
			case c == '"':
				for i++; n[i] != '"'; i++ {
					if n[i] == '\\' {
						i++
					}
				}
			case c == '{' || c == '[':
				depth++
			case depth > 0:
				if c == '}' || c == ']' {
					depth--
				}
			case c == ':':
				key, start = n[start:i], i+1
			case c == ',' || i == len(n)-1 && i > start:
				if !yield(key, n[start:i]) {
					return
				}
				start = i + 1
			}
		}
	}
}

// get returns an object's member. If its key is repeated the last counts, as in JavaScript.
func (n node) get(name string) (member node) {
	for key, value := range n.all() {
		if key.is(name) {
			member = value
		}
	}
	return member
}

// elements lists the elements of an array. Any other value has none.
func (n node) elements() (elements []node) {
	if n.isArray() {
		for _, element := range n.all() {
			elements = append(elements, element)
		}
	}
	return elements
}

// edit returns an object with each member's value passed through change, which returns nil to drop it.
func (n node) edit(change func(key, value node) node) node {
	edited := append(make(node, 0, len(n)), '{')
	for key, value := range n.all() {
		if value = change(key, value); value != nil {
			edited = append(append(append(separate(edited), key...), ':'), value...)
		}
	}
	return append(edited, '}')
}

// with returns an object with an existing member replaced, or dropped if replacement is nil.
func (n node) with(name string, replacement node) node {
	return n.edit(func(key, value node) node {
		if key.is(name) {
			return replacement
		}
		return value
	})
}

// editEach returns an array with each element passed through change, which returns nil to drop it.
func (n node) editEach(change func(node) node) node {
	edited := append(make(node, 0, len(n)), '[')
	for _, element := range n.all() {
		if element = change(element); element != nil {
			edited = append(separate(edited), element...)
		}
	}
	return append(edited, ']')
}

// separate adds a comma, unless an object or array has only just been opened.
func separate(text []byte) []byte {
	if last := text[len(text)-1]; last == '{' || last == '[' {
		return text
	}
	return append(text, ',')
}

func arrayOf(elements ...node) node { return appendArray(nil, elements) }

func appendArray(dst node, elements []node) node {
	dst = append(dst, '[')
	for _, element := range elements {
		dst = append(separate(dst), element...)
	}
	return append(dst, ']')
}

// objectOf pairs names, separated by spaces, with values. It leaves out absent values.
func objectOf(names string, values ...node) node {
	object := node("{")
	for i, name := range strings.Fields(names) {
		if len(values[i]) > 0 {
			object = append(append(appendQuoted(separate(object), name), ':'), values[i]...)
		}
	}
	return append(object, '}')
}

func appendQuoted(dst []byte, text string) []byte {
	const digits = "0123456789abcdef"
	dst = append(dst, '"')
	for _, c := range []byte(strings.ToValidUTF8(text, "\uFFFD")) {
		switch {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c < ' ':
			dst = append(dst, '\\', 'u', '0', '0', digits[c>>4], digits[c&15])
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}

// parsePayload decompresses a payload into JSON. Its first byte tells the two
// serialisations apart, so neither a flag nor configuration has to be right.
func parsePayload(payload []byte) (node, error) {
	text, err := decompress(payload)
	if err != nil {
		return nil, err
	}
	if len(text) > 0 && text[0] >= 0x80 {
		return fromMessagePack(text)
	}
	compact := bytes.NewBuffer(make([]byte, 0, len(text)))
	if err := json.Compact(compact, text); err != nil {
		return nil, malformed("a payload is neither JSON nor MessagePack: %v", err)
	}
	return compact.Bytes(), nil
}
