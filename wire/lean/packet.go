// Package lean is the wire format of the dialect between two edgelinkd:
// a Noise handshake, sealed packets, and the frames inside them.
// docs/protocol.md is its specification.
package lean

import (
	"bytes"
	"errors"
)

// Version is lean's number in the Edge Link version byte.
const Version = 4

// Kind is a type of datagram.
type Kind byte

// The kinds. All but Transport begin with "SK", Version and this number.
const (
	NotLean Kind = iota
	Initiation
	Response
	Refusal
	Transport
)

const prefixSize = 4

func prefix(kind Kind) []byte { return []byte{'S', 'K', Version, byte(kind)} }

// Errors from parsing and opening.
var (
	ErrMalformed   = errors.New("malformed lean packet")
	ErrUnauthentic = errors.New("lean packet fails authentication")
	ErrReplayed    = errors.New("lean packet was seen before")
)

// Classify tells a datagram's kind by its first bytes and its length.
// A v1 datagram starts with random bytes, so it may look like any of them.
func Classify(datagram []byte) Kind {
	switch size := len(datagram); {
	case size > Overhead && datagram[0]&transportBit != 0:
		return Transport
	case size >= minInitiationSize && size <= minInitiationSize+MaxSelf && bytes.HasPrefix(datagram, prefix(Initiation)):
		return Initiation
	case size == responseSize && bytes.HasPrefix(datagram, prefix(Response)):
		return Response
	case size == refusalSize && bytes.HasPrefix(datagram, prefix(Refusal)):
		return Refusal
	}
	return NotLean
}

// Reason is why a shore refuses a datagram.
type Reason byte

// The reasons.
const (
	UnknownSession Reason = iota + 1
	UnknownKey
	VersionRefused
)

// Tail is the end of a datagram's tag. Only someone on the path can know it.
type Tail [8]byte

const refusalSize = prefixSize + 1 + len(Tail{})

// TailOf returns the Tail of an Initiation or a Transport datagram.
func TailOf(datagram []byte) Tail { return Tail(datagram[len(datagram)-len(Tail{}):]) }

// Refuse answers an Initiation or Transport datagram, in fewer bytes than it has.
// A refusal is not authenticated, so it is only ever a hint.
func Refuse(datagram []byte, reason Reason) []byte {
	tail := TailOf(datagram)
	return append(append(prefix(Refusal), byte(reason)), tail[:]...)
}

// ParseRefusal returns the reason, and the Tail of the datagram that was refused.
func ParseRefusal(datagram []byte) (Reason, Tail, error) {
	if Classify(datagram) != Refusal {
		return 0, Tail{}, ErrMalformed
	}
	return Reason(datagram[prefixSize]), TailOf(datagram), nil
}
