package udplink

import (
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Reader is the socket reader: the actor that owns a socket's blocking reads.
// deliver runs outside any actor, and must only send messages. If reading
// fails the parent restarts, since only it can open the socket again.
func Reader(socket network.Socket, deliver func([]network.Packet)) runtime.Spec {
	receive := func(ctx *runtime.Context, message runtime.Message) {
		switch m := message.(type) {
		case runtime.Started:
			self := ctx.Self()
			socket.Read(ctx, deliver, func(err error) { self.Tell(err) })
		case error:
			panic(m)
		}
	}
	return runtime.Spec{Name: "socket-reader", OnPanic: runtime.Escalate, New: func() runtime.Actor { return runtime.Func(receive) }}
}

func newListener(config pipe.ListenerConfig) (runtime.Spec, error) {
	return runtime.Spec{Name: "listener", New: func() runtime.Actor { return &listener{ListenerConfig: config} }}, refuseOptions(config.URL)
}

// listener owns a shore's UDP port and writes the replies.
type listener struct {
	pipe.ListenerConfig
	socket network.Socket
}

func (l *listener) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started, runtime.Tick:
		l.bind(ctx)
	case pipe.Reply:
		if l.socket == nil {
			return
		}
		if err := l.socket.Send(m.Data, m.To.Endpoint); err != nil {
			ctx.Complain("cannot reply to a vessel", "error", err)
		}
	case runtime.Stopped:
		if l.socket != nil {
			_ = l.socket.Close()
		}
	}
}

func (l *listener) bind(ctx *runtime.Context) {
	socket, err := l.Network.Listen(l.URL.Host)
	l.Router.Tell(pipe.Listening{Address: l.URL.Host, Err: err})
	if err != nil {
		ctx.WakeAt(ctx.Now().Add(pipe.RetryListen))
		return
	}
	l.socket = socket
	self := ctx.Self()
	ctx.Spawn(new(runtime.Ref), Reader(socket, func(packets []network.Packet) {
		datagrams := make([]pipe.Inbound, len(packets))
		for i, packet := range packets {
			datagrams[i] = pipe.Inbound{From: pipe.Peer{Listener: self, Endpoint: packet.From}, Data: packet.Data}
		}
		if !l.Router.Offer(pipe.Incoming{Datagrams: datagrams}, pipe.ArrivalQueue) {
			l.Shed(len(datagrams))
		}
	}))
}
