package arq

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// freshReplies covers a handshake's answer and the acknowledgements close behind it.
	freshReplies = 4
	// provenGain bounds the bytes sent to an address as a multiple of those that
	// came from it, as QUIC does. Until a peer has proved that it hears us, it is 1.
	provenGain = 3
)

// Header is what a listener needs to know of a packet.
type Header struct {
	// Vessel and Shore are the connection's two numbers. Shore is 0 until the
	// vessel has learnt it. Both are 0 if only the address identifies the packet.
	Vessel, Shore uint32
	Path          int
}

// Service is a protocol's side of a listener.
type Service interface {
	Inspect(packet []byte) (Header, error)
	// Accept makes the shore's end of the connection that a header names.
	Accept(Header) Conn
	// Refuse returns a packet, no longer than any with this header, which says that
	// the connection is not known here. id is a new random number.
	Refuse(h Header, id uint32) []byte
}

// UDPListener describes a listener on the host and port of its URL.
func UDPListener(config pipe.ListenerConfig, service Service) runtime.Spec {
	open := func() (network.Socket, error) { return config.Network.Listen(config.URL.Host) }
	return DeviceListener(config, Device{Name: config.URL.Host, Open: open}, service)
}

// DeviceListener describes a listener on a device.
func DeviceListener(config pipe.ListenerConfig, device Device, service Service) runtime.Spec {
	return runtime.Spec{Name: "listener", New: func() runtime.Actor {
		return &listener{ListenerConfig: config, device: device, service: service, peers: newPeers()}
	}}
}

// listener is a shore's end of all connections to one socket. A restart loses
// them, and each vessel learns that from the refusal of its next packet.
type listener struct {
	pipe.ListenerConfig
	device  Device
	service Service

	port   port
	bindAt time.Time
	peers  peers
	wakeAt time.Time // no later than any peer's deadline
}

type inbound []network.Packet

func (l *listener) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		l.bind(ctx)
	case runtime.Tick:
		l.tick(ctx)
	case inbound:
		for _, packet := range m {
			l.arrive(ctx, packet)
		}
	case pipe.Reply:
		if p := l.peers.byID[uint32(m.To.Conn>>32)]; p != nil && p.number() == m.To.Conn {
			p.outbox.push(pipe.Datagram{Data: m.Data, Perishable: true})
			l.drive(ctx, p)
		}
	case runtime.Stopped:
		l.port.close()
		return
	default:
		if err := l.port.failure(message); err != nil {
			l.unbound(ctx, err)
		}
	}
	ctx.WakeAt(runtime.Earliest(l.wakeAt, l.bindAt))
}

func (l *listener) bind(ctx *runtime.Context) {
	socket, err := l.device.Open()
	if err != nil {
		l.unbound(ctx, err)
		return
	}
	l.bindAt = time.Time{}
	l.Router.Tell(pipe.Listening{Address: l.device.Name})
	self := ctx.Self()
	// What a full mailbox sheds is unacknowledged, and repaired like any loss.
	l.port.read(ctx, socket, func(packets []network.Packet) { self.Offer(inbound(packets), pipe.ArrivalQueue) })
}

func (l *listener) unbound(ctx *runtime.Context, err error) {
	l.Router.Tell(pipe.Listening{Address: l.device.Name, Err: err})
	l.bindAt = ctx.Now().Add(pipe.RetryListen)
}

func (l *listener) tick(ctx *runtime.Context) {
	if runtime.Due(l.bindAt, ctx.Now()) {
		l.bind(ctx)
	}
	l.wakeAt = time.Time{}
	for _, p := range slices.Clone(l.peers.all) {
		if runtime.Due(p.deadline, ctx.Now()) {
			l.drive(ctx, p)
		} else {
			l.wakeAt = runtime.Earliest(l.wakeAt, p.deadline)
		}
	}
}

func (l *listener) arrive(ctx *runtime.Context, packet network.Packet) {
	h, err := l.service.Inspect(packet.Data)
	if len(packet.Data) > MaxPacket {
		err = errors.New("packet is too large")
	}
	if err != nil {
		ctx.Complain("ignoring a packet that is not of this listener's protocol", "from", packet.From.Addr, "cause", err)
		return
	}
	p := l.find(ctx, h, packet.From)
	if p == nil {
		return
	}
	datagrams, err := p.conn.Receive(ctx.Now(), h.Path, packet.Data)
	if err == nil {
		p.patience.heard(ctx.Now())
		l.peers.follow(p, h, packet)
	}
	if !l.deliver(ctx, p, packet.From, datagrams) {
		err = fmt.Errorf("%w: the router is overloaded", ErrEnded)
	}
	switch {
	case errors.Is(err, ErrClosed):
		l.peers.remove(p)
	case errors.Is(err, ErrEnded) || len(p.routes) == 0:
		ctx.Complain("ending a vessel's connection", "from", packet.From.Addr, "cause", err)
		l.end(ctx, p)
	default:
		l.peers.weigh(p)
		l.drive(ctx, p)
		l.peers.trim()
	}
}

// find returns a packet's connection, which may be new, or else refuses it.
func (l *listener) find(ctx *runtime.Context, h Header, from network.Endpoint) *peer {
	if h.Vessel == 0 {
		return l.peers.byAddress[from.Addr] // or the vessel, unanswered, will name itself
	}
	p := l.peers.byID[h.Vessel]
	switch {
	case p != nil && (h.Shore == 0 || h.Shore == p.shore):
		return p
	case h.Shore != 0:
		l.send(ctx, l.service.Refuse(h, newID(ctx.Entropy())), from)
		return nil
	}
	h.Shore = newID(ctx.Entropy())
	return l.peers.add(&peer{vessel: h.Vessel, shore: h.Shore, conn: l.service.Accept(h), outbox: Outbox{Fresh: freshReplies}})
}

// end drops a connection, and tells the vessel without waiting for its next packet.
func (l *listener) end(ctx *runtime.Context, p *peer) {
	l.peers.remove(p)
	for path := range p.routes {
		l.sendTo(ctx, p, path, l.service.Refuse(Header{p.vessel, p.shore, path}, newID(ctx.Entropy())))
	}
}

// deliver reports whether the router had room.
func (l *listener) deliver(ctx *runtime.Context, p *peer, from network.Endpoint, datagrams [][]byte) bool {
	incoming := make([]pipe.Inbound, len(datagrams))
	for i, data := range datagrams {
		incoming[i] = pipe.Inbound{From: pipe.Peer{Listener: ctx.Self(), Endpoint: from, Conn: p.number()}, Data: data}
	}
	if len(incoming) == 0 || l.Router.Offer(pipe.Incoming{Datagrams: incoming}, pipe.ArrivalQueue) {
		return true
	}
	l.Shed(len(incoming))
	return false
}

// drive sends what is due to a peer and sets its next deadline.
func (l *listener) drive(ctx *runtime.Context, p *peer) {
	now, outbox := ctx.Now(), &p.outbox
	if !p.proven {
		outbox = &Outbox{} // Replies wait: there is no credit for them yet.
	}
	for path, packet := p.conn.Poll(now, outbox); packet != nil; path, packet = p.conn.Poll(now, outbox) {
		l.sendTo(ctx, p, path, packet)
	}
	deadline := p.conn.Deadline(now)
	end := p.patience.endsAt(now, !deadline.IsZero() || !p.proven)
	if runtime.Due(end, now) {
		l.peers.remove(p)
		return
	}
	p.deadline = runtime.Earliest(deadline, end)
	l.wakeAt = runtime.Earliest(l.wakeAt, p.deadline)
}

// sendTo drops a packet for which the path has no address or no credit.
func (l *listener) sendTo(ctx *runtime.Context, p *peer, path int, packet []byte) {
	if path >= len(p.routes) {
		return
	}
	r := &p.routes[path]
	if cost := network.Billed(len(packet), r.Addr.Addr()); r.known && int64(cost) <= r.credit {
		r.credit -= int64(cost)
		l.send(ctx, packet, r.Endpoint)
	}
}

func (l *listener) send(ctx *runtime.Context, packet []byte, to network.Endpoint) {
	if l.port.socket == nil {
		return
	}
	if err := l.port.socket.Send(packet, to); err != nil {
		ctx.Complain("cannot reply to a vessel", "error", err)
	}
}
