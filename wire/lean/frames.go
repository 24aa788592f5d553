package lean

import (
	"encoding/binary"
	"math"
	"time"
)

// Lanes is the number of byte streams in a session: alarm, live and backlog.
const Lanes = 3

// Frame types. An Ask keeps a round-trip time in its low 6 bits; a Chunk is
// 1 LL N KKKK: its lane, whether a length follows, and the vessel's link.
const (
	paddingFrame   = 0x00
	askStoredFrame = 0x01
	quietFrame     = 0x02
	ackFrame       = 0x03
	strandedFrame  = 0x04
	askFrame       = 0x40
	chunkFrame     = 0x80
	chunkHasLength = 0x10
)

const (
	// MaxChunkHeader is the most that a Chunk adds to its data.
	MaxChunkHeader = 1 + 8 + 2
	// MaxLink is the highest link that a Chunk can name; later ones share it.
	MaxLink = 15
	// MaxAckRanges bounds an Ack, which must fit the smallest datagram.
	MaxAckRanges = 32
	// maxNumber keeps sums of numbers from the wire from overflowing.
	maxNumber = 1<<56 - 1
	// Each step of an Ask's round-trip time is this much above the last, from 1 ms.
	rttStep = 1.2
)

// Data is the frames of a vessel's packet.
type Data struct {
	// Ask wants an Ack at once. RTT, if not 0, is the vessel's estimate, to within 10%.
	Ask bool
	RTT time.Duration
	// AskStored wants an Ack as soon as more is stored.
	AskStored bool
	// Quiet, if HasQuiet, is the longest that the vessel means to stay silent, in whole seconds; 0 is no promise.
	HasQuiet bool
	Quiet    time.Duration
	// Stranded says that the vessel has no link for its data, so that this packet is no sign of health.
	Stranded bool
	// Padding makes a packet this much larger.
	Padding int
	// Link is which of the vessel's links carries live data. It goes with chunks.
	Link   int
	Chunks []Chunk
}

// Chunk is a piece of a lane's stream.
type Chunk struct {
	Lane   int
	Offset uint64
	Bytes  []byte
}

// Append encodes the frames.
func (d Data) Append(dst []byte) []byte {
	if d.Ask {
		step := 0.0
		if d.RTT > 0 {
			step = 1 + min(max(math.Round(math.Log(d.RTT.Seconds()*1000)/math.Log(rttStep)), 0), 62)
		}
		dst = append(dst, askFrame|byte(step))
	}
	if d.AskStored {
		dst = append(dst, askStoredFrame)
	}
	if d.HasQuiet {
		dst = binary.AppendUvarint(append(dst, quietFrame), uint64(d.Quiet/time.Second))
	}
	if d.Stranded {
		dst = append(dst, strandedFrame)
	}
	dst = append(dst, make([]byte, d.Padding)...)
	for i, chunk := range d.Chunks {
		kind := chunkFrame | byte(chunk.Lane)<<5 | byte(min(d.Link, MaxLink))
		if i == len(d.Chunks)-1 {
			dst = binary.AppendUvarint(append(dst, kind), chunk.Offset)
		} else {
			dst = binary.AppendUvarint(append(dst, kind|chunkHasLength), chunk.Offset)
			dst = binary.AppendUvarint(dst, uint64(len(chunk.Bytes)))
		}
		dst = append(dst, chunk.Bytes...)
	}
	return dst
}

// ParseData decodes a vessel's frames. The chunks point into frames.
func ParseData(frames []byte) (Data, error) {
	var d Data
	for r := (reader{rest: frames}); len(r.rest) > 0; {
		switch kind := r.take(1)[0]; {
		case kind&chunkFrame != 0:
			chunk := Chunk{Lane: int(kind >> 5 & 3), Offset: r.number(maxNumber)}
			size := uint64(len(r.rest))
			if kind&chunkHasLength != 0 {
				size = r.number(size)
			}
			chunk.Bytes = r.take(size)
			r.failed = r.failed || chunk.Lane >= Lanes
			d.Link, d.Chunks = int(kind&MaxLink), append(d.Chunks, chunk)
		case kind&askFrame != 0:
			d.Ask = true
			if step := kind &^ askFrame; step > 0 {
				d.RTT = time.Duration(math.Pow(rttStep, float64(step-1)) * float64(time.Millisecond))
			}
		case kind == askStoredFrame:
			d.AskStored = true
		case kind == quietFrame:
			d.HasQuiet, d.Quiet = true, time.Duration(r.number(math.MaxUint32))*time.Second
		case kind == strandedFrame:
			d.Stranded = true
		case kind == paddingFrame:
			d.Padding++
		default:
			r.failed = true
		}
		if r.failed {
			return Data{}, ErrMalformed
		}
	}
	return d, nil
}

// Range is the packet numbers from First up to, and not including, End.
type Range struct{ First, End uint64 }

// Ack is the one frame of a shore's packet.
type Ack struct {
	// Echo is the packet that arrived last, Delay ago, on the path that this answer takes.
	Echo  uint64
	Delay time.Duration
	// Stored counts the blocks of each lane that are on disk.
	Stored [Lanes]uint64
	// Received lists recent packets, highest first. The ranges do not touch, and there is at least one.
	Received []Range
}

// Append encodes the frame.
func (a Ack) Append(dst []byte) []byte {
	end := a.Received[0].End
	dst = binary.AppendUvarint(append(dst, ackFrame), end)
	dst = binary.AppendUvarint(dst, end-1-a.Echo)
	dst = binary.AppendUvarint(dst, uint64(a.Delay.Milliseconds()))
	for _, blocks := range a.Stored {
		dst = binary.AppendUvarint(dst, blocks)
	}
	for i, r := range a.Received {
		if i > 0 {
			dst = binary.AppendUvarint(dst, end-r.End)
		}
		dst, end = binary.AppendUvarint(dst, r.End-r.First), r.First
	}
	return dst
}

// ParseAck decodes a shore's frame.
func ParseAck(frames []byte) (Ack, error) {
	if len(frames) == 0 || frames[0] != ackFrame {
		return Ack{}, ErrMalformed
	}
	r := reader{rest: frames[1:]}
	end := r.number(maxNumber)
	a := Ack{Echo: end - 1 - r.number(end-1), Delay: time.Duration(r.number(math.MaxUint32)) * time.Millisecond}
	for lane := range a.Stored {
		a.Stored[lane] = r.number(maxNumber)
	}
	for {
		length := r.number(end)
		if r.failed || length == 0 || len(a.Received) == MaxAckRanges {
			return Ack{}, ErrMalformed
		}
		a.Received = append(a.Received, Range{First: end - length, End: end})
		if end -= length; len(r.rest) == 0 {
			return a, nil
		}
		end -= r.number(end)
	}
}

// reader remembers a failure, so that a frame is checked once, at its end.
type reader struct {
	rest   []byte
	failed bool
}

func (r *reader) number(limit uint64) uint64 {
	value, size := binary.Uvarint(r.rest)
	if size <= 0 || value > limit {
		r.failed = true
		return 0
	}
	r.rest = r.rest[size:]
	return value
}

func (r *reader) take(size uint64) []byte {
	if size > uint64(len(r.rest)) {
		r.failed = true
		return nil
	}
	taken := r.rest[:size]
	r.rest = r.rest[size:]
	return taken
}
