// Package machine is Relink's protocol logic, without sockets, clocks or goroutines.
//
// A Link holds what outlives a connection: channels, their counters and the messages that
// the peer may not have. A Conn holds what does not: the handshake, half-read packets and
// pings. A Connector or a Listener makes a Conn for each byte stream and gives it a Link.
//
// The caller feeds a Conn with Receive, writes what Output returns, calls Check and then
// Output at Deadline, and calls Close when the stream ends or any of them fails.
//
// Messages are counted in 64 bits from a channel's opening; only the wire's numbers wrap.
package machine

import (
	"time"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

// Config holds one peer's own choices. None is negotiated.
type Config struct {
	Limits   relink.Limits
	Channels int // open at once, each way
	Window   int // unconsumed messages, and unanswered commits, on one channel

	// An acknowledgement travels with any other output. It goes alone after AckDelay, or
	// once it covers AckEvery messages, which must not exceed the peer's Window.
	AckDelay time.Duration
	AckEvery int

	Handshake time.Duration // for the handshake and the peer's resume
	IdlePing  time.Duration // without input, before a ping; 0 leaves pinging to the peer
	BusyPing  time.Duration // the same after sending a message; more than the peer's AckDelay
	PongWait  time.Duration // without input after a ping, before giving up
	IdleLimit time.Duration // without input, before giving up; 0 means no limit
	Drain     time.Duration // for channels to close, before a shutdown goes regardless
}

// EventKind says what an Event reports.
type EventKind uint8

const (
	// Opened: the handshake made a new link. Anything held for an earlier one is gone.
	Opened EventKind = iota
	// Reattached: the handshake found the old link.
	Reattached
	// Message: Parts arrived as message Number. Answer with Consume.
	Message
	// CommitAsked: process the undecided messages up to Number. Answer with Settle.
	CommitAsked
	// RolledBack: ignore the undecided messages up to Number.
	RolledBack
	// Committed: our unanswered commits up to Number succeeded.
	Committed
	// Uncommitted: our unanswered commits up to Number failed.
	Uncommitted
	// PeerClosed: the peer has finished with its channel.
	PeerClosed
	// Closed: our channel is closed and its id is free again.
	Closed
	// PeerShutdown: the peer will open no more channels.
	PeerShutdown
)

// Event is something that the peer's bytes caused.
type Event struct {
	Kind    EventKind
	Channel relink.ChannelID
	Number  uint32
	Parts   [][]byte
}

// lastOf returns the wire's number for the last of count messages; 0xffffffff for none.
func lastOf(count int64) uint32 { return uint32(count - 1) }

// countThrough undoes lastOf, choosing the count closest to near.
func countThrough(number uint32, near int64) int64 {
	return near + int64(int32(number-lastOf(near)))
}

func appendSequence(dst []byte, kind relink.Kind, id relink.ChannelID, count int64) []byte {
	return relink.Packet{Kind: kind, Channels: []relink.ChannelID{id}, Sequence: lastOf(count)}.Append(dst)
}

func appendChannel(dst []byte, kind relink.Kind, id relink.ChannelID) []byte {
	return relink.Packet{Kind: kind, Channels: []relink.ChannelID{id}}.Append(dst)
}

func appendGeneral(dst []byte, kind relink.Kind) []byte {
	return relink.Packet{Kind: kind}.Append(dst)
}

// earliest treats the zero time as never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func reached(now, deadline time.Time) bool {
	return !deadline.IsZero() && !now.Before(deadline)
}
