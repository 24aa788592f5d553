package airhook

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/internal/flow"
)

// MinFrame is the smallest Config.Frame.
const MinFrame = 32

const (
	// window bounds unconfirmed packets and unconfirmed messages, because the
	// peer names either by one byte.
	window = 255
	// plainHeader has no session ids and no missed list.
	plainHeader = 5
	// fullHeader has both ids and the length of a missed list.
	fullHeader = plainHeader + 8 + 1
	// formerPeers is how many replaced instances are remembered, so that a
	// delayed packet of theirs is not taken for another restart.
	formerPeers = 4
)

// Config describes an Endpoint.
type Config struct {
	// Session tells this instance from earlier ones; see SessionID.
	Session uint32
	// Frame is the size of the largest packet, and should be the same at both
	// ends. A missed list cannot be split, so an endpoint leaves no more messages
	// unconfirmed than a frame can list. If the peer leaves more and they are
	// lost, the packet that lists them is larger than Frame.
	Frame int
	// Paced adds a congestion window and pacing, and holds messages back while
	// the peer is silent. Otherwise only the protocol's own windows apply.
	Paced bool
	// Roaming puts the session ids into packets that ask for an overdue answer,
	// so that a peer which tells connections apart by address can follow a move.
	Roaming bool
}

// SessionID turns a random number into a session id. It avoids 0, which means
// absent, and the top bit, which the C library misreads on 64-bit hosts.
func SessionID(random uint32) uint32 { return random%(1<<31-1) + 1 }

// Ticket names a message given to Send. Tickets rise by one.
type Ticket uint64

type message struct {
	data      []byte
	ticket    Ticket
	withdrawn bool
}

// flight is an unconfirmed packet that held messages.
type flight struct {
	sequence uint64
	first    uint8 // number of messages[0]
	messages []message
	stamp    flow.Stamp
	repeated bool
}

// miss is an entry of the missed list.
type miss struct {
	number   uint8
	listedIn uint64 // the first packet that held it; 0 if none has yet
}

// Endpoint is one end of a connection: a state machine without clock or socket.
// After Send or Receive, and at Deadline, call Poll until it returns nothing.
type Endpoint struct {
	config Config
	peer   peer
	former [formerPeers]uint32

	// Our packets are counted without wrapping; the wire has the low bits.
	sequence, confirmed uint64
	nextMessage         uint8
	nextTicket          Ticket
	queue               []message // missed ones first
	resends             int       // how many of those there are
	flights             []flight
	unconfirmed         int // messages in flights

	answer     bool // a packet is due at once
	remind     bool // a packet is due when the timer runs out, even if we await nothing
	sentAt     time.Time
	heardAt    time.Time
	unanswered int // timeouts since heardAt
	untimed    int // confirmations in a row that gave no round trip
	rtt        flow.RTT
	window     flow.Window
}

// peer is all that an endpoint knows of one instance of the other end.
type peer struct {
	session  uint32
	accepted bool // observed is valid
	observed uint16
	expected uint8 // message number
	missed   []miss

	echoed       bool   // it has named our session id
	introducedIn uint64 // our first packet that named its id
	reported     uint16 // observed, as of our latest packet
	owed         bool   // messages have arrived or been missed since then
	confirmedIn  uint64 // our latest packet that settled such a debt
}

// NewEndpoint returns an endpoint whose first Poll announces it.
func NewEndpoint(config Config) (*Endpoint, error) {
	if config.Session == 0 {
		return nil, errors.New("airhook: session id 0 is reserved")
	}
	if config.Frame < MinFrame {
		return nil, fmt.Errorf("airhook: a frame of %d bytes is below the minimum of %d", config.Frame, MinFrame)
	}
	return &Endpoint{config: config, sequence: 1, answer: true, window: flow.NewWindow(config.Frame)}, nil
}

// Peer returns the session id of the other end, or 0 if none has been heard.
// When it changes, unconfirmed messages go to the new instance as well.
func (e *Endpoint) Peer() uint32 { return e.peer.session }

// Established reports whether the peer has shown that it hears this endpoint.
func (e *Endpoint) Established() bool { return e.peer.echoed }

// MaxMessage returns the size of the largest message that Send takes.
func (e *Endpoint) MaxMessage() int { return min(MaxMessage, e.config.Frame-plainHeader-1) }

// Room returns the size of the largest message that would still fit the next
// packet. Callers bound the queue, and keep their own priorities, by sending
// only while it is positive.
func (e *Endpoint) Room() int {
	room := e.config.Frame - e.headerSize() - 1
	for _, m := range e.queue {
		room -= 1 + len(m.data)
	}
	return max(room, 0)
}

// Queued returns how many messages wait to be sent, or sent again.
func (e *Endpoint) Queued() int { return len(e.queue) }

// Send queues a message, which must not be modified afterwards.
func (e *Endpoint) Send(data []byte) (Ticket, error) {
	if len(data) == 0 || len(data) > e.MaxMessage() {
		return 0, fmt.Errorf("airhook: a message has 1 to %d bytes, not %d", e.MaxMessage(), len(data))
	}
	e.queue = append(e.queue, message{data: data, ticket: e.nextTicket})
	e.nextTicket++
	return e.nextTicket - 1, nil
}

// Withdraw gives up on a message: it is not sent, or not sent again if missed.
// It reports whether the message was still unconfirmed.
func (e *Endpoint) Withdraw(ticket Ticket) bool {
	named := func(m message) bool { return m.ticket == ticket }
	if i := slices.IndexFunc(e.queue, named); i >= 0 {
		e.queue = slices.Delete(e.queue, i, i+1)
		if i < e.resends {
			e.resends--
		}
		return true
	}
	for _, f := range e.flights {
		if i := slices.IndexFunc(f.messages, named); i >= 0 {
			f.messages[i].withdrawn = true
			return true
		}
	}
	return false
}

// Settled returns the ticket below which every message has been confirmed, or
// withdrawn and is no longer on its way.
func (e *Endpoint) Settled() Ticket {
	oldest := e.nextTicket
	for _, m := range e.queue {
		oldest = min(oldest, m.ticket)
	}
	for _, f := range e.flights {
		for _, m := range f.messages {
			oldest = min(oldest, m.ticket)
		}
	}
	return oldest
}

// requeue puts a message behind other missed ones and ahead of new ones.
func (e *Endpoint) requeue(m message) {
	if !m.withdrawn {
		e.queue = slices.Insert(e.queue, e.resends, m)
		e.resends++
	}
}

// synchronised reports whether packets can do without session ids.
func (e *Endpoint) synchronised() bool {
	return e.peer.echoed && e.peer.introducedIn != 0 && e.confirmed >= e.peer.introducedIn
}
