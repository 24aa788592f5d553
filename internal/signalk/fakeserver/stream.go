package fakeserver

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/coder/websocket"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// socketQueue is how many frames a socket may fall behind, which is more than any test sends.
const socketQueue = 1 << 15

type stream struct {
	sockets []*socket
	// cache is the latest of each context, path and source, oldest first.
	cache   []cached
	written []string
}

type cached struct {
	context, path, source, value string
	meta                         bool
}

type socket struct {
	out        chan string
	close      context.CancelFunc
	subscribed bool
}

func (s *Server) serveStream(w http.ResponseWriter, r *http.Request, level string) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	defer conn.CloseNow() //nolint:errcheck // nobody to tell
	conn.SetReadLimit(10 << 20)
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	own := &socket{out: make(chan string, socketQueue), close: cancel, subscribed: level != "" && r.FormValue("subscribe") == "all"}
	s.open(own)
	defer s.forget(own)
	go func() {
		for ctx.Err() == nil {
			select {
			case frame := <-own.out:
				_ = conn.Write(ctx, websocket.MessageText, []byte(frame))
			case <-ctx.Done():
			}
		}
	}()
	for {
		_, frame, err := conn.Read(ctx)
		for s.current().Deaf && ctx.Err() == nil {
			select {
			case <-time.After(time.Second):
			case <-ctx.Done():
			}
		}
		if err != nil || ctx.Err() != nil {
			return
		}
		s.handle(own, frame, level)
	}
}

func (s *Server) open(own *socket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sockets = append(s.sockets, own)
	own.out <- fmt.Sprintf(`{"name":"signalk-server","version":"2.23.0","self":%q}`, Self)
	for _, c := range s.cache {
		if list := map[bool]string{false: "values", true: "meta"}[c.meta]; own.subscribed {
			own.out <- fmt.Sprintf(`{"context":%q,"updates":[{"$source":%q,%q:[{"path":%q,"value":%s}]}]}`, c.context, c.source, list, c.path, c.value)
		}
	}
}

func (s *Server) forget(own *socket) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.sockets = slices.DeleteFunc(s.sockets, func(other *socket) bool { return other == own })
}

func (s *Server) handle(own *socket, frame []byte, level string) {
	var message struct {
		RequestID          string
		Updates, Subscribe []any
	}
	_ = json.Unmarshal(frame, &message)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case message.RequestID != "":
		own.out <- fmt.Sprintf(`{"requestId":%q,"statusCode":404}`, message.RequestID)
	case message.Subscribe != nil:
		own.subscribed = level != ""
	case message.Updates != nil && level == "readwrite":
		s.written = append(s.written, string(frame))
		s.publish(string(frame))
	}
}

// Publish sends a frame to the subscribers, as from the server's own instruments. It need not be a delta.
func (s *Server) Publish(frame string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.publish(frame)
}

func (s *Server) publish(frame string) {
	if d, err := delta.Parse([]byte(frame)); err == nil {
		if len(d.Context()) == 0 {
			d = d.WithContext(Self)
			frame = string(d.JSON())
		}
		for v := range d.Values() {
			c := cached{string(d.Context()), string(v.Path), string(v.Source), string(v.JSON), v.Meta}
			s.cache = append(slices.DeleteFunc(s.cache, func(old cached) bool {
				old.value = c.value
				return old == c
			}), c)
		}
	}
	for _, subscriber := range s.sockets {
		if subscriber.subscribed {
			subscriber.out <- frame
		}
	}
}

// Disconnect closes every socket.
func (s *Server) Disconnect() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, open := range s.sockets {
		open.close()
	}
}

// Written lists the deltas that clients have written and the server accepted.
func (s *Server) Written() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.written)
}

// Value is the last value to arrive at a path, as JSON, or "".
func (s *Server) Value(context, path string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range slices.Backward(s.cache) {
		if c.context == context && c.path == path && !c.meta {
			return c.value
		}
	}
	return ""
}
