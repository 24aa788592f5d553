// Package textfile reads text as people's editors save it: UTF-8 or UTF-16,
// with or without a byte-order mark, with any line ending.
package textfile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxSize is far above any key, token or configuration file.
const maxSize = 16 << 20

// NewReader decodes a stream to UTF-8. It reads nothing until it is read from,
// and leaves line endings and invalid UTF-8 for the caller to judge.
func NewReader(r io.Reader) io.Reader { return &reader{raw: r} }

type reader struct {
	raw, decoded io.Reader
}

func (r *reader) Read(p []byte) (int, error) {
	if r.decoded == nil {
		r.decoded = detect(bufio.NewReader(r.raw))
	}
	return r.decoded.Read(p)
}

// detect knows unmarked UTF-16 by the zero byte in its first, ASCII, character.
func detect(r *bufio.Reader) io.Reader {
	head, _ := r.Peek(2) // A read error comes back on the next read.
	if len(head) < 2 {
		return r
	}
	switch {
	case head[0] == 0xFF && head[1] == 0xFE, isText(head[0]) && head[1] == 0:
		return transform.NewReader(r, unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewDecoder())
	case head[0] == 0xFE && head[1] == 0xFF, head[0] == 0 && isText(head[1]):
		return transform.NewReader(r, unicode.UTF16(unicode.BigEndian, unicode.UseBOM).NewDecoder())
	case head[0] == 0xEF:
		if mark, _ := r.Peek(3); string(mark) == "\uFEFF" {
			_, _ = r.Discard(len(mark))
		}
	}
	return r
}

func isText(b byte) bool { return b >= '\t' && b < 0x7F }

// Read returns a file as UTF-8 with LF line endings.
func Read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(NewReader(file), maxSize+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxSize {
		return nil, fmt.Errorf("%s is larger than %d MiB; is it the right file?", path, maxSize>>20)
	}
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	return bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), nil
}
