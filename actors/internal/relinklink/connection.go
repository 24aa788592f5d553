package relinklink

import (
	"context"
	"net"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/relinklink/machine"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	readSize = 8 << 10
	// minRoom is what one write may carry until the path is known to be faster.
	minRoom = pipe.MaxDatagram
	// smallBufferSize drains in 2 s at 64 kbit/s, and allows 1.3 Mbit/s over a round trip of 100 ms.
	smallBufferSize = 16 << 10
	// lastWordsLimit is how long a closing connection may take to write what is left.
	lastWordsLimit = 2 * time.Second
)

// What a connection's tasks tell its actor.
type (
	// bytesRead lends data until the actor opens proceed.
	bytesRead struct {
		from *connection
		data []byte
	}
	// writable asks for about room more bytes.
	writable struct {
		from *connection
		room int
	}
	streamFailed struct {
		from *connection
		err  error
	}
)

// connection joins a TCP stream to its protocol state. Only the actor uses its methods.
type connection struct {
	protocol *machine.Conn
	socket   *net.TCPConn
	room     int // 0 while a write is under way

	writes  chan []byte
	proceed turnstile
	closed  chan struct{}
}

// turnstile lets a task take one more step each time that the actor opens it.
type turnstile chan struct{}

func newTurnstile() turnstile { return make(turnstile, 1) }

func (t turnstile) open() {
	select {
	case t <- struct{}{}:
	default:
	}
}

func (t turnstile) pass(closed <-chan struct{}) bool {
	select {
	case <-t:
		return true
	case <-closed:
		return false
	}
}

// pacer waits until a socket should be given more, and says how much.
type pacer func(closed <-chan struct{}) (room int)

// startConnection reads and writes stream, which is socket or a layer above it.
// A TLS handshake happens within the first read or write, and so within Relink's time limit.
func startConnection(ctx *runtime.Context, protocol *machine.Conn, socket *net.TCPConn, stream net.Conn, pace pacer) *connection {
	c := &connection{
		protocol: protocol, socket: socket, room: minRoom,
		writes: make(chan []byte, 2), proceed: newTurnstile(), closed: make(chan struct{}),
	}
	actor := ctx.Self()
	ctx.Go(func(context.Context) {
		buffer := make([]byte, readSize)
		for {
			n, err := stream.Read(buffer)
			if n > 0 {
				actor.Tell(bytesRead{from: c, data: buffer[:n]})
				if !c.proceed.pass(c.closed) {
					return
				}
			}
			if err != nil {
				actor.Tell(streamFailed{from: c, err: err})
				return
			}
		}
	})
	ctx.Go(func(context.Context) {
		// Relink knows where its packets end, so TLS's closing alert would only cost bytes.
		defer socket.Close()
		for data := range c.writes {
			if _, err := stream.Write(data); err != nil {
				actor.Tell(streamFailed{from: c, err: err})
				return
			}
			actor.Tell(writable{from: c, room: pace(c.closed)})
		}
	})
	return c
}

// flush hands the writer what the protocol has to say, if the writer is free.
func (c *connection) flush(now time.Time) {
	if c.room == 0 {
		return
	}
	if data := c.protocol.Output(now, c.room); len(data) > 0 {
		c.room = 0
		c.writes <- data
	}
}

func (c *connection) deadline() time.Time { return c.protocol.Deadline(c.room > 0) }

// finished reports whether both peers have shut the link down.
func (c *connection) finished() bool {
	link := c.protocol.Link()
	return link != nil && link.Finished()
}

// close ends the connection after what has been handed to the writer, and any refusal.
func (c *connection) close(now time.Time) {
	c.protocol.Close(now)
	_ = c.socket.SetDeadline(time.Now().Add(lastWordsLimit)) // It fails only if already closed.
	if data := c.protocol.Output(now, 0); len(data) > 0 {
		c.writes <- data
	}
	close(c.writes)
	close(c.closed)
}

// abort ends the connection with one reset. The kernel then retransmits nothing.
func (c *connection) abort(now time.Time) {
	_ = c.socket.SetLinger(0)
	_ = c.socket.Close()
	c.close(now)
}

// receive feeds the protocol, consumes the messages and returns the datagrams in them.
func (c *connection) receive(now time.Time, data []byte) (datagrams [][]byte, err error) {
	events, err := c.protocol.Receive(now, data)
	for _, event := range events {
		switch event.Kind {
		case machine.Message:
			datagrams = append(datagrams, event.Parts...)
			_ = c.protocol.Link().Consume(now, event.Channel) // It has just arrived, so this cannot fail.
		case machine.PeerShutdown:
			c.protocol.Link().Shutdown(now)
		}
	}
	return datagrams, err
}

// smallBuffer is the portable way to keep the kernel's queue short: writes block when it is full.
func smallBuffer(socket *net.TCPConn) pacer {
	_ = socket.SetWriteBuffer(smallBufferSize) // With the default, alarms wait longer but nothing breaks.
	return func(<-chan struct{}) int { return minRoom }
}
