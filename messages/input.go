// Package messages is the vocabulary between edgelinkd and its inputs and outputs.
//
// An input sends [Deltas] to the address that it is given. An output asks the
// journal, at the address that it is given, for one [Delivery] at a time.
// Actors ignore messages that they have no use for.
package messages

import (
	"time"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// InputWindow is how many Deltas an input may have sent and not yet seen Accepted.
	InputWindow = 4
	// MaxBatchText is the JSON size at which an input should end a Deltas.
	MaxBatchText = 256 << 10
)

// Deltas is a batch from an input.
type Deltas struct {
	Deltas []delta.Delta
	// ReadAt is when the first was read, for traces. It may be left zero.
	ReadAt time.Time
}

// Accepted tells an input that one Deltas is in the spool.
type Accepted struct{}

// Barrier is for an input that acknowledges to its own source. Stored is called, on
// another actor's goroutine, once the spool has been synced with all the Deltas sent
// before it, and must only send a message. If the vessel or its disk fails first,
// it is never called; a later Barrier covers the same Deltas.
type Barrier struct{ Stored func() }

// Self gives the vessel's own context, such as "vessels.urn:mrn:imo:mmsi:230000001".
// An input that knows it sends it ahead of its Deltas.
type Self struct{ Context string }

// InputEnded says that no Deltas will follow. The vessel finishes once the
// shore has confirmed everything.
type InputEnded struct {
	// Err is why reading stopped early, or nil at the proper end.
	Err error
}

// StopInput asks an input to send what it has already read, whatever its
// window, and then InputEnded: the daemon is stopping or reloading.
type StopInput struct{}

// Refresh asks an input to send current values again, for a plugin shore that
// requested them. An input that cannot ignores it.
type Refresh struct{ Values, Metadata bool }

// Observed shows a vessel's own consumers what its input read, before any
// selection. It is shed if the consumer falls behind.
type Observed struct {
	Self   string
	Deltas []delta.Delta
}

// ReportSource is the $source of every Report. The vessel never sends values
// of this source to shore.
const ReportSource = "edgelinkd"

// Report holds the link's own figures and notifications. Inputs and outputs
// that face a Signal K server write it there; history outputs ignore it.
// A delta with no context is about that server's own vessel. Notifications are
// sent only when they change, so keep the latest while the server is away.
type Report struct{ Deltas []delta.Delta }
