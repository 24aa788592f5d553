package thin

import (
	"bytes"
	"math"
	"strconv"
)

// maxExact is where a float64 stops telling whole numbers apart.
const maxExact = 1 << 53

// cursor steps through the numbers in valid, compact JSON.
type cursor struct {
	rest  []byte
	field []byte   // the member that the last number is in, as written
	outer [][]byte // the fields of the enclosing objects
}

func (c *cursor) reset(text []byte) { *c = cursor{rest: text, outer: c.outer[:0]} }

// next returns the text up to the next number, and that number, or nil at the end.
func (c *cursor) next() (before, number []byte) {
	text := c.rest
	for i := 0; i < len(text); i++ {
		switch b := text[i]; {
		case b == '{':
			c.outer = append(c.outer, c.field)
		case b == '}':
			last := len(c.outer) - 1
			c.field, c.outer[last], c.outer = c.outer[last], nil, c.outer[:last]
		case b == '"':
			end := closingQuote(text, i)
			if isKey(text, end) {
				c.field = text[i+1 : end]
			}
			i = end
		case b == '-' || '0' <= b && b <= '9':
			end := i
			for end < len(text) && text[end] != ',' && text[end] != '}' && text[end] != ']' {
				end++
			}
			c.rest = text[end:]
			return text[:i], text[i:end]
		}
	}
	c.rest = nil
	return text, nil
}

func closingQuote(text []byte, opening int) int {
	i := opening + 1
	for ; text[i] != '"'; i++ {
		if text[i] == '\\' {
			i++
		}
	}
	return i
}

func isKey(text []byte, closing int) bool { return closing+1 < len(text) && text[closing+1] == ':' }

// appendShape appends the keys and braces of a value, which tell one fragment from another.
func appendShape(dst, text []byte) []byte {
	for i := 0; i < len(text); i++ {
		switch text[i] {
		case '{', '}':
			dst = append(dst, text[i])
		case '"':
			end := closingQuote(text, i)
			if isKey(text, end) {
				dst = append(dst, text[i:end+1]...)
			}
			i = end
		}
	}
	return dst
}

func (l *limit) precision(field []byte) Precision {
	p := l.Fields[string(field)]
	if p.Deadband == nil {
		p.Deadband = l.Deadband
	}
	if p.Decimals == nil {
		p.Decimals = l.Decimals
	}
	return p
}

// numbers compares and rounds values. It only keeps scratch space.
type numbers struct {
	a, b    cursor
	rounded []byte
}

// within reports whether a value is inside the deadband around the last one sent.
func (n *numbers) within(l *limit, sent, value []byte) bool {
	if bytes.Equal(sent, value) {
		return true
	}
	n.a.reset(sent)
	n.b.reset(value)
	for {
		beforeA, a := n.a.next()
		beforeB, b := n.b.next()
		if !bytes.Equal(beforeA, beforeB) || a == nil || b == nil {
			return bytes.Equal(beforeA, beforeB) && a == nil && b == nil
		}
		if bytes.Equal(a, b) {
			continue
		}
		x, y, deadband := parse(a), parse(b), l.precision(n.b.field).Deadband
		if deadband == nil || math.Abs(x) >= maxExact || math.Abs(x-y) > *deadband {
			return false
		}
	}
}

// round returns a value with its numbers rounded, good until the next call, or nil if none is shorter for it.
func (n *numbers) round(l *limit, value []byte) []byte {
	out := n.rounded[:0]
	n.a.reset(value)
	for {
		before, number := n.a.next()
		if out = append(out, before...); number == nil {
			break
		}
		out = appendRounded(out, number, l.precision(n.a.field).Decimals)
	}
	if n.rounded = out; len(out) == len(value) {
		return nil
	}
	return out
}

func appendRounded(dst, number []byte, decimals *int) []byte {
	if decimals == nil {
		return append(dst, number...)
	}
	x := parse(number)
	if math.Abs(x) >= maxExact {
		return append(dst, number...)
	}
	var scratch [40]byte
	text := strconv.AppendFloat(scratch[:0], x, 'f', *decimals, 64)
	if *decimals > 0 {
		text = bytes.TrimSuffix(bytes.TrimRight(text, "0"), []byte("."))
	}
	if string(text) == "-0" {
		text = text[1:]
	}
	if len(text) >= len(number) {
		return append(dst, number...)
	}
	return append(dst, text...)
}

func parse(number []byte) float64 {
	x, _ := strconv.ParseFloat(string(number), 64) // valid JSON fails only by range, as an infinity
	return x
}
