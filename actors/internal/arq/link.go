package arq

import (
	"errors"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/udplink"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// lively is how recently a peer must have been heard for its connection to
// outlive a Redial. On a narrow link, starting again would waste the progress made.
const lively = 10 * time.Second

// Dial makes the vessel's end of a new connection, which it names by id.
type Dial func(id uint32) Conn

// UDPLink describes a link that has a path for each target.
func UDPLink(config pipe.LinkConfig, dial Dial) (runtime.Spec, error) {
	clients := make([]*udplink.Client, len(config.Targets))
	for i, target := range config.Targets {
		var err error
		if clients[i], err = udplink.NewClient(config.Network, target); err != nil {
			return runtime.Spec{}, err
		}
	}
	return linkSpec(config, dial, func(path int, arrived func([][]byte, int)) wire {
		return &udpWire{client: *clients[path], name: config.Targets[path].URL.Host, arrived: arrived}
	}), nil
}

// DeviceLink describes a link over a device.
func DeviceLink(config pipe.LinkConfig, device Device, dial Dial) runtime.Spec {
	return linkSpec(config, dial, func(_ int, arrived func([][]byte, int)) wire {
		return &deviceWire{Device: device, arrived: arrived}
	})
}

func linkSpec(config pipe.LinkConfig, dial Dial, newWire func(int, func([][]byte, int)) wire) runtime.Spec {
	return runtime.Spec{Name: "link-writer", New: func() runtime.Actor {
		return &link{LinkConfig: config, dial: dial, newWire: newWire, faults: make([]error, len(config.Targets))}
	}}
}

// link is a vessel's link. A restart loses its connection, like any other reset.
type link struct {
	pipe.LinkConfig
	dial    Dial
	newWire func(path int, arrived func([][]byte, int)) wire

	wires  []wire
	faults []error // why each wire cannot send
	fault  error   // as last reported
	billed pipe.Billed

	conn     Conn // nil until there is something to send
	outbox   Outbox
	patience patience
}

func (l *link) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		for path := range l.Targets {
			l.wires = append(l.wires, l.newWire(path, arrivals(ctx, path)))
		}
		l.reset()
	case pipe.Transmit:
		if l.conn == nil {
			l.conn = l.dial(newID(ctx.Entropy()))
		}
		for _, datagram := range m.Datagrams {
			l.outbox.push(datagram)
		}
	case arrival:
		l.arrive(ctx, m)
	case pipe.Redial:
		if l.conn != nil && ctx.Now().Sub(l.patience.heardAt) > lively {
			l.reset()
		}
		for _, w := range l.wires {
			w.redial()
		}
	case pipe.Silence:
		l.hangUp(ctx)
	case runtime.Stopped:
		if !m.Crashed && l.fault == nil {
			l.hangUp(ctx)
		}
		for _, w := range l.wires {
			w.close()
		}
		return
	default:
		for path, w := range l.wires {
			billed, err := w.handle(ctx, message)
			l.account(path, billed, err)
		}
	}
	l.drive(ctx)
	l.report()
}

func (l *link) arrive(ctx *runtime.Context, a arrival) {
	l.billed.In += a.billed
	l.billed.PacketsIn += len(a.packets)
	for _, packet := range a.packets {
		if l.conn == nil || len(packet) > MaxPacket {
			continue
		}
		datagrams, err := l.conn.Receive(ctx.Now(), a.path, packet)
		if len(datagrams) > 0 {
			// Replies are perishable, so shedding them needs no reset.
			l.Sender.Offer(pipe.Arrived{Link: l.Index, Datagrams: datagrams}, pipe.ArrivalQueue)
		}
		if err == nil {
			l.patience.heard(ctx.Now())
			l.wires[a.path].heard()
		} else if errors.Is(err, ErrEnded) {
			ctx.Complain("the link starts again", "cause", err)
			l.reset()
		}
	}
}

// drive sends what is due and sets the next deadline.
func (l *link) drive(ctx *runtime.Context) {
	ctx.WakeAt(time.Time{})
	if l.conn == nil {
		return
	}
	l.flush(ctx)
	if l.outbox.taken != [messages.Lanes]int{} {
		l.Sender.Tell(pipe.Taken{Link: l.Index, Lanes: l.outbox.taken})
		clear(l.outbox.taken[:])
	}
	now := ctx.Now()
	deadline := l.conn.Deadline(now)
	if end := l.patience.endsAt(now, !deadline.IsZero()); runtime.Due(end, now) {
		l.reset()
	} else {
		ctx.WakeAt(runtime.Earliest(deadline, end))
	}
}

func (l *link) flush(ctx *runtime.Context) {
	for {
		path, packet := l.conn.Poll(ctx.Now(), &l.outbox)
		if packet == nil {
			return
		}
		billed, err := l.wires[path].send(ctx, packet)
		l.account(path, billed, err)
	}
}

// hangUp tells the shore, if it is there to hear it, and ends the connection.
func (l *link) hangUp(ctx *runtime.Context) {
	if !l.patience.heardAt.IsZero() {
		l.conn.Close(ctx.Now())
		l.flush(ctx)
	}
	l.reset()
}

func (l *link) reset() {
	l.conn, l.outbox, l.patience = nil, Outbox{Fresh: 1}, patience{}
	l.Sender.Tell(pipe.LinkReset{Link: l.Index})
}

func (l *link) account(path, billed int, err error) {
	if billed > 0 {
		l.billed.Out += billed
		l.billed.PacketsOut++
	}
	if billed > 0 || err != nil {
		l.faults[path] = err
	}
}

// report tells the supervisor what was billed, and whether any path can send.
func (l *link) report() {
	if l.billed != (pipe.Billed{}) {
		l.billed.Link = l.Index
		l.Supervisor.Tell(l.billed)
		l.billed = pipe.Billed{}
	}
	var fault error
	if !slices.Contains(l.faults, nil) {
		fault = errors.Join(l.faults...)
	}
	if (fault == nil) != (l.fault == nil) || fault != nil && fault.Error() != l.fault.Error() {
		l.Supervisor.Tell(pipe.LinkProblem{Link: l.Index, Err: fault})
	}
	l.fault = fault
}
