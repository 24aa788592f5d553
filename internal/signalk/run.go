package signalk

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	firstRetry = 250 * time.Millisecond
	// lastRetry is short because the server is nearby, and keeps no history for us.
	// It is also the pace of polling for approval, well inside the server's rate limit.
	lastRetry = 4 * time.Second
	// A connection that lasts for stableAfter resets the backoff.
	stableAfter = 10 * time.Second
	// remindInterval is how often a standing problem is logged again.
	remindInterval = 10 * time.Minute
)

// Handler hears from Run, on Run's goroutine. It must not block.
type Handler struct {
	// Connected comes before the connection's first Frame.
	Connected func(*Conn)
	// Frame's argument is valid only during the call.
	Frame func([]byte)
	// Failed follows each connection, and each attempt that fails.
	Failed func(error)
}

// Run keeps a connection until ctx ends, asking for access if need be.
func (c *Client) Run(ctx context.Context, log *slog.Logger, handler Handler) {
	var logged string
	var loggedAt time.Time
	for retry := firstRetry; ; retry = min(2*retry, lastRetry) {
		conn, err := c.connect(ctx, log, true)
		began := time.Now()
		if err == nil {
			handler.Connected(conn)
			log.Info("connected to the Signal K server", "server", c.Name(), "self", conn.Self)
			logged, err = "", conn.serve(handler.Frame)
		}
		if ctx.Err() != nil {
			return
		}
		if time.Since(began) > stableAfter {
			retry = firstRetry
		}
		// The details of being unreachable, such as a source port, differ each time.
		problem := err.Error()
		if errors.Is(err, ErrUnreachable) {
			problem = ErrUnreachable.Error()
		}
		if problem != logged || time.Since(loggedAt) > remindInterval {
			logged, loggedAt = problem, time.Now()
			log.Warn(err.Error())
		}
		handler.Failed(err)
		select {
		case <-ctx.Done():
			return
		case <-time.After(retry):
		}
	}
}

func (c *Conn) serve(receive func([]byte)) error {
	defer c.end(nil)
	go c.watch()
	return c.read(receive)
}

// once connects without asking for access or writing to the state folder.
func once(ctx context.Context, config Config) (*Conn, error) {
	c, err := NewClient(config)
	if err != nil {
		return nil, err
	}
	return c.connect(ctx, slog.New(slog.DiscardHandler), false)
}

// Diagnose says whether a daemon with this configuration could connect now.
// It uses a kept token, but makes no access request and changes no file.
func Diagnose(ctx context.Context, config Config) (Hello, error) {
	conn, err := once(ctx, config)
	if err != nil {
		return Hello{}, err
	}
	conn.end(nil)
	return conn.Hello, nil
}

// Stream connects once, as Diagnose does, and hands on each delta with the
// server's own context. The first are its current values. It returns nil when
// ctx ends.
func Stream(ctx context.Context, config Config, receive func(self string, d delta.Delta)) error {
	config.Write = false
	conn, err := once(ctx, config)
	if err != nil {
		return err
	}
	var parser delta.Parser
	err = conn.serve(func(frame []byte) {
		if d, err := parser.Parse(frame); err == nil {
			receive(conn.Self, d)
		}
	})
	if ctx.Err() != nil {
		return nil
	}
	return err
}
