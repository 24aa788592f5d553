package edgelink

import (
	"bytes"
	"io"
	"sync"

	"github.com/andybalholm/brotli"
)

const (
	// MaxPayload is the most that a payload may hold once it is decompressed.
	MaxPayload = 512 << 10

	// Quality 5 is the first with context modelling. The plugin's 6 or 10 decode alike.
	brotliQuality = 5
	// A window of 64 KiB spans any full datagram, and selects Brotli's small hash tables.
	brotliWindowBits = 16
)

// EmptyPayload is the Brotli stream of an empty array of deltas, which the
// plugin accepts and never sends. It is stored, not compressed.
const EmptyPayload = "\x8b\x00\x80[]\x03"

type compressor struct {
	writer *brotli.Writer
	out    bytes.Buffer
}

// compress returns a stream that lasts until the next call.
func (c *compressor) compress(text []byte) []byte {
	if c.writer == nil {
		c.writer = brotli.NewWriterOptions(nil, brotli.WriterOptions{Quality: brotliQuality, LGWin: brotliWindowBits})
	}
	c.out.Reset()
	c.writer.Reset(&c.out)
	_, _ = c.writer.Write(text) // Only its destination could fail.
	_ = c.writer.Close()
	return c.out.Bytes()
}

// readers is shared, since a reader is large and a shore has thousands of sessions.
var readers = sync.Pool{New: func() any { return brotli.NewReader(nil) }}

func decompress(stream []byte) ([]byte, error) {
	reader := readers.Get().(*brotli.Reader)
	if err := reader.Reset(bytes.NewReader(stream)); err != nil {
		return nil, err
	}
	text := bytes.NewBuffer(make([]byte, 0, min(12*len(stream), MaxPayload)+bytes.MinRead))
	switch size, err := text.ReadFrom(io.LimitReader(reader, MaxPayload+1)); {
	case err != nil:
		return nil, malformed("not a Brotli stream: %v", err)
	case size > MaxPayload:
		return nil, malformed("a payload is larger than 512 KiB once decompressed")
	}
	readers.Put(reader) // One that stopped early would keep the input that it had not used.
	return text.Bytes(), nil
}
