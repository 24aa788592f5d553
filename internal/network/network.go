// Package network is the narrow interface between actors and UDP, so that
// tests can run the real actors over a simulated network.
package network

import (
	"net/netip"

	"github.com/edgelinkd/edgelinkd/runtime"
)

// Network opens sockets and looks up names.
type Network interface {
	// Listen binds a server socket to "host:port"; an empty host means all addresses.
	Listen(address string) (Socket, error)
	// Open binds a client socket that can reach remote.
	Open(binding Binding, remote netip.Addr) (Socket, error)
	// Resolve looks a host up without blocking. The actor gets a Resolved.
	Resolve(ctx *runtime.Context, host string)
}

// Resolved answers Network.Resolve.
type Resolved struct {
	Host      string
	Addresses []netip.Addr
	Err       error
}

// Binding ties a link to an interface, a source address, both or neither.
type Binding struct {
	Interface string
	Source    netip.Addr
}

// Socket is an unconnected UDP socket. Its methods may be called from different actors.
type Socket interface {
	// Send does not keep data.
	Send(data []byte, to Endpoint) error
	// Read calls deliver with what arrives, from any goroutine, until the socket
	// is closed or the actor ends. If reading fails it calls failed, once.
	// Both must only send messages. The packets are the callee's to keep.
	Read(ctx *runtime.Context, deliver func([]Packet), failed func(error))
	Close() error
}

// Endpoint is the far end of a datagram.
type Endpoint struct {
	Addr netip.AddrPort
	// Local is the address that the far end wrote to, if known. A reply must come from it.
	Local netip.Addr
}

// Packet is a received datagram.
type Packet struct {
	From Endpoint
	Data []byte
}

// Billed is what a carrier charges for a datagram: its size with the IP and UDP headers.
func Billed(size int, peer netip.Addr) int {
	if peer.Is4() {
		return size + 20 + 8
	}
	return size + 40 + 8
}
