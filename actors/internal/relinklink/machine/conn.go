package machine

import (
	"errors"
	"fmt"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

var (
	errReplaced = errors.New("relink: a newer connection took the link over")
	errClosed   = errors.New("relink: the connection is closed")
)

// step reads one handshake record or packet from the front of b.
type step func(now time.Time, b []byte) (used int, err error)

// Conn is one byte stream's share of the protocol.
type Conn struct {
	config Config
	link   *Link // nil until the handshake ends
	err    error // why the connection is over

	next     step
	unread   []byte
	events   []Event
	greeting []byte // handshake records and the resume report, waiting for Output

	resuming  bool // until the peer's resume says where to carry on
	pongsOwed int

	readyBy    time.Time // the handshake's and the resume's deadline
	heard      time.Time // the last input
	unanswered time.Time // the first message sent since then
	pinged     time.Time // the first ping sent since then
}

func newConn(now time.Time, config Config) *Conn {
	return &Conn{config: config, heard: now, readyBy: now.Add(config.Handshake)}
}

// Link returns the link that the handshake chose, or nil.
func (c *Conn) Link() *Link { return c.link }

// Ready reports whether messages can flow.
func (c *Conn) Ready() bool { return c.err == nil && c.link != nil && !c.resuming }

// Receive takes bytes from the stream. The events stand even if it fails, and Output may
// then still hold a last handshake record. A message counts only once it is whole.
func (c *Conn) Receive(now time.Time, data []byte) ([]Event, error) {
	if c.err != nil {
		return nil, c.err
	}
	c.heard, c.unanswered, c.pinged = now, time.Time{}, time.Time{}
	c.unread = append(c.unread, data...) // never reused, because events point into it
	for c.err == nil {
		n, err := c.next(now, c.unread)
		if errors.Is(err, relink.ErrIncomplete) {
			break
		}
		if err != nil && c.link != nil {
			c.link.broken = true
		}
		c.unread, c.err = c.unread[n:], err
	}
	events := c.events
	c.events = nil
	return events, c.err
}

func (c *Conn) emit(e Event) { c.events = append(c.events, e) }

// attach ends the handshake.
func (c *Conn) attach(now time.Time, l *Link, old bool) {
	if previous := l.conn; previous != nil {
		previous.Close(now)
		previous.err = errReplaced
	}
	c.link, l.conn, c.next, c.resuming = l, c, c.readPacket, old
	if !old {
		c.readyBy = time.Time{}
		c.emit(Event{Kind: Opened})
		return
	}
	for _, o := range l.out {
		o.mentioned = false
	}
	c.greeting = l.appendReport(c.greeting)
	c.emit(Event{Kind: Reattached})
}

// Close records that the stream has ended. The link waits for another.
func (c *Conn) Close(now time.Time) {
	if c.err == nil {
		c.err = errClosed
	}
	c.unread = nil
	if l := c.link; l != nil && l.conn == c {
		l.conn, l.detached = nil, now
	}
}

// Check returns why the connection should end, if it should.
func (c *Conn) Check(now time.Time) error {
	switch {
	case c.err != nil:
	case reached(now, c.readyBy):
		c.err = fmt.Errorf("relink: the handshake took more than %v", c.config.Handshake)
	case reached(now, c.pongBy()):
		c.err = fmt.Errorf("relink: no answer to a ping in %v", c.config.PongWait)
	case reached(now, after(c.heard, c.config.IdleLimit)):
		c.err = fmt.Errorf("relink: nothing received for %v", c.config.IdleLimit)
	}
	return c.err
}

// Deadline returns when Check or Output next has work; zero for never. A caller
// whose stream is not taking bytes says so, and is woken for Check alone.
func (c *Conn) Deadline(writable bool) time.Time {
	at := earliest(c.readyBy, earliest(c.pongBy(), after(c.heard, c.config.IdleLimit)))
	l := c.link
	if l == nil || !writable {
		return at
	}
	if !l.shutdownSent && !c.resuming {
		at = earliest(at, l.drainUntil)
	}
	return earliest(at, earliest(l.ackAt, c.pingAt()))
}

func (c *Conn) pingAt() time.Time {
	if !c.pinged.IsZero() {
		return time.Time{}
	}
	return earliest(after(c.heard, c.config.IdlePing), after(c.unanswered, c.config.BusyPing))
}

// pongBy counts from when a ping is due, so it also runs out on a stream too clogged to take one.
func (c *Conn) pongBy() time.Time {
	if c.link == nil {
		return time.Time{}
	}
	return after(earliest(c.pinged, c.pingAt()), c.config.PongWait)
}

// after returns never if the timer is off or has not started.
func after(start time.Time, wait time.Duration) time.Time {
	if start.IsZero() || wait == 0 {
		return time.Time{}
	}
	return start.Add(wait)
}
