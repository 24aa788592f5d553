package signalkio

import (
	"context"
	"errors"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/signalk"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// An input starts by waiting for the outputs on its server to recall what they
	// wrote before. It looks this often, and no longer than its inbox lasts.
	echoPoll     = 50 * time.Millisecond
	echoPatience = 15 * time.Second
	// complaintQueue keeps a flood of faults from filling the mailbox.
	complaintQueue = 16
)

// InputConfig describes an input.
type InputConfig struct {
	// Server's Write is ignored.
	Server signalk.Config
	// Echoes may be nil if no output writes to this server.
	Echoes *Echoes
	Status *status.Cell[status.Endpoint]
}

// Input checks a configuration, and returns what makes its actor, given where to send.
func Input(config InputConfig) (func(to *runtime.Ref) runtime.Spec, error) {
	config.Server.Write = false
	client, err := signalk.NewClient(config.Server)
	if err != nil {
		return nil, err
	}
	config.Echoes.addInput()
	return func(to *runtime.Ref) runtime.Spec {
		kept := &inputMemory{client: client, echoes: config.Echoes, to: to}
		return runtime.Spec{Name: "input", Isolated: true, New: func() runtime.Actor {
			return &input{inputMemory: kept, link: &link{status: config.Status, reports: &kept.own}, credit: messages.InputWindow}
		}}
	}, nil
}

// inputMemory outlives restarts, which cost only what the server sends meanwhile.
type inputMemory struct {
	client   *signalk.Client
	echoes   *Echoes
	to       *runtime.Ref
	inbox    inbox
	own      reports
	self     string
	saidMute bool
	ended    bool
}

type (
	// arrived says that the inbox has something.
	arrived struct{}
	// refreshed ends a refresh.
	refreshed struct {
		link     *link
		wanted   messages.Refresh
		snapshot []delta.Delta
		err      error
	}
)

type input struct {
	*inputMemory
	*link
	stop       func()
	credit     int
	holdUntil  time.Time
	wanted     messages.Refresh
	refreshing bool
}

func (in *input) Receive(ctx *runtime.Context, message runtime.Message) {
	if in.ended {
		return
	}
	if in.receive(message) == linkUp {
		in.self = in.conn.Self
		in.to.Tell(messages.Self{Context: in.self})
		in.wanted = messages.Refresh{} // A connection begins with everything.
	}
	switch m := message.(type) {
	case runtime.Started:
		in.inbox.endRefresh(nil, messages.Refresh{}, ctx.Now()) // A crash may have cut one short.
		in.holdUntil = ctx.Now().Add(echoPatience)
		in.stop = in.start(ctx, in.client, in.reader(ctx))
	case messages.Accepted:
		in.credit = min(in.credit+1, messages.InputWindow)
	case messages.Refresh:
		in.wanted = messages.Refresh{Values: in.wanted.Values || m.Values, Metadata: in.wanted.Metadata || m.Metadata}
	case complaint:
		ctx.Complain(m.text, "error", m.err)
	case refreshed:
		in.endRefresh(ctx, m)
	case messages.StopInput:
		in.stop()
		for in.forward() {
		}
		in.ended = true
		in.status.Update(func(s *status.Endpoint) { s.Ready, s.Problem = false, "stopped" })
		in.to.Tell(messages.InputEnded{})
		return
	case runtime.Stopped:
		return
	}
	in.beginRefresh(ctx)
	in.report(ctx)
	if in.self == "" {
		return // The reader is ahead of the news that it has connected.
	}
	if ctx.Now().Before(in.holdUntil) && !in.echoes.ready() {
		ctx.WakeAt(ctx.Now().Add(echoPoll))
		return
	}
	for in.credit > 0 && in.forward() {
	}
}

// reader runs on the socket's goroutine.
func (in *input) reader(ctx *runtime.Context) func([]byte) {
	self := ctx.Self()
	var parser delta.Parser
	return func(frame []byte) {
		d, err := parser.Parse(frame)
		if err != nil && !errors.Is(err, delta.ErrNotDelta) && len(frame) > 0 && frame[0] == '{' {
			in.refuse(1, err.Error())
			self.Offer(complaint{"the Signal K server sent an unusable delta", err}, complaintQueue)
		}
		if !hasValues(d) {
			return
		}
		ring, dropped := in.inbox.put(d, time.Now())
		if ring {
			self.Tell(arrived{})
		}
		if dropped > 0 {
			in.status.Update(func(s *status.Endpoint) { s.Dropped += dropped })
			self.Offer(complaint{"dropping data from the Signal K server", errOverflow}, complaintQueue)
		}
	}
}

var errOverflow = errors.New("the spool is not keeping up; check the state folder's disk")

// complaint asks the actor to log for its reader.
type complaint struct {
	text string
	err  error
}

// hasValues is false for what a server leaves when it has split a delta.
func hasValues(d delta.Delta) bool {
	for range d.Values() {
		return true
	}
	return false
}

// forward sends a batch on, and is false if the inbox was empty.
func (in *input) forward() bool {
	batch := in.inbox.take()
	read := len(batch.Deltas)
	if read == 0 {
		return false
	}
	kept := batch.Deltas[:0]
	for _, d := range batch.Deltas {
		if d, left := in.echoes.strip(d, in.self); left {
			kept = append(kept, d)
		}
	}
	in.status.Update(func(s *status.Endpoint) {
		s.Deltas += uint64(len(kept))
		s.Skipped += uint64(read - len(kept))
	})
	if batch.Deltas = kept; len(kept) > 0 {
		in.credit--
		in.to.Tell(batch)
	}
	return true
}

func (in *input) report(ctx *runtime.Context) {
	switch {
	case !in.free():
	case in.conn.CanWrite:
		in.write(ctx, nil)
	case !in.saidMute:
		in.saidMute = true
		ctx.Log().Info("the link's own figures and notifications will not appear on the Signal K server, which lets edgelinkd only read; to have them, give it a Read/Write token",
			"server", in.client.Name())
	}
}

// beginRefresh takes a snapshot on a second socket, since asking on the first
// would subscribe twice. The barrier on the first then proves that every live
// delta in the snapshot has been through the inbox, which can so leave it out.
func (in *input) beginRefresh(ctx *runtime.Context) {
	if in.conn == nil || in.refreshing || in.wanted == (messages.Refresh{}) {
		return
	}
	self, conn, result := ctx.Self(), in.conn, refreshed{link: in.link, wanted: in.wanted}
	in.refreshing, in.wanted = true, messages.Refresh{}
	in.inbox.beginRefresh()
	ctx.Go(func(context.Context) {
		var parser delta.Parser
		size := 0
		result.err = conn.Snapshot(func(frame []byte) {
			if size += len(frame); size > maxInbox {
				return
			}
			if d, _ := parser.Parse(frame); hasValues(d) {
				result.snapshot = append(result.snapshot, d)
			}
		})
		if result.err == nil {
			result.err = conn.Write()
		}
		self.Tell(result)
	})
}

func (in *input) endRefresh(ctx *runtime.Context, m refreshed) {
	if m.link != in.link {
		return
	}
	if m.err != nil {
		m.snapshot = nil
		ctx.Complain("cannot fetch the current values that the shore asked for", "error", m.err)
	}
	in.refreshing = false
	in.inbox.endRefresh(m.snapshot, m.wanted, ctx.Now())
}
