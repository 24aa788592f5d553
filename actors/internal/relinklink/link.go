package relinklink

import (
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/relinklink/machine"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// A sender can be one whole credit ahead of a reset that it has not yet read.
	maxHeld = 2 * pipe.LinkCredit
	// maxPerishable is how many probes or replies wait for a busy connection; the oldest make way.
	maxPerishable = 32
	// A connection that lasted this long was a success, and its successor need not wait.
	provenAfter = 10 * time.Second
)

func newLink(config pipe.LinkConfig) (runtime.Spec, error) {
	target := config.Targets[0]
	o, err := parseLinkOptions(target.URL)
	return runtime.Spec{Name: "link-writer", New: func() runtime.Actor {
		return &link{
			LinkConfig: config, tls: o.tls,
			dialer:    dialer{network: config.Network, binding: target.Binding, host: o.host, port: o.port},
			connector: machine.Connector{Config: vesselConfig(o.ping), Endpoint: o.endpoint},
		}
	}}, err
}

// link is a vessel's end. A restart loses the Relink link and what it held, and says so by LinkReset.
type link struct {
	pipe.LinkConfig
	tls       *tls.Config
	dialer    dialer
	connector machine.Connector

	wanted  bool // from a Transmit until a Silence
	conn    *connection
	meter   *meter
	readyAt time.Time // when conn's handshake ended
	failing bool

	// Datagrams wait here, not in the protocol, until the socket can take them.
	held       [messages.Lanes][][]byte
	perishable []pipe.Datagram
	// entrusted is the Relink link that has been given datagrams. If it goes, they may be lost.
	entrusted *machine.Link
}

func (l *link) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		l.reset()
	case pipe.Transmit:
		l.hold(ctx, m.Datagrams)
	case pipe.Redial:
		// An unfinished attempt is already afresh, and on a slow path it needs its time.
		if l.conn != nil && l.conn.protocol.Ready() {
			l.retry(ctx)
		}
	case pipe.Silence:
		l.wanted, l.perishable = false, nil
		l.hangUp(ctx)
	case network.Resolved:
		if err := l.dialer.resolved(ctx, m); err != nil {
			l.fail(ctx, err)
		}
	case dialed:
		l.dialed(ctx, m)
	case bytesRead:
		if m.from == l.conn {
			l.read(ctx, m.data)
		}
	case writable:
		if m.from == l.conn {
			l.conn.room = m.room
			l.bill(false)
		}
	case streamFailed:
		if m.from == l.conn {
			l.fail(ctx, l.explain(m.err))
		}
	case runtime.Stopped:
		l.stop(ctx)
		return
	}
	l.advance(ctx)
}

func (l *link) hold(ctx *runtime.Context, datagrams []pipe.Datagram) {
	l.wanted = true
	for _, d := range datagrams {
		if d.Perishable {
			l.perishable = keepLast(append(l.perishable, d), maxPerishable)
		} else if l.held[d.Lane] = append(l.held[d.Lane], d.Data); len(l.held[d.Lane]) > maxHeld {
			ctx.Complain("Relink was given more than its credit", "lane", d.Lane)
			l.reset()
		}
	}
}

func keepLast[T any](items []T, n int) []T { return items[max(len(items)-n, 0):] }

func (l *link) reset() {
	l.held = [messages.Lanes][][]byte{}
	l.Sender.Tell(pipe.LinkReset{Link: l.Index})
}

// advance does whatever the last message made possible, and sets the next deadline.
func (l *link) advance(ctx *runtime.Context) {
	now := ctx.Now()
	if l.conn != nil {
		if err := l.conn.protocol.Check(now); err != nil {
			l.fail(ctx, err)
		} else if l.conn.finished() && l.conn.room > 0 {
			l.fail(ctx, errors.New("the shore shut the link down"))
		}
	}
	if l.entrusted != nil && l.entrusted != l.connector.Link() {
		l.entrusted = nil
		l.reset()
	}
	if l.conn == nil || !l.conn.protocol.Ready() {
		l.perishable = keepLast(l.perishable, 1)
	} else if l.conn.room > 0 && !l.conn.finished() {
		l.feed()
	}
	if l.wanted && !l.dialer.busy() && !now.Before(l.dialer.retryAt) {
		if err := l.dialer.begin(ctx); err != nil {
			l.fail(ctx, err)
		}
	}
	switch {
	case l.conn != nil:
		l.conn.flush(now)
		ctx.WakeAt(l.conn.deadline())
	case l.wanted && !l.dialer.busy():
		ctx.WakeAt(l.dialer.retryAt)
	default:
		ctx.WakeAt(time.Time{})
	}
}

// feed gives the protocol one write's worth, most urgent first. A full window or a
// shutdown leaves the rest held.
func (l *link) feed() {
	target := l.conn.protocol.Link()
	for len(l.perishable) > 0 && target.Send([][]byte{l.perishable[0].Data}, channelOf(l.perishable[0].Lane)) == nil {
		l.perishable, l.entrusted = l.perishable[1:], target
	}
	room, taken := l.conn.room, pipe.Taken{Link: l.Index}
	for lane, held := range l.held {
		channel := channelOf(messages.Lane(lane))
		room -= target.Unsent(channel)
		for ; room > 0 && len(held) > 0 && target.Send([][]byte{held[0]}, channel) == nil; held = held[1:] {
			room -= len(held[0])
			taken.Lanes[lane]++
		}
		l.held[lane] = held
	}
	if taken.Lanes != [messages.Lanes]int{} {
		l.entrusted = target
		l.Sender.Tell(taken)
	}
}

func (l *link) dialed(ctx *runtime.Context, m dialed) {
	if m.attempt != l.dialer.attempt {
		return
	}
	if m.err != nil {
		l.Supervisor.Tell(m.attempt.failedCost(l.Index, ctx.Now(), m.err))
		l.fail(ctx, m.err)
		return
	}
	l.meter = newMeter(m.socket, m.attempt.remote)
	var stream net.Conn = l.meter
	if l.tls != nil {
		stream = tls.Client(stream, l.tls)
	}
	l.conn = startConnection(ctx, l.connector.Connect(ctx.Now()), m.socket, stream, shortQueue(m.socket))
}

func (l *link) read(ctx *runtime.Context, data []byte) {
	datagrams, err := l.conn.receive(ctx.Now(), data)
	l.conn.proceed.open()
	l.bill(false)
	if len(datagrams) > 0 {
		l.dialer.backoff = 0
		l.Sender.Offer(pipe.Arrived{Link: l.Index, Datagrams: datagrams}, pipe.ArrivalQueue)
	}
	if err != nil {
		l.fail(ctx, err)
	} else if l.readyAt.IsZero() && l.conn.protocol.Ready() {
		l.readyAt = ctx.Now()
		l.report(nil)
	}
}

// explain adds the likely causes to a hang-up, which is all that a Relink listener says when it refuses.
func (l *link) explain(err error) error {
	var unverified *tls.CertificateVerificationError
	switch {
	case errors.As(err, &unverified):
		return fmt.Errorf("%w; for a self-signed shore, add the pin that it logs", err)
	case !errors.Is(err, io.EOF):
		return err
	case l.conn.protocol.Link() == nil:
		return errors.New("the shore hung up during the handshake; both ends need the same endpoint, and both relink:// or both relinks://")
	}
	return errors.New("the shore closed the connection")
}

func (l *link) fail(ctx *runtime.Context, err error) {
	l.retry(ctx)
	l.report(err)
}

// retry ends the connection or attempt, and plans the next. The Relink link stays, to be resumed.
func (l *link) retry(ctx *runtime.Context) {
	switch {
	case !l.readyAt.IsZero() && ctx.Now().Sub(l.readyAt) >= provenAfter:
		l.dialer.backoff = 0
	case l.conn != nil && l.readyAt.IsZero():
		l.dialer.backOff(ctx, maxRefusedBackoff)
	default:
		l.dialer.backOff(ctx, maxBackoff)
	}
	l.hangUp(ctx)
}

func (l *link) hangUp(ctx *runtime.Context) {
	if l.conn != nil {
		l.bill(true)
		l.conn.abort(ctx.Now())
	}
	l.conn, l.meter, l.readyAt = nil, nil, time.Time{}
	l.dialer.cancel()
}

// stop closes in the ordinary way, so that the kernel still delivers what was written.
func (l *link) stop(ctx *runtime.Context) {
	if l.conn != nil {
		l.bill(true)
		l.conn.close(ctx.Now())
	}
	l.dialer.cancel()
}

func (l *link) bill(last bool) {
	if billed := l.meter.bill(l.Index, last); billed.Out > 0 || billed.In > 0 {
		l.Supervisor.Tell(billed)
	}
}

func (l *link) report(err error) {
	if err != nil || l.failing {
		l.Supervisor.Tell(pipe.LinkProblem{Link: l.Index, Err: err})
	}
	l.failing = err != nil
}
