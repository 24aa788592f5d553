package machine

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

// Listener is the peer that accepts connections and keeps their links.
type Listener struct {
	Config    Config
	Endpoints []relink.Endpoint
	Started   time.Time     // gives the epoch
	Rand      io.Reader     // for link ids, which are all that guards a link: use a secure source
	MaxLinks  int           // beyond it, the link longest without a connection makes way
	Expiry    time.Duration // how long a link waits for a connection

	links []*Link
}

// Accept starts the handshake on a new stream.
func (s *Listener) Accept(now time.Time) *Conn {
	c := newConn(now, s.Config)
	c.next = func(_ time.Time, b []byte) (int, error) {
		// The connector names its highest version, and ours is the lowest there is.
		_, n, err := relink.DecodeVersion(b)
		if err == nil {
			c.greeting = relink.AppendVersion(nil, relink.Version)
			c.next = func(now time.Time, b []byte) (int, error) { return s.readRequest(c, now, b) }
		}
		return n, err
	}
	return c
}

func (s *Listener) readRequest(c *Conn, now time.Time, b []byte) (int, error) {
	request, n, err := relink.DecodeRequest(b)
	if err != nil {
		return 0, err
	}
	if err := s.serves(request.Endpoint); err != nil {
		return 0, err
	}
	s.Expire(now)
	l := s.Link(request.Old)
	old := l != nil && l.endpoint == request.Endpoint
	if !old && request.RequireOld {
		c.greeting = relink.Identity{Epoch: s.epoch()}.Append(c.greeting)
		return 0, errors.New("relink: the connector requires a link that is not here")
	}
	if !old {
		if l, err = s.open(request.Endpoint); err != nil {
			return 0, err
		}
	}
	c.greeting = l.id.Append(c.greeting)
	c.attach(now, l, old)
	return n, nil
}

func (s *Listener) serves(asked relink.Endpoint) error {
	i := slices.IndexFunc(s.Endpoints, func(e relink.Endpoint) bool { return e.Name == asked.Name })
	if i < 0 {
		return fmt.Errorf("relink: unknown endpoint %q", asked.Name)
	}
	e := s.Endpoints[i]
	if e.Connector.IDSize != asked.Connector.IDSize || e.Listener.IDSize != asked.Listener.IDSize {
		return fmt.Errorf("relink: channel id sizes %d/%d where endpoint %q has %d/%d",
			asked.Connector.IDSize, asked.Listener.IDSize, e.Name, e.Connector.IDSize, e.Listener.IDSize)
	}
	if e != asked {
		return fmt.Errorf("relink: transaction flags differ from those of endpoint %q", e.Name)
	}
	return nil
}

// epoch stays positive on a computer whose clock has not been set.
func (s *Listener) epoch() int64 { return max(s.Started.UnixMicro(), 1) }

func (s *Listener) open(e relink.Endpoint) (*Link, error) {
	var random [8]byte
	if _, err := io.ReadFull(s.Rand, random[:]); err != nil {
		return nil, fmt.Errorf("relink: making a link id: %w", err)
	}
	id := relink.Identity{Epoch: s.epoch(), Link: int64(binary.LittleEndian.Uint64(random[:]) >> 1)}
	if id.Link == 0 || s.Link(id) != nil {
		return nil, errors.New("relink: the random source gave an unusable link id")
	}
	if len(s.links) >= s.MaxLinks {
		idlest := s.idlest()
		if idlest == nil {
			return nil, fmt.Errorf("relink: all %d links are in use", s.MaxLinks)
		}
		s.links = slices.DeleteFunc(s.links, func(l *Link) bool { return l == idlest })
	}
	l := &Link{config: s.Config, id: id, endpoint: e, own: e.Listener, peer: e.Connector}
	s.links = append(s.links, l)
	return l, nil
}

// Link returns the link with an identity, or nil.
func (s *Listener) Link(id relink.Identity) *Link {
	for _, l := range s.links {
		if l.id == id {
			return l
		}
	}
	return nil
}

func (s *Listener) idlest() (idlest *Link) {
	for _, l := range s.links {
		if l.conn == nil && (idlest == nil || l.detached.Before(idlest.detached)) {
			idlest = l
		}
	}
	return idlest
}

// Deadline returns when Expire next has a link to forget; zero for never.
func (s *Listener) Deadline() time.Time {
	if l := s.idlest(); l != nil {
		return l.detached.Add(s.Expiry)
	}
	return time.Time{}
}

// Expire forgets the links that are shut down, broken, or too long without a connection.
func (s *Listener) Expire(now time.Time) {
	s.links = slices.DeleteFunc(s.links, func(l *Link) bool {
		return !l.resumable() || l.conn == nil && reached(now, l.detached.Add(s.Expiry))
	})
}
