package dense

import (
	"bytes"
	"fmt"
	"io"

	"github.com/andybalholm/brotli"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// maxWindowBits lets a Brotli window span a whole block.
const maxWindowBits = 21

// Decoder restores one Encoder's stream. It is for one goroutine, and takes no
// memory to speak of before its first block.
type Decoder struct {
	model *model
	err   error
}

// NewDecoder returns a Decoder at the start of a stream.
func NewDecoder() *Decoder { return &Decoder{} }

// Decode appends a block's deltas to dst, each as a line of compact JSON.
//
// Whatever the block holds, Decode appends at most MaxBlockText bytes and only
// lines that delta.Parse accepts. Blocks have no checksum, so a damaged one may
// yield the wrong deltas. On an error nothing is appended, and every later block
// fails too: the stream must start again with a new Encoder and Decoder.
func (d *Decoder) Decode(dst, block []byte) ([]byte, error) {
	if d.err != nil {
		return dst, d.err
	}
	var out []byte
	switch {
	case len(block) == 0:
		d.err = fmt.Errorf("%w: it is empty", ErrCorrupt)
	case block[0] == brotliMark:
		if out, d.err = decodeBrotli(dst, block[1:]); d.err != nil {
			d.err = fmt.Errorf("%w: %w", ErrCorrupt, d.err)
		}
	default:
		out, d.err = d.decodeModelled(dst, block)
	}
	if d.err != nil {
		d.model = nil
		return dst, d.err
	}
	return out, nil
}

func (d *Decoder) decodeModelled(dst, block []byte) ([]byte, error) {
	if d.model == nil {
		d.model = newModel()
	}
	m, start := d.model, len(dst)
	m.coder = startDecoding(block)
	count := m.count(0)
	if count < 0 || count > MaxBlockText {
		m.fail("impossible number of deltas")
	}
	var nothing parts
	for ; count > 0 && m.err == nil; count-- {
		m.makeRoom()
		dst = m.delta(&nothing, dst)
		if len(dst)-start > MaxBlockText {
			m.fail("too much text")
		} else if m.overrun() {
			m.fail("it is cut short")
		}
	}
	if !m.exhausted() {
		m.fail("bytes after its end")
	}
	m.coder = coder{}
	return dst, m.err
}

func decodeBrotli(dst, packed []byte) ([]byte, error) {
	// The reader allocates the window that a stream asks for: RFC 7932, section 9.1.
	if len(packed) > 0 && packed[0]&1 == 1 && 17+packed[0]>>1&7 > maxWindowBits {
		return nil, fmt.Errorf("its Brotli window is over %d bits", maxWindowBits)
	}
	out := bytes.NewBuffer(dst)
	size, err := out.ReadFrom(io.LimitReader(brotli.NewReader(bytes.NewReader(packed)), MaxBlockText+1))
	if err != nil {
		return nil, err
	}
	if size > MaxBlockText {
		return nil, fmt.Errorf("more than %d bytes of text", MaxBlockText)
	}
	var parser delta.Parser
	for line := range bytes.Lines(out.Bytes()[len(dst):]) {
		d, err := parser.Parse(line)
		if err != nil {
			return nil, err
		}
		if len(d.JSON()) != len(line)-1 || line[len(line)-1] != '\n' {
			return nil, fmt.Errorf("%w: not a compact line", delta.ErrSyntax)
		}
	}
	return out.Bytes(), nil
}
