package machine

import (
	"errors"
	"fmt"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

// ErrLinkLost means that the listener no longer has the link that was required of it.
var ErrLinkLost = errors.New("relink: the listener has lost the link")

// Connector is the peer that dials. It has one link at a time.
type Connector struct {
	Config   Config
	Endpoint relink.Endpoint
	// RequireOld makes a lost link fail one connection with ErrLinkLost, instead of being replaced at once.
	RequireOld bool

	link *Link
}

// Link returns the current link, or nil if the next connection will make a new one.
func (d *Connector) Link() *Link {
	if d.link == nil || !d.link.resumable() {
		return nil
	}
	return d.link
}

// Connect starts the handshake on a new stream.
func (d *Connector) Connect(now time.Time) *Conn {
	c := newConn(now, d.Config)
	request := relink.Request{Endpoint: d.Endpoint}
	if old := d.Link(); old != nil {
		request.Old, request.RequireOld = old.id, d.RequireOld
	}
	c.greeting = relink.AppendVersion(nil, relink.Version)
	c.next = func(_ time.Time, b []byte) (int, error) {
		version, n, err := relink.DecodeVersion(b)
		if err != nil {
			return 0, err
		}
		if version != relink.Version {
			return 0, fmt.Errorf("relink: the listener answered with version %d, so it may not be a Relink listener", version)
		}
		c.next = func(now time.Time, b []byte) (int, error) { return d.readReply(c, request, now, b) }
		c.greeting, err = request.Append(c.greeting)
		return n, err
	}
	return c
}

func (d *Connector) readReply(c *Conn, request relink.Request, now time.Time, b []byte) (int, error) {
	id, n, err := relink.DecodeReply(b)
	switch {
	case err != nil:
		return 0, err
	case id.Link == 0:
		d.link = nil
		return 0, ErrLinkLost
	case id != request.Old:
		d.link = &Link{config: d.Config, id: id, endpoint: d.Endpoint, own: d.Endpoint.Connector, peer: d.Endpoint.Listener}
	}
	c.attach(now, d.link, id == request.Old)
	return n, nil
}
