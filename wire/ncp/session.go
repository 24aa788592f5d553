package ncp

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/internal/flow"
)

// ErrClosed is returned for writes to a closed session, and for its packets.
var ErrClosed = errors.New("ncp: session closed")

const (
	// maxPackets bounds the data packets held in either direction, which the
	// window alone does not when they are tiny.
	maxPackets = 8192
	// dialTimeout is the first wait for an answer to the handshake.
	dialTimeout = time.Second
)

// Config describes one end of a Session.
type Config struct {
	// ClientIDs name this end of each path. Paths pair up by position, as far as
	// the shorter of the two ends' lists goes.
	ClientIDs []string
	// Window bounds the bytes written but not yet read, and MTU the data in one
	// packet. The smaller of the two ends' values applies.
	Window, MTU int
	// NonStream keeps each write whole, in a packet of its own. The handshake
	// does not mention it, so both ends must be told.
	NonStream bool
}

type state int

const (
	dialling state = iota
	listening
	established
	closing // waiting for the peer to read what was written
	closed
)

// Session is one end of a session: a state machine without clock or socket.
// After any other call, and at Deadline, call Poll until it returns nothing.
type Session struct {
	config  Config
	state   state
	dialler bool
	paths   []path
	out     sender
	in      receiver

	latestPath int // by which data last came
	dials      int
	dialledAt  time.Time
	lingerTo   time.Time
}

// Dial returns a session that repeats its handshake until it is answered.
func Dial(config Config) (*Session, error) { return newSession(config, dialling) }

// Listen returns a session that waits for a handshake.
func Listen(config Config) (*Session, error) { return newSession(config, listening) }

func newSession(config Config, first state) (*Session, error) {
	if n := len(config.ClientIDs); n == 0 || n > maxPaths {
		return nil, fmt.Errorf("ncp: a session has 1 to %d paths, not %d", maxPaths, n)
	}
	if config.MTU < 1 || config.Window < config.MTU || int64(config.Window) > math.MaxInt32 {
		return nil, fmt.Errorf("ncp: need 0 < MTU <= window < 2 GiB, not MTU %d and window %d", config.MTU, config.Window)
	}
	s := &Session{config: config, state: first, dialler: first == dialling, paths: make([]path, len(config.ClientIDs))}
	s.in.held = map[index][]byte{}
	return s, nil
}

// Established reports whether the handshake is over and the session not yet closed.
func (s *Session) Established() bool { return s.state == established || s.state == closing }

// Closed reports whether either end has closed the session.
func (s *Session) Closed() bool { return s.state == closed }

// Close ends the session once the peer has read all that was written, or at the
// given time if that comes first.
func (s *Session) Close(latest time.Time) {
	if s.state < closing {
		s.state, s.lingerTo = closing, latest
	}
}

// Receive handles a packet that came by the given path, and keeps its Data. An
// error says why the packet, or the rest of it, was dropped.
func (s *Session) Receive(now time.Time, path int, p Packet) error {
	switch {
	case s.state == closed:
		return ErrClosed
	case path < 0 || path >= len(s.paths):
		return fmt.Errorf("ncp: packet on path %d of a session with %d", path, len(s.paths))
	case p.Close:
		s.state = closed
		return nil
	case p.Handshake:
		return s.handshake(now, path, p)
	case !s.Established():
		return errors.New("ncp: packet before the handshake")
	}
	via := &s.paths[path]
	via.heard = true
	if err := s.acknowledged(now, via, p); err != nil || p.Sequence == 0 {
		return err
	}
	i, err := s.in.store(p, s.config)
	if err == nil {
		via.acks.add(now, i)
		// At least one direction works, so backing off any further would be slow to notice the other.
		s.latestPath, via.timeouts = path, min(via.timeouts, 1)
	}
	return err
}

func (s *Session) handshake(now time.Time, path int, p Packet) error {
	if p.Window == 0 || p.MTU == 0 || len(p.ClientIDs) == 0 {
		return errors.New("ncp: handshake lacks a window, an MTU or client ids")
	}
	if path >= len(p.ClientIDs) {
		return fmt.Errorf("ncp: handshake on path %d offers only %d", path, len(p.ClientIDs))
	}
	if s.state < established {
		s.state = established
		s.paths = s.paths[:min(len(s.paths), len(p.ClientIDs))]
		s.out.window = int(min(uint32(s.config.Window), p.Window))
		s.out.mtu = min(int(min(uint32(s.config.MTU), p.MTU)), s.out.window)
		for i := range s.paths {
			s.paths[i].window = flow.NewWindow(s.out.mtu)
			s.paths[i].owesHandshake = !s.dialler
		}
	}
	via := &s.paths[path]
	if s.dialler && !via.heard && s.dials == 1 {
		via.rtt.Observe(now.Sub(s.dialledAt))
	}
	// A repeat means that our answer was lost.
	via.heard, via.owesHandshake = true, !s.dialler
	return nil
}

// Poll returns the next packet to transmit and its path, if there is one.
func (s *Session) Poll(now time.Time) (path int, p Packet, ok bool) {
	s.expire(now)
	for i := range s.paths {
		if p, ok := s.control(&s.paths[i]); ok {
			return i, p, true
		}
	}
	if !s.Established() {
		return 0, Packet{}, false
	}
	if path, p, ok = s.data(now); ok {
		// An acknowledgement rides along where it cannot make the packet oversize.
		if via := &s.paths[path]; via.acks.pending() && len(p.Data)+maxAckSize <= s.out.mtu {
			p.Acks, p.BytesRead = via.acks.take(), s.in.report()
		}
		return path, p, true
	}
	for i := range s.paths {
		if via := &s.paths[i]; reached(now, via.acks.due) {
			return i, Packet{Acks: via.acks.take(), BytesRead: s.in.report()}, true
		}
	}
	return 0, Packet{}, false
}

// expire acts on the timers that have run out.
func (s *Session) expire(now time.Time) {
	switch {
	case s.state == dialling && (s.dials == 0 || reached(now, s.redialAt())):
		s.dials, s.dialledAt = s.dials+1, now
		s.onEveryPath(func(via *path) { via.owesHandshake = true })
	case s.state == closing && (s.out.peerRead == s.out.written || !now.Before(s.lingerTo)):
		s.state = closed
		s.onEveryPath(func(via *path) { via.owesHandshake, via.owesClose = false, true })
	case s.Established():
		if s.in.remindNow(now) {
			s.onEveryPath(func(via *path) { via.owesBytesRead = true })
		}
		s.onEveryPath(func(via *path) { s.findLosses(now, via) })
	}
}

func (s *Session) control(via *path) (Packet, bool) {
	switch {
	case via.owesHandshake:
		via.owesHandshake = false
		return Packet{Handshake: true, ClientIDs: s.config.ClientIDs, Window: uint32(s.config.Window), MTU: uint32(s.config.MTU)}, true
	case via.owesBytesRead:
		via.owesBytesRead = false
		return Packet{BytesRead: s.in.read}, true
	case via.owesClose:
		via.owesClose = false
		return Packet{Close: true}, true
	}
	return Packet{}, false
}

// Deadline returns when Poll next has something to do, given that it has just
// returned nothing, or the zero time if only another call can change that.
func (s *Session) Deadline() time.Time {
	if s.state == dialling {
		return s.redialAt()
	}
	if !s.Established() {
		return time.Time{}
	}
	next := flow.Earliest(s.in.remindAt, s.lingerTo)
	for i := range s.paths {
		via := &s.paths[i]
		next = flow.Earliest(flow.Earliest(next, via.acks.due), s.lossAt(via))
		if at, _, ok := s.nextUse(via); ok {
			next = flow.Earliest(next, at)
		}
	}
	return next
}

func (s *Session) redialAt() time.Time {
	return s.dialledAt.Add(flow.Backoff(dialTimeout, s.dials-2))
}

func (s *Session) onEveryPath(do func(*path)) {
	for i := range s.paths {
		do(&s.paths[i])
	}
}

func (s *Session) anyPath(is func(*path) bool) bool {
	for i := range s.paths {
		if is(&s.paths[i]) {
			return true
		}
	}
	return false
}

// reached reports whether a deadline is set and has come.
func reached(now, deadline time.Time) bool { return !deadline.IsZero() && !now.Before(deadline) }
