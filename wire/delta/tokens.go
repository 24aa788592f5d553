package delta

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// The letters that may follow a backslash, other than u, and what they stand for.
const (
	escapeLetters = `"\/bfnrt`
	escapeValues  = "\"\\/\b\f\n\r\t"
)

func isSpace(c byte) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' }
func isDigit(c byte) bool { return c-'0' < 10 }

// peek returns the byte at i, or 0, which no token may hold, past the end.
func (s *scanner) peek(i int) byte {
	if uint(i) < uint(len(s.text)) {
		return s.text[i]
	}
	return 0
}

func (s *scanner) skipSpace(i int) int {
	for uint(i) < uint(len(s.text)) && s.text[i] <= ' ' && isSpace(s.text[i]) {
		s.spaced = true
		i++
	}
	return i
}

func (s *scanner) fail(i int, expected string) int {
	found := "the end of the line"
	if i < len(s.text) {
		r, size := utf8.DecodeRune(s.text[i:])
		if found = strconv.QuoteRuneToASCII(r); r == utf8.RuneError && size == 1 {
			found = fmt.Sprintf("byte %#x", s.text[i])
		}
	}
	s.err = fmt.Errorf("%w at column %d: expected %s, found %s", ErrSyntax, i+1, expected, found)
	return failed
}

// quoted scans a string, eight plain bytes at a time.
func (s *scanner) quoted(i int) int {
	const ones, highs = 0x0101010101010101, 0x8080808080808080
	text := s.text
	for i++; i != failed; {
		for i+8 <= len(text) {
			w := binary.LittleEndian.Uint64(text[i : i+8])
			// A high bit marks a quote, backslash, control or non-ASCII byte.
			// Borrows can mark later bytes too, but never an earlier one.
			if stops := ((w ^ ones*'"' - ones) | (w ^ ones*'\\' - ones) | (w - ones*' ') | w) & highs; stops != 0 {
				i += bits.TrailingZeros64(stops) >> 3
				break
			}
			i += 8
		}
		if s.peek(i) == '"' {
			return i + 1
		}
		i = s.character(i)
	}
	return failed
}

// character scans one character or escape inside a string.
func (s *scanner) character(i int) int {
	switch c := s.peek(i); {
	case c < ' ':
		return s.fail(i, "a closing quote")
	case c >= utf8.RuneSelf:
		if _, size := utf8.DecodeRune(s.text[i:]); size > 1 {
			return i + size
		}
		return s.fail(i, "UTF-8")
	case c != '\\':
		return i + 1
	}
	s.escaped = true
	if strings.IndexByte(escapeLetters, s.peek(i+1)) >= 0 {
		return i + 2
	}
	if s.peek(i+1) != 'u' {
		return s.fail(i+1, "an escape")
	}
	for j := i + 2; j < i+6; j++ {
		if c := s.peek(j); !isDigit(c) && (c|0x20)-'a' >= 6 {
			return s.fail(j, "a hexadecimal digit")
		}
	}
	return i + 6
}

// unquoted scans a number, boolean or null.
func (s *scanner) unquoted(i int) int {
	switch c := s.peek(i); {
	case c == 't':
		return s.literal(i, "true")
	case c == 'f':
		return s.literal(i, "false")
	case c == 'n':
		return s.literal(i, "null")
	case c == '-':
		i++
	case !isDigit(c):
		return s.fail(i, "a value")
	}
	if s.peek(i) == '0' {
		i++
	} else {
		i = s.digits(i)
	}
	if s.peek(i) == '.' {
		i = s.digits(i + 1)
	}
	if s.peek(i)|0x20 == 'e' {
		if i++; s.peek(i) == '+' || s.peek(i) == '-' {
			i++
		}
		i = s.digits(i)
	}
	return i
}

func (s *scanner) digits(i int) int {
	if !isDigit(s.peek(i)) {
		return s.fail(i, "a digit")
	}
	for isDigit(s.peek(i)) {
		i++
	}
	return i
}

func (s *scanner) literal(i int, word string) int {
	for j := range len(word) {
		if s.peek(i+j) != word[j] {
			return s.fail(i+j, word)
		}
	}
	return i + len(word)
}

// appendUnescaped decodes the contents of a valid string. Half a surrogate pair becomes U+FFFD.
func appendUnescaped(dst, text []byte) []byte {
	for len(text) > 0 {
		switch {
		case text[0] != '\\':
			dst, text = append(dst, text[0]), text[1:]
		case text[1] != 'u':
			dst, text = append(dst, escapeValues[strings.IndexByte(escapeLetters, text[1])]), text[2:]
		default:
			r := codeUnit(text)
			if text = text[6:]; len(text) >= 6 && text[0] == '\\' && text[1] == 'u' {
				if pair := utf16.DecodeRune(r, codeUnit(text)); pair != utf8.RuneError {
					r, text = pair, text[6:]
				}
			}
			dst = utf8.AppendRune(dst, r)
		}
	}
	return dst
}

// codeUnit reads the \uXXXX, already validated, that text starts with.
func codeUnit(text []byte) rune {
	unit, _ := strconv.ParseUint(string(text[2:6]), 16, 16)
	return rune(unit)
}

// skipString returns the offset after the valid string at i.
func skipString(text []byte, i int) int {
	for i++; text[i] != '"'; i++ {
		if text[i] == '\\' {
			i++
		}
	}
	return i + 1
}
