package pipe

import (
	"fmt"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// Identity is who a vessel is.
type Identity struct {
	// Spool is random and lasts as long as the state folder. Run is the first
	// offset since the spool was opened, and rises with each start.
	Spool, Run uint64
	// Self is the vessel's own context.
	Self string
}

// MadeUpSelf is the context of a vessel whose input has not yet named one.
func MadeUpSelf(spool uint64) string {
	return fmt.Sprintf("vessels.urn:mrn:signalk:uuid:%08x-%04x-4000-8000-00000000%04x", spool>>32, spool>>16&0xffff, spool&0xffff)
}

// Batch is deltas on their way to the codec.
type Batch struct {
	Lane    messages.Lane
	Deltas  []delta.Delta
	Offsets []messages.Range
	// Preview marks thinned copies, whose originals stay in the spool.
	Preview bool
}

// Encoded is a batch as its dialect sends it.
type Encoded struct {
	// Payloads are opaque to all but the dialect's Sender. There may be none.
	Payloads [][]byte
	// Costs, if not nil, is each delta's share of the payloads in bytes. It lasts until the next Encode.
	Costs []float32
	// Unsendable counts the values or deltas that the dialect cannot carry, for Reason.
	Unsendable int
	Reason     error
}

// Encoder is a dialect's part of the vessel's codec actor. It lasts for a session.
type Encoder interface {
	Encode(Batch) Encoded
}

// Block is an encoded batch in the retransmit queue.
type Block struct {
	Lane     messages.Lane
	Payloads [][]byte
	// Number counts the session's blocks of this lane from 0.
	Number uint64
}

// Session is what a Sender has agreed with the shore.
type Session struct {
	// Protocol is "lean", "v3", "v2" or "v1".
	Protocol string
	// Encoder is handed over to the codec actor, and shares nothing with the Sender.
	Encoder Encoder
	// InOrder is set if the shore cannot tell old data from new. Everything then
	// comes in spool order, and must be sent in the order of Enqueue, whatever its lane.
	InOrder bool
	// TraceSeed is a secret that both ends know, for deriving trace ids, or 0.
	TraceSeed uint64
}

// Sender is a dialect's part of the retransmit queue: a state machine whose
// effects are calls on its SenderHost. Poll follows every other call.
type Sender interface {
	// Enqueue takes a block of the current session. At most two of each lane wait undrained.
	Enqueue(now time.Time, block Block)
	// Receive handles a datagram, and reports whether it belonged to this dialect and was authentic.
	Receive(now time.Time, path *flight.Path, datagram []byte) bool
	// Probe sends something on path that draws an answer: a greeting if there is
	// no session. The health monitors call for it at start, on an idle link, and
	// with backoff while a link is down, so a Sender need not retry greetings itself.
	Probe(now time.Time, path *flight.Path)
	// Abandon says that what is in flight on path will not arrive: it has failed,
	// lost a lane to another path, or been reset. Send that again on the current route.
	Abandon(now time.Time, path *flight.Path)
	// Poll sends what it may, and returns when to call it next, or zero.
	Poll(now time.Time) time.Time
}

// SenderHost is the retransmit queue as a Sender sees it.
type SenderHost interface {
	Identity() Identity
	// Wall is the calendar time, which may be 1970 or step either way.
	Wall() time.Time
	// Paths lists every link, in order of preference.
	Paths() []*flight.Path
	// Route is the path that carries a lane now, or nil if the lane must wait.
	Route(messages.Lane) *flight.Path
	// Pace tells how eagerly the vessel wants answers.
	Pace() Pace
	Transmit(*flight.Path, Datagram)

	// Established starts a session, and voids every block of the one before.
	// Whatever was not Confirmed is batched and encoded again, so a dialect whose
	// shore cannot recognise repeats keeps one session across its greetings.
	Established(Session)
	// Drained returns credit: the oldest undrained block of a lane has been sent once.
	Drained(messages.Lane)
	// Confirmed says that the shore has the first count blocks of a lane, for good.
	Confirmed(lane messages.Lane, count uint64)
	// Repaired counts one retransmission, of data from this block.
	Repaired(path *flight.Path, lane messages.Lane, block uint64)
	// Refresh passes the shore's request for current values to the input.
	Refresh(messages.Refresh)
	// Refused reports a hint about why the shore does not accept us.
	Refused(path *flight.Path, reason error)
}

// Pace is what a Sender needs to know to choose between lazy and prompt answers.
type Pace struct {
	// Interval is the time between live batches.
	Interval time.Duration
	// Quiet is the longest that the vessel means to stay silent, or 0 for no promise.
	Quiet time.Duration
	// Finishing is set while the vessel waits for confirmation, to exit or fall silent.
	Finishing bool
}
