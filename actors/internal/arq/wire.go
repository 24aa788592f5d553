package arq

import (
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/udplink"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// A path that has ignored so many packets for so long gets a new socket and a
// new lookup. Nobody else would notice while the link's other paths work.
const deafPackets, deafAfter = 6, 30 * time.Second

// Device is a line with one peer, such as a serial port, in place of UDP.
type Device struct {
	Name string
	// Open returns a socket that ignores addresses.
	Open func() (network.Socket, error)
	// Billed returns what a packet of some size takes on the line.
	Billed func(size int) int
}

// wire is one path of a vessel's link. It opens when it is first used, and again after a failure.
type wire interface {
	// send returns the bytes billed, which are 0 if the packet could not leave yet.
	send(ctx *runtime.Context, packet []byte) (billed int, err error)
	// handle sees the messages that the link itself has no use for.
	handle(ctx *runtime.Context, message runtime.Message) (billed int, err error)
	heard()
	redial()
	close()
}

// arrival is what a socket reader tells its link.
type arrival struct {
	path    int
	packets [][]byte
	billed  int
}

// arrivals returns a function for a socket reader. What a full mailbox sheds is repaired like any loss.
func arrivals(ctx *runtime.Context, path int) func(packets [][]byte, billed int) {
	self := ctx.Self()
	return func(packets [][]byte, billed int) { self.Offer(arrival{path, packets, billed}, pipe.ArrivalQueue) }
}

type udpWire struct {
	client  udplink.Client
	name    string
	arrived func([][]byte, int)
	waiting []byte // the first packet, while the name is looked up

	ignored      int
	ignoredSince time.Time
}

func (w *udpWire) send(ctx *runtime.Context, packet []byte) (int, error) {
	if w.ignored++; w.ignored == 1 {
		w.ignoredSince = ctx.Now()
	} else if w.ignored > deafPackets && ctx.Now().Sub(w.ignoredSince) > deafAfter {
		ctx.Complain("a path of this link gets no answer", "path", w.name)
		w.redial()
	}
	ready, err := w.client.Prepare(ctx, w.arrived)
	if ready {
		return w.client.Send(packet)
	}
	if err == nil && w.waiting == nil {
		w.waiting = packet
	}
	return 0, err
}

func (w *udpWire) handle(ctx *runtime.Context, message runtime.Message) (int, error) {
	answer, ok := message.(network.Resolved)
	if !ok {
		return 0, nil
	}
	packet := w.waiting
	w.waiting = nil
	if err := w.client.Resolved(answer); err != nil || packet == nil {
		return 0, err
	}
	return w.send(ctx, packet)
}

func (w *udpWire) heard() { w.ignored = 0 }

func (w *udpWire) redial() {
	w.client.Redial()
	w.ignored, w.waiting = 0, nil
}

func (w *udpWire) close() { w.client.Close() }

type deviceWire struct {
	Device
	arrived func([][]byte, int)
	port    port
}

func (w *deviceWire) send(ctx *runtime.Context, packet []byte) (int, error) {
	if w.port.socket == nil {
		socket, err := w.Open()
		if err != nil {
			return 0, err
		}
		billed, arrived := w.Billed, w.arrived
		w.port.read(ctx, socket, func(packets []network.Packet) {
			for _, p := range packets {
				arrived([][]byte{p.Data}, billed(len(p.Data)))
			}
		})
	}
	if err := w.port.socket.Send(packet, network.Endpoint{}); err != nil {
		return 0, err
	}
	return w.Billed(len(packet)), nil
}

func (w *deviceWire) handle(_ *runtime.Context, message runtime.Message) (int, error) {
	return 0, w.port.failure(message)
}

func (w *deviceWire) heard() {}

// redial leaves the device open: closing it may reset the modem, and a failure closes it anyway.
func (w *deviceWire) redial() {}

func (w *deviceWire) close() { w.port.close() }

// port is an open socket and its socket reader. Failing is no crash: devices get unplugged.
type port struct {
	socket network.Socket
	reader *runtime.Ref
}

type readFailed struct {
	reader *runtime.Ref
	err    error
}

func (p *port) read(ctx *runtime.Context, socket network.Socket, deliver func([]network.Packet)) {
	owner, reader := ctx.Self(), new(runtime.Ref)
	p.socket, p.reader = socket, reader
	receive := func(ctx *runtime.Context, message runtime.Message) {
		if _, ok := message.(runtime.Started); ok {
			socket.Read(ctx, deliver, func(err error) { owner.Tell(readFailed{reader, err}) })
		}
	}
	ctx.Spawn(reader, runtime.Spec{Name: "socket-reader", OnPanic: runtime.Escalate, New: func() runtime.Actor { return runtime.Func(receive) }})
}

// failure closes the port if the message says that reading has failed, and returns why.
func (p *port) failure(message runtime.Message) error {
	failed, ok := message.(readFailed)
	if !ok || failed.reader != p.reader {
		return nil
	}
	p.close()
	return failed.err
}

func (p *port) close() {
	if p.socket != nil {
		_ = p.socket.Close() // What it had not written is repaired like any loss.
		p.reader.Stop()
		*p = port{}
	}
}
