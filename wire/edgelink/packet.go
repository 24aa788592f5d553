// Package edgelink is the wire format of the signalk-edge-link plugin: v1, v2 and v3.
//
// Deltas become a datagram in these steps, and come back in the reverse order:
//
//	Packer.Pack    deltas -> JSON or MessagePack array -> Brotli    (a payload)
//	Cipher.Seal    payload -> IV | ciphertext | GCM tag             (a block; a whole v1 datagram)
//	Cipher.Frame   block -> header | block | trailer                (a v2 or v3 datagram)
package edgelink

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

// Version is a protocol version.
type Version byte

// The versions. V1 has no header.
const (
	V1 Version = iota + 1
	V2
	V3
)

func (v Version) String() string { return fmt.Sprintf("v%d", byte(v)) }

// Type is a packet's type.
type Type byte

// The types. Ack, Nak and the two requests go from server to client.
const (
	Data Type = iota + 1
	Ack
	Nak
	Heartbeat
	Hello
	Metadata
	MetaRequest
	FullStatusRequest
)

// Sealed reports whether packets of this type carry a GCM block. All others are control packets.
func (t Type) Sealed() bool { return t == Data || t == Metadata }

// Flags is a header's feature flags.
type Flags byte

// The flags. The plugin ignores the last two, which are edgelinkd's own.
const (
	FlagCompressed Flags = 1 << iota
	FlagEncrypted
	FlagMessagePack
	FlagPathDictionary
	// FlagTagged says that a sealed v3 packet has a tag, as v3 control packets always do.
	FlagTagged
	// FlagEpochBound says that the tag also covers the client's epoch.
	FlagEpochBound
	// FlagLean says that the sender would rather speak lean.
	FlagLean
	// FlagNative says that the sender knows the server to be edgelinkd.
	FlagNative
)

const (
	magic      = "SK"
	headerSize = 15
	// coveredSize is the part of the header under its CRC and under a tag.
	coveredSize = 13
	crcSize     = 2
	tagSize     = 16

	// Overhead is the most that a datagram adds to its payload.
	Overhead = headerSize + blockOverhead + tagSize
)

var (
	// ErrNoHeader says that a datagram does not begin with a valid header. It may be v1, or a probe.
	ErrNoHeader = errors.New("no Edge Link header")
	// ErrMalformed is wrapped by every error about the contents of a packet or payload.
	ErrMalformed = errors.New("malformed Edge Link data")
)

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrMalformed, fmt.Sprintf(format, args...))
}

// Header is what begins a v2 or v3 packet.
type Header struct {
	Version  Version
	Type     Type
	Flags    Flags
	Sequence uint32
}

// Tagged reports whether the packet ends in a tag.
func (h Header) Tagged() bool {
	return h.Version == V3 && (!h.Type.Sealed() || h.Flags&FlagTagged != 0)
}

// Bound reports whether the packet's tag covers an epoch.
func (h Header) Bound() bool { return h.Tagged() && h.Flags&FlagEpochBound != 0 }

// Packet is a parsed datagram, not yet authenticated. It refers to the datagram's bytes.
type Packet struct {
	Header
	// Body leaves out the trailer.
	Body []byte
	// Checksummed is set for a v2 control packet with the CRC trailer of release 2.1.1 and later.
	Checksummed bool

	covered, tag []byte
}

// Parse checks a datagram's framing.
func Parse(datagram []byte) (Packet, error) {
	if len(datagram) < headerSize || !bytes.HasPrefix(datagram, []byte(magic)) || !checksumFollows(datagram[:headerSize]) {
		return Packet{}, ErrNoHeader
	}
	p := Packet{
		Header:  Header{Version(datagram[2]), Type(datagram[3]), Flags(datagram[4]), binary.BigEndian.Uint32(datagram[5:])},
		covered: datagram[:coveredSize], Body: datagram[headerSize:],
	}
	switch length := binary.BigEndian.Uint32(datagram[9:]); {
	case uint64(length) != uint64(len(p.Body)):
		return Packet{}, malformed("the header promises %d bytes, but %d follow", length, len(p.Body))
	case p.Version != V2 && p.Version != V3:
		return Packet{}, malformed("unknown version %d", byte(p.Version))
	case p.Type < Data || p.Type > FullStatusRequest:
		return Packet{}, malformed("unknown packet type %d", p.Type)
	case p.Tagged() && len(p.Body) < tagSize:
		return Packet{}, malformed("too short for its tag")
	case p.Tagged():
		p.Body, p.tag = p.Body[:len(p.Body)-tagSize], p.Body[len(p.Body)-tagSize:]
	case p.Type == Ack || p.Type == Nak:
		// Their bodies are whole words, so the length tells the two kinds of v2 apart.
		if p.Checksummed = len(p.Body)%4 == crcSize; p.Checksummed && !checksumFollows(p.Body) {
			return Packet{}, malformed("the body fails its CRC")
		}
	case p.Type == Hello:
		p.Checksummed = len(p.Body) > crcSize && checksumFollows(p.Body)
	}
	if p.Checksummed {
		p.Body = p.Body[:len(p.Body)-crcSize]
	}
	return p, nil
}

// FrameBare builds a packet without a trailer, as the first kind of v2 has it.
func FrameBare(h Header, body []byte) []byte { return frame(h, body, 0) }

// frame builds a packet up to its trailer, for which it leaves room.
func frame(h Header, body []byte, trailerSize int) []byte {
	dst := append(make([]byte, 0, headerSize+len(body)+trailerSize), magic...)
	dst = binary.BigEndian.AppendUint32(append(dst, byte(h.Version), byte(h.Type), byte(h.Flags)), h.Sequence)
	dst = binary.BigEndian.AppendUint32(dst, uint32(len(body)+trailerSize))
	return append(binary.BigEndian.AppendUint16(dst, crc16(dst)), body...)
}

// checksumFollows reports whether data ends in the CRC of the rest.
func checksumFollows(data []byte) bool {
	end := len(data) - crcSize
	return crc16(data[:end]) == binary.BigEndian.Uint16(data[end:])
}

// crc16 is CRC-16/CCITT-FALSE, a byte at a time.
func crc16(data []byte) uint16 {
	crc := uint16(0xFFFF)
	for _, b := range data {
		x := crc>>8 ^ uint16(b)
		x ^= x >> 4
		crc = crc<<8 ^ x<<12 ^ x<<5 ^ x
	}
	return crc
}
