package relink

import (
	"fmt"
	"math"
	"slices"
)

// Kind is a packet's first byte without its multicast, long and large flags.
type Kind uint8

// The kinds of packet. An operation or acknowledgement without a sequence number targets
// the message after the last one targeted; with one, all messages up to and including it.
const (
	Nop      Kind = 0x00
	Ping     Kind = 0x20
	Pong     Kind = 0x40
	Resume   Kind = 0x60
	Shutdown Kind = 0x80

	Commit   Kind = 0x01
	Rollback Kind = 0x21
	Close    Kind = 0x41

	Received    Kind = 0x05
	Consumed    Kind = 0x25
	Committed   Kind = 0x45
	Uncommitted Kind = 0x65
	Closed      Kind = 0x85

	SequenceCommit   Kind = 0x09
	SequenceRollback Kind = 0x29

	SequenceReceived    Kind = 0x0d
	SequenceConsumed    Kind = 0x2d
	SequenceCommitted   Kind = 0x4d
	SequenceUncommitted Kind = 0x6d

	Message Kind = 0x11
)

// The first byte is channel | multicast<<1 | format<<2 | type<<5.
const (
	channelBit   = 0x01
	multicastBit = 0x02
	ackBit       = 0x04
	sequenceBit  = 0x08
	formatMask   = 0x1c
	typeMask     = 0xe0
	longBit      = 0x20
	largeBit     = 0x40
)

var kindNames = [256]string{
	Nop: "nop", Ping: "ping", Pong: "pong", Resume: "resume", Shutdown: "shutdown",
	Commit: "channel op commit", Rollback: "channel op rollback", Close: "channel op close",
	Received: "channel ack received", Consumed: "channel ack consumed", Closed: "channel ack closed",
	Committed: "channel ack committed", Uncommitted: "channel ack uncommitted",
	SequenceCommit: "sequence op commit", SequenceRollback: "sequence op rollback",
	SequenceReceived: "sequence ack received", SequenceConsumed: "sequence ack consumed",
	SequenceCommitted: "sequence ack committed", SequenceUncommitted: "sequence ack uncommitted",
	Message: "message",
}

func (k Kind) String() string {
	if kindNames[k] == "" {
		return fmt.Sprintf("packet type %#02x", uint8(k))
	}
	return kindNames[k]
}

// IsAck reports whether the packet names channels on which its receiver sends.
func (k Kind) IsAck() bool { return k&ackBit != 0 }

// HasSequence reports whether the packet carries a sequence number.
func (k Kind) HasSequence() bool { return k&sequenceBit != 0 }

func (k Kind) hasChannels() bool { return k&channelBit != 0 }

// ChannelID holds a channel's id as its bytes, as many as the handshake agreed.
type ChannelID string

// Packet is anything sent after the handshake.
//
// Multicast, Long and Large select the wider forms. Append uses them anyway when the
// contents need them, so they matter only for repeating a peer's choice.
type Packet struct {
	Kind     Kind
	Channels []ChannelID // all of one size; an id listed twice counts twice
	Sequence uint32
	Parts    [][]byte // of a message; there may be none, and any may be empty

	Multicast, Long, Large bool
}

// Append appends the packet.
func (p Packet) Append(dst []byte) []byte {
	start := len(dst)
	dst = append(dst, uint8(p.Kind), 0)
	if !p.Kind.hasChannels() {
		return pad(dst, start, word)
	}
	if p.Multicast || len(p.Channels) != 1 {
		dst[start] |= multicastBit
		dst = order.AppendUint32(pad(dst, start, 4), uint32(len(p.Channels)))
	}
	for _, id := range p.Channels {
		dst = append(dst, id...)
	}
	switch {
	case p.Kind.HasSequence():
		dst = order.AppendUint32(pad(dst, start, 4), p.Sequence)
	case p.Kind == Message:
		dst = p.appendParts(pad(dst, start, 2), start)
	}
	return pad(dst, start, word)
}

func (p Packet) appendParts(dst []byte, start int) []byte {
	if p.Long || len(p.Parts) > math.MaxUint8 {
		dst[start] |= longBit
		dst = order.AppendUint32(dst, uint32(len(p.Parts)))
	} else {
		dst[start+1] = uint8(len(p.Parts))
	}
	if p.Large || slices.ContainsFunc(p.Parts, func(part []byte) bool { return len(part) > math.MaxUint16 }) {
		dst[start] |= largeBit
		dst = pad(dst, start, word)
		for _, part := range p.Parts {
			dst = order.AppendUint64(dst, uint64(len(part)))
		}
	} else {
		for _, part := range p.Parts {
			dst = order.AppendUint16(dst, uint16(len(part)))
		}
	}
	for _, part := range p.Parts {
		dst = append(pad(dst, start, word), part...)
	}
	return dst
}
