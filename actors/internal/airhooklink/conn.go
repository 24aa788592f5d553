package airhooklink

import (
	"errors"
	"fmt"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/arq"
	"github.com/edgelinkd/edgelinkd/wire/airhook"
)

// rateSlack is how far sending may run ahead of a fixed rate, so that timers need not be exact.
const rateSlack = 4 * time.Millisecond

var errNotOurs = errors.New("packet of another connection")

// conn is one Airhook endpoint and one instance of its peer. The protocol would
// carry on with the next instance, but half of a datagram is no use to that.
type conn struct {
	settings
	id       uint32
	vessel   bool
	endpoint *airhook.Endpoint
	cutter   cutter
	joiner   joiner
	freeAt   time.Time // when the line has sent the last packet, at a fixed rate
	closed   bool
}

func newConn(s settings, id uint32, vessel bool) *conn {
	endpoint, err := airhook.NewEndpoint(airhook.Config{Session: id, Frame: s.packet, Paced: true, Roaming: vessel})
	if err != nil {
		panic(err) // The id is never 0, and readSettings has checked the frame.
	}
	return &conn{settings: s, id: id, vessel: vessel, endpoint: endpoint}
}

func (c *conn) Receive(now time.Time, _ int, packet []byte) ([][]byte, error) {
	p, err := airhook.Parse(packet)
	if err != nil {
		return nil, err
	}
	// The shore has already chosen the connection by these ids; the vessel must do that here.
	if c.vessel && p.Session != 0 {
		established := c.endpoint.Established()
		switch {
		case p.ObservedSession != c.id && (p.ObservedSession != 0 || !established):
			return nil, errNotOurs
		case established && p.Session != c.endpoint.Peer():
			return nil, fmt.Errorf("%w: the shore no longer knows it", arq.ErrEnded)
		}
	}
	fragments, err := c.endpoint.Receive(now, p)
	var datagrams [][]byte
	for _, fragment := range fragments {
		datagram, err := c.joiner.add(fragment)
		if err != nil {
			return datagrams, fmt.Errorf("%w: %w", arq.ErrEnded, err)
		}
		if datagram != nil {
			datagrams = append(datagrams, datagram)
		}
	}
	return datagrams, err
}

func (c *conn) Poll(now time.Time, outbox *arq.Outbox) (int, []byte) {
	if c.closed || c.freeAt.Sub(now) > rateSlack {
		return 0, nil
	}
	c.cutter.feed(c.endpoint, outbox)
	packet := c.endpoint.Poll(now)
	if packet != nil && c.rate > 0 {
		busy := time.Duration(float64(c.cost(len(packet))) / c.rate * float64(time.Second))
		c.freeAt = now.Add(max(c.freeAt.Sub(now), 0) + busy)
	}
	return 0, packet
}

func (c *conn) Deadline(now time.Time) time.Time {
	if c.freeAt.Sub(now) > rateSlack {
		return c.freeAt.Add(-rateSlack)
	}
	return c.endpoint.Deadline(now)
}

// Close only falls silent: Airhook has no farewell.
func (c *conn) Close(time.Time) { c.closed = true }

func (c *conn) Held() int { return c.joiner.held }
