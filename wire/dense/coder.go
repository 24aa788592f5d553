package dense

import "math"

// coder is a binary arithmetic coder that runs in either direction. Its methods,
// like all those built on it, take the value to encode (ignored when decoding)
// and return the value coded. The model is thus written once, and the two ends
// cannot drift apart.
type coder struct {
	decoding bool
	width    uint32 // of the current interval
	low      uint64 // encoding: its start, with the carry in bit 32
	offset   uint32 // decoding: the block's value less that start
	buf      []byte
	at       int // encoding: where the block starts in buf; decoding: the next byte
}

const (
	// Probabilities are fractions of certain.
	probabilityBits = 16
	certain         = 1 << probabilityBits

	// The first interval stops short of brotliMark, so no modelled block starts with it.
	firstWidth = brotliMark << 24
	minWidth   = 1 << 24
	windowSize = 4
)

func startEncoding(dst []byte) coder {
	return coder{width: firstWidth, buf: dst, at: len(dst)}
}

func startDecoding(block []byte) coder {
	c := coder{decoding: true, width: firstWidth, buf: block}
	for range windowSize {
		c.shift()
	}
	return c
}

// bit codes a bit that is true with probability p, where 0 < p < certain.
func (c *coder) bit(bit bool, p uint32) bool {
	split := uint32(uint64(c.width) * uint64(p) >> probabilityBits)
	if c.decoding {
		bit = c.offset < split
	}
	if bit {
		c.width = split
	} else {
		c.width -= split
		c.offset -= split
		c.low += uint64(split)
	}
	for c.width < minWidth {
		c.width <<= 8
		c.shift()
	}
	return bit
}

// raw codes the low count bits of v at one bit each.
func (c *coder) raw(v uint64, count int) uint64 {
	var coded uint64
	for count > 0 {
		n := min(count, 8)
		count -= n
		c.width >>= n
		digit := uint32(v>>count) & (1<<n - 1)
		if c.decoding {
			digit = min(c.offset/c.width, 1<<n-1)
		}
		c.offset -= digit * c.width
		c.low += uint64(digit * c.width)
		coded = coded<<n | uint64(digit)
		for c.width < minWidth {
			c.width <<= 8
			c.shift()
		}
	}
	return coded
}

// shift moves the window on by a byte. A decoder reads zeros past the block's end.
func (c *coder) shift() {
	if c.decoding {
		c.offset <<= 8
		if c.at < len(c.buf) {
			c.offset |= uint32(c.buf[c.at])
		}
		c.at++
		return
	}
	for i, carry := len(c.buf)-1, c.low>>32 != 0; carry; i-- {
		c.buf[i]++
		carry = c.buf[i] == 0
	}
	c.buf = append(c.buf, byte(c.low>>24))
	c.low = uint64(uint32(c.low) << 8)
}

// finish ends the block with at most one more byte, and returns the buffer.
func (c *coder) finish() []byte {
	roundUp := func(unit uint64) uint64 { return (c.low + unit - 1) &^ (unit - 1) }
	if whole := roundUp(1 << 32); whole < c.low+uint64(c.width) && len(c.buf) > c.at {
		c.low = whole
		c.shift()
		return c.buf[:len(c.buf)-1]
	}
	c.low = roundUp(minWidth)
	c.shift()
	return c.buf
}

// overrun reports whether a decoder has read more zeros than finish leaves out.
func (c *coder) overrun() bool { return c.decoding && c.at > len(c.buf)+windowSize }

// exhausted reports whether a decoder has read all of the block.
func (c *coder) exhausted() bool { return c.at >= len(c.buf)+windowSize-1 }

// spent is the encoder's position in bytes, with the fraction. It is only for reporting.
func (c *coder) spent() float64 { return float64(len(c.buf)-c.at) - math.Log2(float64(c.width))/8 }
