// Package relink encodes and decodes version 0 of Relink, a protocol that carries
// messages on numbered channels over a byte stream and resumes when the stream is cut.
//
// A connection starts with four handshake records, the peers taking turns:
//
//	connector: version    listener: version    connector: Request    listener: Identity
//
// Packets then flow both ways. Integers are little-endian, and every record and packet
// is padded to 8 bytes. Padding is written as zero and ignored when read.
//
// Each decoder takes the unread bytes of the stream and returns how many it used.
package relink

import (
	"encoding/binary"
	"errors"
)

// ErrIncomplete means that the bytes so far are a valid beginning: try again with more.
var ErrIncomplete = errors.New("relink: incomplete")

// word is the boundary to which records, packets and message parts are padded.
const word = 8

var order = binary.LittleEndian

// roundUp works in 64 bits so that a peer's 32-bit counts cannot overflow it.
func roundUp(n, boundary uint64) uint64 {
	return (n + boundary - 1) &^ (boundary - 1)
}

// pad appends zeros until what follows dst[:start] fills a multiple of boundary.
func pad(dst []byte, start, boundary int) []byte {
	for (len(dst)-start)%boundary != 0 {
		dst = append(dst, 0)
	}
	return dst
}
