package lean

import (
	"encoding/binary"

	"github.com/flynn/noise"
)

const (
	transportBit  = 0x80
	sessionIDSize = 3
	headerSize    = sessionIDSize + 2
	tagSize       = 16
	// Overhead is what sealing adds to a packet's frames.
	Overhead = headerSize + tagSize
	// ReplayWindow is how far behind the highest packet number one is still accepted.
	ReplayWindow = 1 << 13
	// MaxUnanswered is how far a sender may run ahead of the highest packet that it
	// knows has arrived, for the 16 bits on the wire to name the right number.
	MaxUnanswered = 1<<15 - 1
)

// SessionID finds a session whatever address a packet comes from. The shore chooses it.
type SessionID uint32

// MaxSessionID is the highest SessionID.
const MaxSessionID = 1<<23 - 1

// SessionOf returns the session that a Transport datagram names.
func SessionOf(datagram []byte) SessionID {
	return SessionID(datagram[0]&^transportBit)<<16 | SessionID(binary.BigEndian.Uint16(datagram[1:]))
}

func (id SessionID) append(dst []byte) []byte {
	return append(dst, byte(id>>16)|transportBit, byte(id>>8), byte(id))
}

// Session is the outcome of a handshake. Its two halves share nothing.
type Session struct {
	Sealer *Sealer
	Opener *Opener
	// Seed is a number that both ends know, and nobody without the key.
	Seed uint64
}

func newSession(id SessionID, state *noise.HandshakeState, send, receive *noise.CipherState) Session {
	return Session{
		Sealer: &Sealer{id: id, cipher: send.Cipher()},
		Opener: &Opener{cipher: receive.Cipher()},
		Seed:   binary.BigEndian.Uint64(state.ChannelBinding()),
	}
}

// Sealer makes one direction's Transport packets, numbered from 0.
type Sealer struct {
	id     SessionID
	cipher noise.Cipher
	next   uint64
}

// Next is the number that the next packet gets.
func (s *Sealer) Next() uint64 { return s.next }

// Seal encrypts frames into a new datagram.
func (s *Sealer) Seal(frames []byte) []byte {
	header := binary.BigEndian.AppendUint16(s.id.append(make([]byte, 0, len(frames)+Overhead)), uint16(s.next))
	datagram := s.cipher.Encrypt(header, s.next, header, frames)
	s.next++
	return datagram
}

// Opener reads one direction's Transport packets, each once.
type Opener struct {
	cipher noise.Cipher
	next   uint64 // one above the highest number accepted
	seen   [ReplayWindow / 64]uint64
}

// Open authenticates a datagram, and only then remembers it.
func (o *Opener) Open(datagram []byte) (number uint64, frames []byte, err error) {
	if Classify(datagram) != Transport {
		return 0, nil, ErrMalformed
	}
	// The number with these low bits that is nearest to the one expected.
	low := binary.BigEndian.Uint16(datagram[sessionIDSize:])
	nearest := int64(o.next) + int64(int16(low-uint16(o.next)))
	if number = uint64(nearest); nearest < 0 {
		return 0, nil, ErrUnauthentic
	}
	if frames, err = o.cipher.Decrypt(nil, number, datagram[:headerSize], datagram[headerSize:]); err != nil {
		return 0, nil, ErrUnauthentic
	}
	if word, bit := o.slot(number); number < o.next && (o.next-number > ReplayWindow || *word&bit != 0) {
		return 0, nil, ErrReplayed
	}
	for ; o.next <= number; o.next++ {
		word, bit := o.slot(o.next)
		*word &^= bit
	}
	word, bit := o.slot(number)
	*word |= bit
	return number, frames, nil
}

func (o *Opener) slot(number uint64) (word *uint64, bit uint64) {
	return &o.seen[number%ReplayWindow/64], 1 << (number % 64)
}
