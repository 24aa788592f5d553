// Package pipe holds what the pipeline's actors say to carriers and dialects.
//
// A carrier moves datagrams: UDP, Relink, Airhook or NCP. A dialect gives them
// meaning: Edge Link v1, v2, v3 or lean. Either can be added without touching
// the actors in between.
package pipe

import (
	"net/url"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// DefaultPort is Edge Link's port.
	DefaultPort = "4446"
	// MaxDatagram is the largest datagram that a dialect sends.
	MaxDatagram = 1400
	// LinkCredit is how many datagrams of each lane a reliable link may hold before it has Taken them.
	LinkCredit = flight.Credit
	// ArrivalQueue is the mailbox length at which a socket reader sheds datagrams.
	ArrivalQueue = 4096
)

// Carrier is a kind of link, chosen by a URL's scheme. Its constructors only
// check their settings, so that a configuration can be checked without side effects.
type Carrier struct {
	// Reliable carriers repair loss and pace by themselves, and carry only lean,
	// which then does neither.
	Reliable bool
	// Merged carriers make one link of all a vessel's targets.
	Merged   bool
	Link     func(LinkConfig) (runtime.Spec, error)
	Listener func(ListenerConfig) (runtime.Spec, error)
}

// Target is where a link goes and how it leaves the vessel. A URL with a host has a port.
type Target struct {
	URL     *url.URL
	Binding network.Binding
}

// LinkConfig sets up a vessel's link. The link handles Transmit, Redial and
// Silence. It connects when it first has something to send.
type LinkConfig struct {
	Index int
	// Targets has one entry unless the carrier is Merged.
	Targets []Target
	Network network.Network
	// Sender is the retransmit queue. It takes Arrived, Taken and LinkReset.
	Sender *runtime.Ref
	// Supervisor is the bonding supervisor. It takes Billed and LinkProblem.
	Supervisor *runtime.Ref
}

// Datagram is a dialect's sealed packet.
type Datagram struct {
	Data []byte
	// Lane is its priority. Handshakes and probes go as Alarm.
	Lane messages.Lane
	// Perishable datagrams, such as probes and acknowledgements, are made stale by
	// the next perishable one, so a carrier may withdraw them without a LinkReset.
	Perishable bool
}

// Transmit asks a link to send. A link that is not connected keeps at most the
// latest perishable datagram and, if it is reliable, the others within LinkCredit.
type Transmit struct {
	Link      int
	Datagrams []Datagram
	Spans     []trace.SpanContext
}

// SpanContexts is the traces of the batches that it completes or repeats.
func (t Transmit) SpanContexts() []trace.SpanContext { return t.Spans }

// Redial says that a link has stopped working: it should look its names up again and start afresh.
type Redial struct{}

// Silence asks a link to hang up and send nothing at all until the next Transmit.
type Silence struct{}

// Arrived is what a link received. It is offered within ArrivalQueue.
type Arrived struct {
	Link      int
	Datagrams [][]byte
}

// Taken returns credit: a reliable link has begun to send this many datagrams
// of each lane. Perishable ones use no credit and are not counted.
type Taken struct {
	Link  int
	Lanes [messages.Lanes]int
}

// LinkReset says that a reliable link may have lost any datagram, has dropped
// those that it held, and has its whole credit again. It is also sent on Started.
type LinkReset struct{ Link int }

// Billed is bytes that crossed a link since its last Billed, with every header from IP up.
type Billed struct {
	Link                  int
	Out, In               int
	PacketsOut, PacketsIn int
}

// LinkProblem says why a link cannot send, or with a nil Err that it can again.
type LinkProblem struct {
	Link int
	Err  error
}

// ListenerConfig sets up a shore's listener. The listener handles Reply.
type ListenerConfig struct {
	URL      *url.URL
	Network  network.Network
	StateDir string
	// Router takes Incoming, offered within ArrivalQueue, and Listening.
	Router *runtime.Ref
	// Shed counts datagrams that the router had no room for. It is safe from any goroutine.
	Shed func(datagrams int)
}

// Listening reports that a listener is bound, or with Err why it is not. A
// listener keeps trying; the shore gives up if the very first attempt fails.
type Listening struct {
	Address string
	Err     error
}

// RetryListen is how long a listener waits before binding again.
const RetryListen = 5 * time.Second

// Peer is where a datagram came from, and so where its reply goes.
type Peer struct {
	Listener *runtime.Ref
	Endpoint network.Endpoint
	// Conn is the listener's own number for a connection, or 0 on plain UDP.
	Conn uint64
}

// Inbound is one datagram from a vessel.
type Inbound struct {
	From Peer
	Data []byte
}

// Incoming is what a listener received.
type Incoming struct{ Datagrams []Inbound }

// Reply asks a listener to send. Replies are perishable: a listener keeps only
// a few for each connection, and drops those for a connection that is gone.
type Reply struct {
	To   Peer
	Data []byte
}
