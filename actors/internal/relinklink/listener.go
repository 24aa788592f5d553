package relinklink

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/relinklink/machine"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/relink"
)

const (
	// offerRetry is how soon a full router is asked again.
	offerRetry = 10 * time.Millisecond
	// sweepInterval groups the deadlines of a fleet, since each sweep visits every connection.
	sweepInterval = 250 * time.Millisecond
	// acceptRetry keeps a lack of file descriptors from becoming a busy loop.
	acceptRetry = 250 * time.Millisecond
)

func newListener(config pipe.ListenerConfig) (runtime.Spec, error) {
	o, err := parseListenerOptions(config.URL)
	return runtime.Spec{Name: "listener", New: func() runtime.Actor {
		return &listener{ListenerConfig: config, options: o, guests: map[*connection]*guest{}, linked: map[uint64]*guest{}}
	}}, err
}

// accepted is a new connection, or why there is none. The next comes once the actor opens proceed.
type accepted struct {
	socket  *net.TCPConn
	err     error
	proceed turnstile
}

// guest is one vessel's connection.
type guest struct {
	*connection
	peer     pipe.Peer // with Conn 0 until the handshake ends
	since    time.Time
	replies  [][]byte
	answered bool // the router has had something to say to it
}

// listener is a shore's end. A restart loses every link; the new epoch tells the vessels so.
type listener struct {
	pipe.ListenerConfig
	options  listenerOptions
	tls      *tls.Config
	socket   net.Listener
	protocol machine.Listener

	guests map[*connection]*guest
	linked map[uint64]*guest // by Peer.Conn
	wake   time.Time         // no later than any deadline

	// Lean does not repair loss on this carrier, so nothing is shed. While the router is full,
	// readers and the acceptor stop after their next step, and TCP holds the vessels back.
	undelivered []pipe.Inbound
	paused      []turnstile
}

func (l *listener) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started, runtime.Tick:
		l.tick(ctx)
	case accepted:
		l.admit(ctx, m)
	case bytesRead:
		if g := l.guests[m.from]; g != nil {
			l.read(ctx, g, m.data)
		}
	case writable:
		if g := l.guests[m.from]; g != nil {
			g.room = m.room
			l.serve(ctx, g)
		}
	case streamFailed:
		if g := l.guests[m.from]; g != nil {
			l.dismiss(ctx, g, m.err)
		}
	case pipe.Reply:
		if g := l.linked[m.To.Conn]; g != nil {
			g.replies, g.answered = keepLast(append(g.replies, m.Data), maxPerishable), true
			l.serve(ctx, g)
		}
	case runtime.Stopped:
		l.stop(ctx)
		return
	}
	l.deliver(ctx)
	ctx.WakeAt(l.wake)
}

func (l *listener) tick(ctx *runtime.Context) {
	if l.socket == nil {
		err := l.bind(ctx)
		l.Router.Tell(pipe.Listening{Address: l.URL.Host, Err: err})
		if err != nil {
			l.wake = ctx.Now().Add(pipe.RetryListen)
			return
		}
	}
	l.protocol.Expire(ctx.Now())
	l.wake = l.protocol.Deadline()
	for _, g := range l.guests {
		l.serve(ctx, g)
	}
	if soonest := ctx.Now().Add(sweepInterval); !l.wake.IsZero() && l.wake.Before(soonest) {
		l.wake = soonest
	}
}

func (l *listener) bind(ctx *runtime.Context) (err error) {
	if l.options.secure {
		if l.tls, err = serverTLS(l.options, l.StateDir, ctx.Log()); err != nil {
			return err
		}
	}
	// Keep-alives would be on the vessel's bill.
	socket, err := (&net.ListenConfig{KeepAlive: -1}).Listen(context.Background(), "tcp", l.URL.Host)
	if err != nil {
		return err
	}
	l.socket = socket
	l.protocol = machine.Listener{
		Config: shoreConfig(), Endpoints: []relink.Endpoint{l.options.endpoint},
		Started: ctx.Wall(), Rand: ctx.Entropy(), MaxLinks: 2 * l.options.connections, Expiry: linkExpiry,
	}
	actor := ctx.Self()
	ctx.Go(func(task context.Context) { acceptAll(task, socket.(*net.TCPListener), actor) })
	return nil
}

func acceptAll(task context.Context, from *net.TCPListener, actor *runtime.Ref) {
	proceed := newTurnstile()
	for {
		socket, err := from.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		actor.Tell(accepted{socket: socket, err: err, proceed: proceed})
		if !proceed.pass(task.Done()) {
			if err == nil {
				_ = socket.Close() // The actor may have ended without seeing it.
			}
			return
		}
		if err != nil {
			time.Sleep(acceptRetry)
		}
	}
}

func (l *listener) admit(ctx *runtime.Context, m accepted) {
	l.paused = append(l.paused, m.proceed)
	if m.err != nil {
		ctx.Complain("cannot accept a Relink connection", "error", m.err)
		return
	}
	if l.socket == nil || len(l.guests) >= l.options.connections && !l.evict(ctx) {
		ctx.Complain("refused a Relink connection: all are in use", "connections", l.options.connections)
		_ = m.socket.Close()
		return
	}
	var stream net.Conn = m.socket
	if l.tls != nil {
		stream = tls.Server(stream, l.tls)
	}
	address, _ := m.socket.RemoteAddr().(*net.TCPAddr)
	from := address.AddrPort()
	g := &guest{
		connection: startConnection(ctx, l.protocol.Accept(ctx.Now()), m.socket, stream, smallBuffer(m.socket)),
		peer:       pipe.Peer{Listener: ctx.Self(), Endpoint: network.Endpoint{Addr: netip.AddrPortFrom(from.Addr().Unmap(), from.Port())}},
		since:      ctx.Now(),
	}
	l.guests[g.connection] = g
	l.serve(ctx, g)
}

// evict ends the oldest connection that was never answered, so that idle strangers cannot keep vessels out.
func (l *listener) evict(ctx *runtime.Context) bool {
	var oldest *guest
	for _, g := range l.guests {
		if !g.answered && (oldest == nil || g.since.Before(oldest.since)) {
			oldest = g
		}
	}
	if oldest != nil {
		l.dismiss(ctx, oldest, fmt.Errorf("it had sent nothing useful, and all %d connections were in use", l.options.connections))
	}
	return oldest != nil
}

func (l *listener) read(ctx *runtime.Context, g *guest, data []byte) {
	datagrams, _ := g.receive(ctx.Now(), data) // serve meets the error again
	if link := g.protocol.Link(); link != nil && g.peer.Conn == 0 {
		g.peer.Conn = numberOf(link)
		if replaced := l.linked[g.peer.Conn]; replaced != nil {
			g.answered = replaced.answered
			l.dismiss(ctx, replaced, nil)
		}
		l.linked[g.peer.Conn] = g
	}
	for _, datagram := range datagrams {
		l.undelivered = append(l.undelivered, pipe.Inbound{From: g.peer, Data: datagram})
	}
	l.paused = append(l.paused, g.proceed)
	l.serve(ctx, g)
}

// numberOf stays the same when a link resumes, so that replies follow it. It is
// hashed because the number may be shown, and the link id must not be.
func numberOf(link *machine.Link) uint64 {
	sum := sha256.Sum256(link.ID().Append(nil))
	return binary.LittleEndian.Uint64(sum[:]) | 1
}

func (l *listener) deliver(ctx *runtime.Context) {
	if len(l.undelivered) > 0 && !l.Router.Offer(pipe.Incoming{Datagrams: l.undelivered}, pipe.ArrivalQueue) {
		l.wake = runtime.Earliest(l.wake, ctx.Now().Add(offerRetry))
		return
	}
	for _, proceed := range l.paused {
		proceed.open()
	}
	l.undelivered, l.paused = nil, nil
}

// serve writes what a guest is owed, or ends its connection if that is due.
func (l *listener) serve(ctx *runtime.Context, g *guest) {
	if err := g.protocol.Check(ctx.Now()); err != nil {
		l.dismiss(ctx, g, err)
		return
	}
	if g.room > 0 && g.protocol.Ready() {
		for len(g.replies) > 0 && g.protocol.Link().Send([][]byte{g.replies[0]}, channelOf(messages.Alarm)) == nil {
			g.replies = g.replies[1:]
		}
	}
	if g.flush(ctx.Now()); g.finished() {
		l.dismiss(ctx, g, nil)
		return
	}
	l.wake = runtime.Earliest(l.wake, g.deadline())
}

// dismiss ends a connection. A vessel that merely hangs up is not worth a warning.
func (l *listener) dismiss(ctx *runtime.Context, g *guest, reason error) {
	if reason != nil && !errors.Is(reason, io.EOF) && !errors.Is(reason, syscall.ECONNRESET) {
		ctx.Complain("ended a Relink connection", "from", g.peer.Endpoint.Addr, "reason", reason)
	}
	g.close(ctx.Now())
	delete(l.guests, g.connection)
	delete(l.linked, g.peer.Conn)
	l.wake = runtime.Earliest(l.wake, ctx.Now().Add(linkExpiry))
}

func (l *listener) stop(ctx *runtime.Context) {
	if l.socket != nil {
		_ = l.socket.Close()
	}
	for _, g := range l.guests {
		g.close(ctx.Now())
	}
}
