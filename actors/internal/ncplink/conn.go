package ncplink

import (
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/arq"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/ncp"
)

// lengthSize bytes lead each datagram in the stream.
const lengthSize = 2

var errNotOurs = errors.New("packet of another session")

// conn is one session in stream mode, which fills every packet whatever the datagrams' sizes.
type conn struct {
	limits
	ids     arq.Header
	vessel  bool
	session *ncp.Session // nil on the shore until the handshake
	joined  [maxPaths]bool

	unwritten []byte // the rest of a datagram that the window did not take
	partial   []byte // the start of one that is arriving
}

func (c *conn) Receive(now time.Time, path int, packet []byte) ([][]byte, error) {
	h, p, err := unwrap(packet)
	if err == nil && c.vessel {
		err = c.recognise(h, path, p)
	} else if err == nil && c.session == nil {
		err = c.listen(p)
	}
	if err == nil {
		err = c.session.Receive(now, path, p)
	}
	if err != nil {
		return nil, err
	}
	if c.vessel {
		c.ids.Shore, c.joined[path] = h.Shore, true
	}
	return c.read(now)
}

// recognise checks, on the vessel, that a packet is from the listener that holds the session.
func (c *conn) recognise(h arq.Header, path int, p ncp.Packet) error {
	// A path that leads to another listener is refused there, which must not end the session.
	if h.Vessel != c.ids.Vessel || h.Path != path || c.ids.Shore != 0 && h.Shore != c.ids.Shore || p.Close && !c.joined[path] {
		return errNotOurs
	}
	return nil
}

// listen offers no more than the vessel did, so the answer is no longer than the question.
func (c *conn) listen(p ncp.Packet) (err error) {
	c.window, c.mtu = int(min(uint32(c.window), p.Window)), int(min(uint32(c.mtu), p.MTU))
	c.session, err = ncp.Listen(c.config(min(len(p.ClientIDs), maxPaths)))
	return err
}

func (c *conn) read(now time.Time) (datagrams [][]byte, err error) {
	for {
		data, err := c.session.Read(now)
		if err != nil {
			return datagrams, arq.ErrClosed
		}
		if data == nil {
			return datagrams, nil
		}
		c.partial = append(c.partial, data...)
		for len(c.partial) >= lengthSize {
			size := int(binary.BigEndian.Uint16(c.partial))
			if size == 0 || size > pipe.MaxDatagram {
				return datagrams, fmt.Errorf("%w: the stream announces a datagram of %d bytes", arq.ErrEnded, size)
			}
			end := lengthSize + size
			if len(c.partial) < end {
				break
			}
			datagrams, c.partial = append(datagrams, c.partial[lengthSize:end:end]), c.partial[end:]
		}
	}
}

func (c *conn) Poll(now time.Time, outbox *arq.Outbox) (int, []byte) {
	c.write(outbox)
	path, p, ok := c.session.Poll(now)
	if !ok {
		return 0, nil
	}
	return path, wrap(arq.Header{Vessel: c.ids.Vessel, Shore: c.ids.Shore, Path: path}, p)
}

// write keeps one packet's worth ready: once in the stream, nothing can be overtaken.
func (c *conn) write(outbox *arq.Outbox) {
	for c.session.Established() && c.session.Unsent() < c.mtu {
		for lane := range messages.Lane(messages.Lanes) {
			if len(c.unwritten) > 0 {
				break
			}
			if d, ok := outbox.Pop(lane); ok {
				c.unwritten = append(binary.BigEndian.AppendUint16(nil, uint16(len(d.Data))), d.Data...)
			}
		}
		if len(c.unwritten) == 0 {
			return
		}
		n, _ := c.session.Write(c.unwritten) // It fails only while closing.
		if c.unwritten = c.unwritten[n:]; len(c.unwritten) > 0 {
			return
		}
	}
}

func (c *conn) Deadline(time.Time) time.Time { return c.session.Deadline() }

// Close does not linger: the reset that follows has the rest sent again.
func (c *conn) Close(now time.Time) { c.session.Close(now) }

func (c *conn) Held() int { return c.session.Held() * arq.MaxPacket }
