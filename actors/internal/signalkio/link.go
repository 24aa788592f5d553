// Package signalkio has the actors that read from and write to a Signal K server.
//
// Each runs its connection in a task, which tells it connected and failed, and
// writes in another, one lot at a time, which ends with written. What to write
// ashore is decided by a feed, which is a plain state machine.
package signalkio

import (
	"bytes"
	"context"
	"slices"

	"github.com/edgelinkd/edgelinkd/internal/signalk"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// maxReports is a few notifications and one set of figures for each of many vessels.
const maxReports = 4096

// Messages from a link's tasks. One from an earlier incarnation may still be in
// the mailbox, so they name their link or connection.
type (
	connected struct {
		link *link
		conn *signalk.Conn
	}
	failed struct {
		link *link
		err  error
	}
	written struct {
		conn *signalk.Conn
		err  error
	}
)

// link is an actor's side of its connection.
type link struct {
	status  *status.Cell[status.Endpoint]
	reports *reports
	// conn is nil between connections.
	conn *signalk.Conn
	busy bool
}

// start runs the connection until the actor, or stop, ends it.
func (l *link) start(ctx *runtime.Context, client *signalk.Client, frame func([]byte)) (stop func()) {
	l.status.Update(func(s *status.Endpoint) { s.Name, s.Ready, s.Problem = client.Name(), false, "connecting" })
	self, log := ctx.Self(), ctx.Log()
	running, stop := context.WithCancel(context.Background())
	ctx.Go(func(task context.Context) {
		defer stop()
		context.AfterFunc(task, stop)
		client.Run(running, log, signalk.Handler{
			Connected: func(conn *signalk.Conn) { self.Tell(connected{l, conn}) },
			Frame:     frame,
			Failed:    func(err error) { self.Tell(failed{l, err}) },
		})
	})
	return stop
}

// linkEvent is what a message meant for the link.
type linkEvent int

const (
	noEvent linkEvent = iota
	linkUp
	linkDown
	linkWrote
)

func (l *link) receive(message runtime.Message) linkEvent {
	switch m := message.(type) {
	case messages.Report:
		l.reports.add(m.Deltas)
	case connected:
		if m.link == l {
			l.conn = m.conn
			l.reports.reconnected()
			l.status.Update(func(s *status.Endpoint) { s.Ready, s.Problem = true, "" })
			return linkUp
		}
	case failed:
		if m.link == l {
			l.conn, l.busy = nil, false
			l.status.Update(func(s *status.Endpoint) { s.Ready, s.Problem = false, m.err.Error() })
			return linkDown
		}
	case written:
		// After an error the link stays busy: failed is on its way.
		if m.conn == l.conn && m.err == nil {
			l.busy = false
			return linkWrote
		}
	}
	return noEvent
}

func (l *link) free() bool { return l.conn != nil && !l.busy }

// write starts writing frames and any reports, unless there is nothing. The link must be free.
func (l *link) write(ctx *runtime.Context, frames [][]byte) bool {
	if frames = append(frames, l.reports.take()...); len(frames) == 0 {
		return false
	}
	l.busy = true
	self, conn := ctx.Self(), l.conn
	ctx.Go(func(context.Context) { self.Tell(written{conn, conn.Write(frames...)}) })
	return true
}

func (l *link) refuse(count uint64, reason string) {
	l.status.Update(func(s *status.Endpoint) { s.Refused, s.LastRefusal = s.Refused+count, reason })
}

// reports keeps the latest of each of the link's own reports. It outlives
// restarts, because a notification is sent only when it changes.
type reports struct{ held []heldReport }

type heldReport struct {
	// subject is its context and first path.
	subject      string
	text         []byte
	notification bool
	due          bool
}

func (r *reports) add(deltas []delta.Delta) {
	for _, d := range deltas {
		for v := range d.Values() {
			report := heldReport{string(d.Context()) + " " + string(v.Path), d.JSON(), bytes.HasPrefix(v.Path, []byte("notifications.")), true}
			r.held = slices.DeleteFunc(r.held, func(old heldReport) bool { return old.subject == report.subject })
			r.held = append(r.held[max(0, len(r.held)+1-maxReports):], report)
			break
		}
	}
}

// reconnected repeats the notifications. Old figures would pose as new, and more are coming.
func (r *reports) reconnected() {
	for i := range r.held {
		r.held[i].due = r.held[i].notification
	}
}

func (r *reports) take() (frames [][]byte) {
	for i, report := range r.held {
		if report.due {
			frames, r.held[i].due = append(frames, report.text), false
		}
	}
	return frames
}
