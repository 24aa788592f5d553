// Package arq is the link and listener actors of the carriers that repair loss
// over datagrams: Airhook and NCP. Each supplies a Conn, which is a plain state
// machine; this package supplies sockets, priorities, credit and time limits.
//
// Both name a connection by two random numbers, one chosen by each end. The
// shore finds it by the vessel's, from any address. The shore's, when it comes
// back, proves that the vessel hears the shore.
package arq

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/airhook"
)

const (
	// A connection ends when its peer has owed an answer this long, or the shorter
	// time if it has never answered. The vessel's next probe starts another, so a
	// dead link is tried only as often as its health monitor sees fit.
	giveUpAfter, giveUpDialling = time.Minute, 20 * time.Second
	// MaxPacket is the largest packet accepted.
	MaxPacket = 1500
)

var (
	// ErrEnded is how a Conn says that the peer has lost it or broken its rules.
	ErrEnded = errors.New("connection ended")
	// ErrClosed is the ErrEnded that the peer asked for.
	ErrClosed = fmt.Errorf("%w by the peer", ErrEnded)
)

// Conn is one end of one connection.
type Conn interface {
	// Receive handles a packet and returns the datagrams that it completes, even
	// with an error. One that does not wrap ErrEnded only drops the packet.
	Receive(now time.Time, path int, packet []byte) ([][]byte, error)
	// Poll returns the next packet and its path, or nil. It takes from the outbox
	// only what is about to leave, so that an alarm can still pass the rest.
	Poll(now time.Time, outbox *Outbox) (path int, packet []byte)
	// Deadline is when to Poll again, or zero if the connection is at rest.
	// Poll must just have returned nil for the same now.
	Deadline(now time.Time) time.Time
	// Close makes Poll return whatever tells the peer that the connection is over.
	Close(now time.Time)
	// Held is the most memory that incomplete datagrams take.
	Held() int
}

// newID returns a connection's number. Airhook's narrower range suits NCP too.
func newID(entropy io.Reader) uint32 {
	var random [4]byte
	if _, err := io.ReadFull(entropy, random[:]); err != nil {
		panic(err) // Neither source of entropy can fail.
	}
	return airhook.SessionID(binary.BigEndian.Uint32(random[:]))
}

// patience measures how long a peer has owed an answer.
type patience struct {
	heardAt   time.Time
	owedSince time.Time
}

func (p *patience) heard(now time.Time) { p.heardAt, p.owedSince = now, time.Time{} }

// endsAt returns when to give up on a connection that is busy, and zero for one at rest.
func (p *patience) endsAt(now time.Time, busy bool) time.Time {
	switch {
	case !busy:
		p.owedSince = time.Time{}
		return time.Time{}
	case p.owedSince.IsZero():
		p.owedSince = now
	}
	if p.heardAt.IsZero() {
		return p.owedSince.Add(giveUpDialling)
	}
	return p.owedSince.Add(giveUpAfter)
}
