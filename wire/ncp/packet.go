// Package ncp implements the NKN session protocol: one ordered, reliable stream
// spread over several unreliable paths. Packet is its encoding and Session is
// one end of it. A packet names neither its session nor its path; whatever
// carries it must.
package ncp

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"
)

const (
	fieldSequence protowire.Number = iota + 1
	fieldData
	fieldAckStart
	fieldAckCount
	fieldBytesRead
	fieldClientIDs
	fieldWindow
	fieldMTU
	fieldClose
	fieldHandshake
)

const (
	// maxRanges in one packet is the protocol's limit.
	maxRanges = 32
	// maxPaths and maxClientID are ours, far above what NKN clients use.
	maxPaths    = 64
	maxClientID = 255
)

// Range acknowledges Count sequence numbers from Start on.
type Range struct{ Start, Count uint32 }

// Packet is the protocol's one protobuf message. Zero fields are absent.
type Packet struct {
	// Sequence numbers Data. It runs from 1 to 2^32-1 and then starts at 1 again.
	Sequence uint32
	Data     []byte
	Acks     []Range
	// BytesRead is all that the sender's application has read so far.
	BytesRead uint64
	// ClientIDs, Window and MTU are a handshake's paths and receive limits.
	ClientIDs   []string
	Window, MTU uint32
	Close       bool
	Handshake   bool
}

// Append appends the packet's encoding to dst.
func (p Packet) Append(dst []byte) []byte {
	dst = appendNumber(dst, fieldSequence, uint64(p.Sequence))
	if len(p.Data) > 0 {
		dst = appendBytes(dst, fieldData, p.Data)
	}
	if len(p.Acks) > 0 {
		var starts, counts []byte
		for _, r := range p.Acks {
			starts = protowire.AppendVarint(starts, uint64(r.Start))
			counts = protowire.AppendVarint(counts, uint64(r.Count))
		}
		dst = appendBytes(dst, fieldAckStart, starts)
		if slices.ContainsFunc(p.Acks, func(r Range) bool { return r.Count != 1 }) {
			dst = appendBytes(dst, fieldAckCount, counts)
		}
	}
	dst = appendNumber(dst, fieldBytesRead, p.BytesRead)
	for _, id := range p.ClientIDs {
		dst = appendBytes(dst, fieldClientIDs, []byte(id))
	}
	dst = appendNumber(dst, fieldWindow, uint64(p.Window))
	dst = appendNumber(dst, fieldMTU, uint64(p.MTU))
	dst = appendNumber(dst, fieldClose, protowire.EncodeBool(p.Close))
	return appendNumber(dst, fieldHandshake, protowire.EncodeBool(p.Handshake))
}

func appendNumber(dst []byte, field protowire.Number, n uint64) []byte {
	if n == 0 {
		return dst
	}
	return protowire.AppendVarint(protowire.AppendTag(dst, field, protowire.VarintType), n)
}

func appendBytes(dst []byte, field protowire.Number, b []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(dst, field, protowire.BytesType), b)
}

// Parse decodes a packet, skipping fields that it does not know. Data points into data.
func Parse(data []byte) (Packet, error) {
	var d decoder
	for len(data) > 0 {
		field, kind, size := protowire.ConsumeField(data)
		if size < 0 {
			return Packet{}, fmt.Errorf("ncp: malformed packet: %w", protowire.ParseError(size))
		}
		_, _, tag := protowire.ConsumeTag(data)
		var err error
		switch kind {
		case protowire.VarintType:
			n, _ := protowire.ConsumeVarint(data[tag:])
			err = d.number(field, n)
		case protowire.BytesType:
			b, _ := protowire.ConsumeBytes(data[tag:])
			err = d.bytes(field, b)
		}
		if err != nil {
			return Packet{}, fmt.Errorf("ncp: field %d: %w", field, err)
		}
		data = data[size:]
	}
	return d.finish()
}

type decoder struct {
	packet         Packet
	starts, counts []uint32
}

func (d *decoder) number(field protowire.Number, n uint64) (err error) {
	switch field {
	case fieldSequence:
		d.packet.Sequence, err = narrow(n)
	case fieldAckStart:
		d.starts, err = appendAck(d.starts, n)
	case fieldAckCount:
		d.counts, err = appendAck(d.counts, n)
	case fieldBytesRead:
		d.packet.BytesRead = n
	case fieldWindow:
		d.packet.Window, err = narrow(n)
	case fieldMTU:
		d.packet.MTU, err = narrow(n)
	case fieldClose:
		d.packet.Close = n != 0
	case fieldHandshake:
		d.packet.Handshake = n != 0
	}
	return err
}

func (d *decoder) bytes(field protowire.Number, b []byte) error {
	switch field {
	case fieldData:
		d.packet.Data = b
	case fieldAckStart, fieldAckCount:
		for len(b) > 0 {
			n, size := protowire.ConsumeVarint(b)
			if size < 0 {
				return protowire.ParseError(size)
			}
			if err := d.number(field, n); err != nil {
				return err
			}
			b = b[size:]
		}
	case fieldClientIDs:
		if len(d.packet.ClientIDs) == maxPaths {
			return fmt.Errorf("more than %d client ids", maxPaths)
		}
		if len(b) > maxClientID || !utf8.Valid(b) {
			return fmt.Errorf("client id is not up to %d bytes of UTF-8", maxClientID)
		}
		d.packet.ClientIDs = append(d.packet.ClientIDs, string(b))
	}
	return nil
}

// finish pairs the two lists of acknowledgements. An absent list stands for ones.
func (d *decoder) finish() (Packet, error) {
	if len(d.starts) > 0 && len(d.counts) > 0 && len(d.starts) != len(d.counts) {
		return Packet{}, fmt.Errorf("ncp: %d ack starts but %d counts", len(d.starts), len(d.counts))
	}
	for i := range max(len(d.starts), len(d.counts)) {
		r := Range{1, 1}
		if len(d.starts) > 0 {
			r.Start = d.starts[i]
		}
		if len(d.counts) > 0 {
			r.Count = d.counts[i]
		}
		d.packet.Acks = append(d.packet.Acks, r)
	}
	return d.packet, nil
}

func appendAck(list []uint32, n uint64) ([]uint32, error) {
	if len(list) == maxRanges {
		return nil, fmt.Errorf("more than %d ack ranges", maxRanges)
	}
	value, err := narrow(n)
	return append(list, value), err
}

func narrow(n uint64) (uint32, error) {
	if n > math.MaxUint32 {
		return 0, errors.New("number exceeds 32 bits")
	}
	return uint32(n), nil
}

// index counts data packets from 0 without wrapping.
type index int64

// sequences is how many sequence numbers there are: 0 is not one.
const sequences = math.MaxUint32

func (i index) sequence() uint32 { return uint32(i%sequences) + 1 }

// nearest returns the index closest to i that has the given sequence number.
// It is negative for a number from before the session began.
func (i index) nearest(sequence uint32) index {
	ahead := (index(sequence) - index(i.sequence()) + sequences) % sequences
	if ahead > sequences/2 {
		ahead -= sequences
	}
	return i + ahead
}
