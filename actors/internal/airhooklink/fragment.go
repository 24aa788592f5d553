package airhooklink

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/edgelinkd/edgelinkd/actors/internal/arq"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/airhook"
)

// Each Airhook message is a fragment of a datagram, behind two bytes:
//
//	datagram number (9 bits) | last fragment (1 bit) | fragment number (6 bits)
const (
	fragmentHeader = 2
	datagramShift  = 7
	lastFragment   = 1 << 6
	maxFragments   = 64
	// minFragment, but for the last, lets the largest datagram fit maxFragments.
	minFragment = pipe.MaxDatagram/maxFragments + 1
	// openDatagrams is the span of numbers that may be incomplete at once. The
	// sender keeps to it, so the receiver never has to drop part of a datagram.
	openDatagrams = 64
)

// outgoing is a datagram of which some part is unsent or unconfirmed.
type outgoing struct {
	number  uint16
	rest    []byte
	tickets []airhook.Ticket
}

// cutter cuts datagrams to fit the room in each packet. Lanes interleave, so an
// alarm waits for one frame, and not for the rest of a datagram.
type cutter struct {
	next       uint16
	open       []*outgoing // oldest first
	cutting    [messages.Lanes]*outgoing
	perishable []*outgoing // those not yet withdrawn, oldest first
}

// feed fills the endpoint's next packet.
func (c *cutter) feed(e *airhook.Endpoint, outbox *arq.Outbox) {
	// Only what has had its turn is withdrawn, or probes that come faster than a
	// slow link sends them would cut each other off for ever.
	for len(c.perishable) > outbox.Fresh && (e.Queued() == 0 || len(c.perishable) > openDatagrams) {
		for _, ticket := range c.perishable[0].tickets {
			e.Withdraw(ticket)
		}
		c.perishable[0].rest, c.perishable = nil, c.perishable[1:]
	}
	for e.Room() > fragmentHeader {
		d := c.mostUrgent(e, outbox)
		if d == nil {
			return
		}
		size := min(len(d.rest), min(e.Room(), e.MaxMessage())-fragmentHeader)
		header := d.number<<datagramShift | uint16(len(d.tickets))
		if size == len(d.rest) {
			header |= lastFragment
		} else if size < minFragment {
			return
		}
		ticket, err := e.Send(append(binary.BigEndian.AppendUint16(nil, header), d.rest[:size]...))
		if err != nil {
			panic(err) // It was cut to fit.
		}
		d.rest, d.tickets = d.rest[size:], append(d.tickets, ticket)
	}
}

func (c *cutter) mostUrgent(e *airhook.Endpoint, outbox *arq.Outbox) *outgoing {
	for lane := range messages.Lane(messages.Lanes) {
		if d := c.cutting[lane]; d != nil && len(d.rest) > 0 {
			return d
		}
		if !c.hasNumber(e) {
			continue
		}
		datagram, ok := outbox.Pop(lane)
		if !ok {
			continue
		}
		d := &outgoing{number: c.next, rest: datagram.Data}
		c.next, c.open, c.cutting[lane] = c.next+1, append(c.open, d), d
		if datagram.Perishable {
			c.perishable = append(c.perishable, d)
		}
		return d
	}
	return nil
}

// hasNumber reports whether another datagram may begin.
func (c *cutter) hasNumber(e *airhook.Endpoint) bool {
	if len(c.open) == openDatagrams {
		settled := e.Settled()
		for len(c.open) > 0 && c.open[0].over(settled) {
			c.open = slices.Delete(c.open, 0, 1)
		}
	}
	return len(c.open) < openDatagrams
}

func (d *outgoing) over(settled airhook.Ticket) bool {
	return len(d.rest) == 0 && (len(d.tickets) == 0 || d.tickets[len(d.tickets)-1] < settled)
}

// incoming is the fragments of a datagram so far.
type incoming struct {
	number    uint16
	fragments [maxFragments][]byte
	arrived   int
	count     int // 0 until the last fragment has arrived
	size      int
}

// incomingWeight is the memory that one takes at most.
const incomingWeight = maxFragments*24 + 2*pipe.MaxDatagram

// joiner puts datagrams together from fragments in any order.
type joiner struct {
	slots [openDatagrams]*incoming
	held  int
}

// add returns the datagram that a fragment completes, if any.
func (j *joiner) add(fragment []byte) ([]byte, error) {
	if len(fragment) <= fragmentHeader {
		return nil, errors.New("empty fragment")
	}
	header, data := binary.BigEndian.Uint16(fragment), fragment[fragmentHeader:]
	number, position := header>>datagramShift, int(header%maxFragments)
	slot := &j.slots[number%openDatagrams]
	if *slot == nil {
		j.held += incomingWeight
	}
	if *slot == nil || (*slot).number != number { // an older one here was withdrawn
		*slot = &incoming{number: number}
	}
	d := *slot
	if d.fragments[position] != nil || d.size+len(data) > pipe.MaxDatagram {
		return nil, errors.New("fragments overlap or exceed the largest datagram")
	}
	d.fragments[position], d.arrived, d.size = bytes.Clone(data), d.arrived+1, d.size+len(data)
	if header&lastFragment != 0 {
		d.count = position + 1
	}
	if d.count == 0 || d.arrived < d.count {
		return nil, nil
	}
	*slot, j.held = nil, j.held-incomingWeight
	datagram := slices.Concat(d.fragments[:d.count]...)
	if len(datagram) != d.size {
		return nil, errors.New("fragment beyond the last")
	}
	return datagram, nil
}
