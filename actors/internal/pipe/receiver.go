package pipe

import (
	"errors"
	"time"

	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

// Credential is a key that a shore accepts.
type Credential struct {
	Key edgelink.Key
	// Vessel and Self are set for a fleet's key: the vessel's name and own
	// context, which override whatever the sender says of itself.
	Vessel, Self string
}

// SessionID is a Gate's own number for a session. It is never 0.
type SessionID uint64

// Gate is a dialect's part of the shore's router. It authenticates every
// datagram before any state changes, and finds its session. The router asks
// lean's gate first, then the plugin's.
type Gate interface {
	Admit(now time.Time, datagram Inbound) Admission
	// SetCredentials replaces the keys. The router ends the sessions of those that are gone.
	SetCredentials([]Credential)
	// Forget says that a session has ended: it was idle, evicted, revoked or crashed.
	Forget(SessionID)
}

// Admission is a Gate's verdict. The zero value means "not my dialect".
type Admission struct {
	// Refusal is why the datagram is turned away. It wraps one of the errors below.
	// If it wraps ErrUnknownSession or ErrWrongKey the next gate is asked too,
	// since a v1 datagram can begin with anything.
	Refusal error
	// Handled is set if the datagram needs nothing more than Reply, if any.
	Handled bool
	// Reply goes straight back to the sender.
	Reply []byte
	// Session, if not 0, is where Packet goes.
	Session SessionID
	Packet  Packet
	// Opening is set with a session's first packet.
	Opening *Opening
}

// The kinds of refusal, by which they are counted.
var (
	ErrMalformed      = errors.New("malformed packet")
	ErrWrongKey       = errors.New("wrong key")
	ErrWrongVersion   = errors.New("protocol version not accepted")
	ErrUnknownSession = errors.New("unknown session")
	ErrReplayed       = errors.New("replayed packet")
	ErrBusy           = errors.New("too many packets")
)

// Packet is an authentic datagram, in whatever form a Gate gives its Receiver.
type Packet = any

// Opening describes a new session. Receiver and Decoder are handed over to
// their actors, and share nothing that changes with the Gate or each other.
type Opening struct {
	Credential Credential
	Protocol   string
	// Identity has only Self from a plugin: the context given to its deltas that have none.
	Identity Identity
	Receiver Receiver
	Decoder  Decoder
	// Idle is the silence after which the session ends.
	Idle      time.Duration
	TraceSeed uint64
}

// Receiver is a dialect's part of a sequence tracker: a state machine whose
// effects are calls on its ReceiverHost. Poll follows every other call.
type Receiver interface {
	Receive(now time.Time, host ReceiverHost, from Peer, packet Packet)
	// Progress says how many of the session's payloads, counted in the order of
	// Deliver, the journal has written, and how many it has stored for good.
	Progress(now time.Time, written, stored uint64)
	// Poll delivers and replies as it may, and returns when to call it next, or zero.
	Poll(now time.Time, host ReceiverHost) time.Time
	// Flush delivers what waits behind gaps, regardless of Room: the session is ending.
	Flush(host ReceiverHost)
}

// ReceiverHost is the sequence tracker as a Receiver sees it.
type ReceiverHost interface {
	Reply(to Peer, datagram []byte)
	// Room reports whether Deliver may be called. Until then a Receiver holds
	// payloads, within its own bound, and leaves the excess unacknowledged.
	Room() bool
	Deliver(Payload)
	// Count adds to the session's figures.
	Count(Tally)
	// Quiet notes the longest that the vessel means to stay silent; 0 is no promise.
	Quiet(time.Duration)
	// End closes the session after a protocol error.
	End(reason error)
}

// Tally is events in a session.
type Tally struct {
	Acks, Naks, Duplicates int
	// Gaps counts packets that were missed at first; GivenUp, those that never came.
	Gaps, GivenUp int
	// RTT, if not 0, is the latest round-trip time.
	RTT time.Duration
	// Link, if not 0, says which of the vessel's links carries live data, counting from 1.
	Link int
	// Stranded is set if the packet in hand says that the vessel has no link for its data.
	Stranded bool
}

// Payload is an authentic, complete unit for the Decoder, in order within its lane.
type Payload struct {
	Lane messages.Lane
	// Number counts the session's payloads of this lane from 0.
	Number uint64
	Data   []byte
	// Form is the dialect's own note on how Data is encoded.
	Form uint32
	// Fingerprint, if not 0, is the same for the same payload sent again, in any
	// session. The journal drops a payload whose fingerprint it remembers.
	Fingerprint uint64
}

// Decoder is a dialect's part of a shore's codec actor.
type Decoder interface {
	// Decode fails with an error that wraps ErrSessionBroken if later payloads cannot be trusted.
	Decode(Payload) (Decoded, error)
}

// ErrSessionBroken ends a session, so that the vessel starts a new one.
var ErrSessionBroken = errors.New("session is broken")

// Decoded is the contents of a payload.
type Decoded struct {
	// Lines is compact JSON deltas, each ending in a newline. It may be empty.
	Lines   []byte
	Offsets []messages.Range
	Preview bool
	// Refused counts deltas or values that were unusable, for Reason.
	Refused int
	Reason  error
	// Telemetry is the figures that a plugin reports of its link, by their last path element.
	Telemetry map[string]float64
	// Sources is a plugin's merged source tree as JSON, when it has changed.
	Sources []byte
}
