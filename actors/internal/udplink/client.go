package udplink

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strconv"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Client is an actor's UDP socket to one target, whose name, interface and
// route may be missing at first, vanish and return. It sends only when asked.
// Copy a new one into each incarnation.
type Client struct {
	network network.Network
	binding network.Binding
	host    string
	port    uint16

	remote    netip.Addr
	attempt   int  // which of the name's addresses to use
	stale     bool // the name should be looked up again
	resolving bool
	socket    network.Socket
	reader    *runtime.Ref
}

// NewClient checks a target.
func NewClient(net network.Network, target pipe.Target) (*Client, error) {
	port, err := strconv.ParseUint(target.URL.Port(), 10, 16)
	if err != nil || port == 0 || target.URL.Hostname() == "" {
		return nil, fmt.Errorf("%q needs a host, and a port from 1 to 65535", target.URL.Host)
	}
	return &Client{network: net, binding: target.Binding, host: target.URL.Hostname(), port: uint16(port), stale: true}, nil
}

// Prepare opens the socket if need be, with a socket reader that calls arrived
// with the target's datagrams and the bytes billed for all that came. If it is
// neither ready nor failed, the actor will get a network.Resolved.
func (c *Client) Prepare(ctx *runtime.Context, arrived func(datagrams [][]byte, billed int)) (ready bool, err error) {
	if literal, err := netip.ParseAddr(c.host); err == nil {
		c.remote = literal.Unmap()
	} else if c.stale && !c.resolving {
		c.resolving = true
		c.network.Resolve(ctx, c.host)
	}
	if c.socket != nil || !c.remote.IsValid() {
		return c.socket != nil, nil
	}
	if c.socket, err = c.network.Open(c.binding, c.remote); err != nil {
		c.Redial()
		return false, err
	}
	remote := c.remote
	c.reader = new(runtime.Ref)
	ctx.Spawn(c.reader, Reader(c.socket, func(packets []network.Packet) {
		var datagrams [][]byte
		billed := 0
		for _, packet := range packets {
			billed += network.Billed(len(packet.Data), remote)
			// v2's acknowledgements have no other protection.
			if packet.From.Addr.Addr().WithZone("") == remote.WithZone("") {
				datagrams = append(datagrams, packet.Data)
			}
		}
		arrived(datagrams, billed)
	}))
	return true, nil
}

// Resolved takes the answer to a lookup, and ignores one for another host.
// The last address that worked is kept while the name cannot be resolved.
func (c *Client) Resolved(answer network.Resolved) error {
	if answer.Host != c.host {
		return nil
	}
	c.resolving = false
	usable := slices.DeleteFunc(slices.Clone(answer.Addresses), func(address netip.Addr) bool {
		return c.binding.Source.IsValid() && c.binding.Source.Is4() != address.Is4()
	})
	if len(usable) == 0 {
		if c.remote.IsValid() {
			c.stale = false // The next Redial tries again. Lookups may well go by another, dead link.
			return nil
		}
		return errors.Join(fmt.Errorf("no usable address for %s", c.host), answer.Err)
	}
	slices.SortFunc(usable, netip.Addr.Compare) // IPv4 first: its header is 20 bytes cheaper.
	if next := usable[c.attempt%len(usable)]; next != c.remote {
		c.Close()
		c.remote = next
	}
	c.stale = false
	return nil
}

// Send returns the bytes billed. After an error the next Prepare starts afresh.
func (c *Client) Send(datagram []byte) (billed int, err error) {
	if c.socket == nil {
		return 0, os.ErrClosed
	}
	if err := c.socket.Send(datagram, network.Endpoint{Addr: netip.AddrPortFrom(c.remote, c.port)}); err != nil {
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			c.Redial()
		}
		return 0, err
	}
	return network.Billed(len(datagram), c.remote), nil
}

// Redial makes the next Prepare use a new socket, and the name's next address.
func (c *Client) Redial() {
	c.Close()
	if !c.stale {
		c.attempt++
	}
	c.stale = true
}

// Close ends the socket and its reader.
func (c *Client) Close() {
	if c.socket != nil {
		_ = c.socket.Close() // Nothing is buffered, so nothing can be lost.
		c.reader.Stop()
		c.socket = nil
	}
}
