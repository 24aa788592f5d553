package signalk

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	pingInterval = 15 * time.Second
	// patience is how long a pong or a barrier may take. A busy server on a small computer stalls for seconds.
	patience = 30 * time.Second
	// rightsInterval is half the time after which the server itself looks at a socket's token again.
	rightsInterval = 30 * time.Second
	// maxUnconfirmed is the most text written ahead of a barrier. It fits in the
	// sockets' buffers, so that pings are never stuck behind it.
	maxUnconfirmed = 64 << 10
	// maxBarrierReply spares longer frames the search for a request id.
	maxBarrierReply = 256
)

// Hello is what is known of a server once its stream is open.
type Hello struct {
	// Software and Version are the server's own words.
	Software, Version string
	// Self is the context of the server's own vessel.
	Self string
	// CanWrite is false if the server is known to ignore what is written.
	CanWrite bool
}

// Conn is an open stream. Its methods are safe from any goroutine.
type Conn struct {
	Hello
	client *Client
	route  route
	rights rights
	socket *websocket.Conn
	frame  bytes.Buffer

	// life ends, with the reason, when the connection does.
	life context.Context
	end  context.CancelCauseFunc
	// barriers maps the id of each awaited reply to a channel to close.
	barriers sync.Map
}

func (c *Client) dial(ctx context.Context, r route, level rights) (*Conn, error) {
	query := "?subscribe=all&sendMeta=all"
	if c.config.Write {
		query = "?subscribe=none&sendCachedValues=false"
	}
	opening, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	socket, response, err := websocket.Dial(opening, r.stream+query, &websocket.DialOptions{HTTPClient: c.http, HTTPHeader: c.header(r.token)}) //nolint:bodyclose // Dial closes it.
	switch {
	case err == nil:
	case response == nil || busy(response.StatusCode):
		return nil, c.unreachable(err)
	case response.StatusCode == http.StatusUnauthorized || response.StatusCode == http.StatusForbidden:
		return nil, c.judge(r, noRights)
	default:
		return nil, c.fault(ErrNotSignalK, "its stream answers with status %d; check the URL, and that any proxy passes WebSocket upgrades", response.StatusCode)
	}
	socket.SetReadLimit(-1) // next has its own, which spares the connection
	conn := &Conn{client: c, route: r, rights: level, socket: socket}
	conn.life, conn.end = context.WithCancelCause(ctx)
	context.AfterFunc(conn.life, func() { _ = socket.CloseNow() })
	if err := conn.readHello(opening); err != nil {
		conn.end(err)
		return nil, err
	}
	return conn, nil
}

func (c *Conn) readHello(ctx context.Context) error {
	frame, err := c.next(ctx)
	if err != nil {
		return c.client.unreachable(err)
	}
	var hello struct{ Name, Version, Self string }
	if json.Unmarshal(frame, &hello) != nil || hello.Self == "" {
		return c.client.fault(ErrNotSignalK, "its stream does not begin with a hello that names its vessel; check the URL")
	}
	if !strings.Contains(hello.Self, ".") {
		hello.Self = "vessels." + hello.Self
	}
	c.Hello = Hello{Software: hello.Name, Version: hello.Version, Self: hello.Self, CanWrite: c.rights > readOnly}
	return nil
}

// next reads a frame, which is valid until the next call. One that is too large
// for a delta is cut off a byte past the limit.
func (c *Conn) next(ctx context.Context) ([]byte, error) {
	_, frame, err := c.socket.Reader(ctx)
	if err != nil {
		return nil, err
	}
	c.frame.Reset()
	if _, err = c.frame.ReadFrom(io.LimitReader(frame, delta.MaxSize+1)); err == nil && c.frame.Len() > delta.MaxSize {
		_, err = io.Copy(io.Discard, frame)
	}
	return c.frame.Bytes(), err
}

// lost ends the connection, and returns the first reason that there was.
func (c *Conn) lost(err error) error {
	c.end(c.client.fault(ErrUnreachable, "the connection was lost: %v", err))
	return context.Cause(c.life)
}

// read hands on frames until the connection ends. Even a writer needs it, to answer pings.
func (c *Conn) read(receive func(frame []byte)) error {
	for {
		frame, err := c.next(context.Background()) // the end of life closes the socket
		if err != nil {
			return c.lost(err)
		}
		if !c.passBarrier(frame) {
			receive(frame)
		}
	}
}

func (c *Conn) passBarrier(frame []byte) bool {
	var answer struct{ RequestID string }
	if len(frame) > maxBarrierReply || !bytes.Contains(frame, []byte(`"requestId"`)) || json.Unmarshal(frame, &answer) != nil {
		return false
	}
	passed, ours := c.barriers.LoadAndDelete(answer.RequestID)
	if ours {
		close(passed.(chan struct{}))
	}
	return ours
}

// watch ends a connection that has died silently or lost its rights.
func (c *Conn) watch() {
	pings, checks := time.NewTicker(pingInterval), time.NewTicker(rightsInterval)
	defer pings.Stop()
	defer checks.Stop()
	for {
		select {
		case <-c.life.Done():
			return
		case <-pings.C:
			ctx, cancel := context.WithTimeout(c.life, patience)
			if c.socket.Ping(ctx) != nil {
				_ = c.lost(errors.New("the server does not answer pings"))
			}
			cancel()
		case <-checks.C:
			c.checkRights()
		}
	}
}

func (c *Conn) checkRights() {
	level, err := c.client.writeRights(c.life, c.route)
	if err != nil {
		return // Pings decide whether the server is there.
	}
	if err := c.client.judge(c.route, level); err != nil {
		c.end(err)
	} else if (level > readOnly) != c.CanWrite {
		// An open socket keeps the rights that it began with.
		_ = c.lost(errors.New("the token's permissions have changed"))
	}
}

// Write sends frames and returns once the server has handled them, which does
// not prove that it accepted them. With no frames it is only that barrier.
// After an error the connection has ended.
func (c *Conn) Write(frames ...[]byte) error {
	for {
		count, size := 0, 0
		for ; count < len(frames) && size < maxUnconfirmed; count++ {
			size += len(frames[count])
		}
		if err := c.writeAndWait(frames[:count:count]); err != nil {
			return c.lost(err)
		}
		if frames = frames[count:]; len(frames) == 0 {
			return nil
		}
	}
}

// writeAndWait ends with a query about a request that never was. Frames are
// handled in order, so its answer comes after all that went before.
func (c *Conn) writeAndWait(frames [][]byte) error {
	ctx, cancel := context.WithTimeout(c.life, patience)
	defer cancel()
	id, passed := rand.Text(), make(chan struct{})
	c.barriers.Store(id, passed)
	for _, frame := range append(frames, fmt.Appendf(nil, `{"requestId":%q,"query":true}`, id)) {
		if err := c.socket.Write(ctx, websocket.MessageText, frame); err != nil {
			return err
		}
	}
	select {
	case <-passed:
		return nil
	case <-ctx.Done():
		return errors.New("the server does not confirm what was written")
	}
}

// exchange writes frames, hands on what arrives until they are handled, and closes.
func (c *Conn) exchange(receive func([]byte), frames ...[]byte) error {
	written := make(chan error, 1)
	go func() {
		written <- c.Write(frames...)
		c.end(nil)
	}()
	defer c.end(nil)
	_ = c.read(receive) // Write reports any failure that matters.
	return <-written
}

// Snapshot hands on the server's current values and metadata, from a socket of
// its own. Some live deltas may follow them.
func (c *Conn) Snapshot(receive func(frame []byte)) error {
	second, err := c.client.dial(c.life, c.route, c.rights)
	if err != nil {
		return err
	}
	return second.exchange(receive)
}
