// Package airhook implements Airhook, a protocol that delivers messages of up
// to 256 bytes exactly once, in any order, for five bytes of header a packet.
// Packet is its encoding and Endpoint is one end of a connection.
package airhook

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// MaxMessage is the size of the largest message. The smallest has one byte.
const MaxMessage = 256

const (
	flagInterval        = 0x01
	flagNextMessage     = 0x02
	flagMissed          = 0x04
	flagSession         = 0x08
	flagObservedSession = 0x10
	flagOutOfBand       = 0x80

	// maxMessages in one packet: more would reuse a message number.
	maxMessages = 256
)

// Packet is one datagram or frame.
type Packet struct {
	Sequence uint16
	// Observed is the low byte of the latest Sequence that the sender has accepted.
	Observed uint8
	// Session identifies the sender, and ObservedSession the peer that it knows.
	// Zero means absent; ObservedSession needs Session.
	Session, ObservedSession uint32
	// NextMessage is the number of Messages[0], or of the next message to be sent.
	NextMessage uint8
	// Missed lists up to 256 message numbers that never arrived, oldest first.
	Missed []uint8
	// Messages each hold 1 to MaxMessage bytes.
	Messages [][]byte
}

// Parse decodes a packet. The result points into data.
func Parse(data []byte) (Packet, error) {
	r := reader{rest: data}
	flags := r.byte("flags")
	if flags&flagOutOfBand != 0 {
		return Packet{}, errors.New("airhook: out-of-band packet")
	}
	p := Packet{Observed: r.byte("observed sequence number")}
	p.Sequence = uint16(r.number(2, "sequence number"))
	if flags&flagObservedSession != 0 {
		p.ObservedSession = r.number(4, "observed session id")
	}
	if flags&flagSession != 0 {
		p.Session = r.number(4, "session id")
	}
	if flags&flagInterval != 0 {
		r.byte("interval") // reserved
	}
	if flags&flagNextMessage != 0 {
		p.NextMessage = r.byte("next message number")
	}
	if flags&flagMissed != 0 {
		p.Missed = r.counted("missed list")
	}
	for len(r.rest) > 0 {
		if len(p.Messages) == maxMessages {
			return Packet{}, fmt.Errorf("airhook: more than %d messages in a packet", maxMessages)
		}
		p.Messages = append(p.Messages, r.counted("message"))
	}
	if r.err != nil {
		return Packet{}, r.err
	}
	if p.ObservedSession != 0 && p.Session == 0 {
		return Packet{}, errors.New("airhook: observed session id without a session id")
	}
	return p, nil
}

// Append appends the packet's encoding to dst.
func (p Packet) Append(dst []byte) []byte {
	flags := len(dst)
	dst = binary.BigEndian.AppendUint16(append(dst, 0, p.Observed), p.Sequence)
	if p.ObservedSession != 0 {
		dst[flags] |= flagObservedSession
		dst = binary.BigEndian.AppendUint32(dst, p.ObservedSession)
	}
	if p.Session != 0 {
		dst[flags] |= flagSession
		dst = binary.BigEndian.AppendUint32(dst, p.Session)
	}
	if p.NextMessage != 0 {
		dst[flags] |= flagNextMessage
		dst = append(dst, p.NextMessage)
	}
	if len(p.Missed) > 0 {
		dst[flags] |= flagMissed
		dst = appendCounted(dst, p.Missed)
	}
	for _, message := range p.Messages {
		dst = appendCounted(dst, message)
	}
	return dst
}

func appendCounted(dst, field []byte) []byte {
	return append(append(dst, byte(len(field)-1)), field...)
}

// reader yields zeros once it has run out, and remembers where that happened.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) take(n int, field string) []byte {
	if n > len(r.rest) {
		if r.err == nil {
			r.err = fmt.Errorf("airhook: packet ends inside its %s", field)
		}
		r.rest = nil
		return nil
	}
	taken := r.rest[:n:n]
	r.rest = r.rest[n:]
	return taken
}

func (r *reader) number(size int, field string) (n uint32) {
	for _, b := range r.take(size, field) {
		n = n<<8 | uint32(b)
	}
	return n
}

func (r *reader) byte(field string) byte { return byte(r.number(1, field)) }

func (r *reader) counted(field string) []byte { return r.take(int(r.byte(field))+1, field) }
