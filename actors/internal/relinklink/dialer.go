package relinklink

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	dialLimit    = 15 * time.Second
	firstBackoff = 250 * time.Millisecond
	maxBackoff   = 30 * time.Second
	// A handshake that fails costs up to some kilobytes, and seldom mends by itself.
	maxRefusedBackoff = 3 * time.Minute
)

// dialed ends an attempt.
type dialed struct {
	attempt *attempt
	socket  *net.TCPConn
	err     error
}

// attempt is one TCP dial. Cancelling it also closes the socket that it made,
// which would otherwise leak if the actor ended before reading its mail.
type attempt struct {
	remote netip.Addr
	began  time.Time
	cancel context.CancelFunc
}

// dialer makes a link's TCP connections, one at a time, looking the name up for each.
type dialer struct {
	network network.Network
	binding network.Binding
	host    string
	port    uint16

	addresses []netip.Addr // kept for when the name cannot be resolved
	turn      int          // which of them to use
	resolving bool
	attempt   *attempt

	backoff time.Duration
	retryAt time.Time
}

func (d *dialer) busy() bool { return d.resolving || d.attempt != nil }

// begin starts a lookup or a dial. The actor gets a network.Resolved or a dialed.
func (d *dialer) begin(ctx *runtime.Context) error {
	if literal, err := netip.ParseAddr(d.host); err == nil {
		return d.dial(ctx, literal.Unmap())
	}
	d.resolving = true
	d.network.Resolve(ctx, d.host)
	return nil
}

func (d *dialer) resolved(ctx *runtime.Context, answer network.Resolved) error {
	if !d.resolving {
		return nil
	}
	d.resolving = false
	source := d.binding.Source
	usable := slices.DeleteFunc(slices.Clone(answer.Addresses), func(a netip.Addr) bool { return source.IsValid() && source.Is4() != a.Is4() })
	if len(usable) > 0 {
		slices.SortFunc(usable, netip.Addr.Compare) // IPv4 first, for its smaller header
		d.addresses = usable
	}
	if len(d.addresses) == 0 {
		return errors.Join(fmt.Errorf("no usable address for %s", d.host), answer.Err)
	}
	return d.dial(ctx, d.addresses[d.turn%len(d.addresses)])
}

func (d *dialer) dial(ctx *runtime.Context, remote netip.Addr) error {
	tcp, err := d.binding.Dialer(remote)
	if err != nil {
		return err
	}
	tcp.Timeout, tcp.KeepAlive = dialLimit, -1 // Go's default keep-alive would cost 600 kB a day.
	life, cancel := context.WithCancel(context.Background())
	a := &attempt{remote: remote, began: ctx.Now(), cancel: cancel}
	d.attempt = a
	actor, address := ctx.Self(), netip.AddrPortFrom(remote, d.port).String()
	ctx.Go(func(context.Context) {
		conn, err := tcp.DialContext(life, "tcp", address)
		socket, _ := conn.(*net.TCPConn)
		if err == nil {
			context.AfterFunc(life, func() { _ = socket.Close() })
		}
		actor.Tell(dialed{attempt: a, socket: socket, err: err})
	})
	return nil
}

// cancel gives up a lookup, a dial or the socket that it made.
func (d *dialer) cancel() {
	if d.attempt != nil {
		d.attempt.cancel()
	}
	d.resolving, d.attempt = false, nil
}

// backOff delays the next attempt, and moves on to the name's next address. Up to half
// of the delay is taken off at random, so that a fleet does not return in step.
func (d *dialer) backOff(ctx *runtime.Context, limit time.Duration) {
	var random [2]byte
	_, _ = io.ReadFull(ctx.Entropy(), random[:]) // Without it there is only no jitter.
	d.backoff = min(max(2*d.backoff, firstBackoff), limit)
	jitter := d.backoff / 2 * time.Duration(binary.LittleEndian.Uint16(random[:])) >> 16
	d.retryAt, d.turn = ctx.Now().Add(d.backoff-jitter), d.turn+1
}

// failedCost estimates a dial that made no socket to ask: a SYN, and then either
// a reset or more SYNs after 1, 3, 7 and 15 seconds.
func (a *attempt) failedCost(link int, now time.Time, err error) pipe.Billed {
	header, cost := int(headerSize(a.remote)), pipe.Billed{Link: link}
	refused, took := errors.Is(err, syscall.ECONNREFUSED), now.Sub(a.began)
	if refused {
		cost.In, cost.PacketsIn = header, 1
	} else if took < time.Second {
		return cost // no route or no interface, so nothing left the vessel
	}
	for sent := time.Duration(0); sent <= took; sent = 2*sent + time.Second {
		cost.Out, cost.PacketsOut = cost.Out+header+synOptions, cost.PacketsOut+1
	}
	return cost
}
