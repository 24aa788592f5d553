// Package simnet is a datagram network in a [runtime.Simulator].
//
// Servers sit on a perfect network. A client reaches them through one of its
// host's links, which impairs both directions and translates addresses as a
// carrier's NAT does.
package simnet

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Net joins hosts.
type Net struct {
	// Names is the DNS. A test may change it at any time.
	Names map[string][]netip.Addr

	sim       *runtime.Simulator
	sockets   map[netip.AddrPort]*socket
	addresses uint32
}

// New makes an empty network.
func New(sim *runtime.Simulator) *Net {
	return &Net{sim: sim, Names: map[string][]netip.Addr{}, sockets: map[netip.AddrPort]*socket{}}
}

// Host is one machine's view of the network. It is a [network.Network].
type Host struct {
	net     *Net
	links   []*Link
	sockets []*socket
}

// Host adds a machine. Its first link is its default route; a server needs none.
func (n *Net) Host(links ...*Link) *Host { return &Host{net: n, links: links} }

// CloseSockets does what the kernel does for a killed process.
func (h *Host) CloseSockets() {
	for _, s := range slices.Clone(h.sockets) {
		_ = s.Close()
	}
}

// Listen binds to a numeric address.
func (h *Host) Listen(address string) (network.Socket, error) {
	at, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	if h.net.sockets[at] != nil {
		return nil, fmt.Errorf("%s is in use", at)
	}
	s := &socket{host: h, address: at}
	h.net.sockets[at], h.sockets = s, append(h.sockets, s)
	return s, nil
}

// Open binds to the link named by the binding's interface, or to the first.
func (h *Host) Open(binding network.Binding, _ netip.Addr) (network.Socket, error) {
	for _, link := range h.links {
		if !link.Missing && (binding.Interface == "" || binding.Interface == link.Name) {
			s := &socket{host: h, link: link}
			h.sockets = append(h.sockets, s)
			return s, nil
		}
	}
	return nil, fmt.Errorf("interface %q: %w", binding.Interface, errNoDevice)
}

// Resolve answers from Net.Names.
func (h *Host) Resolve(ctx *runtime.Context, host string) {
	answer := network.Resolved{Host: host, Addresses: h.net.Names[host]}
	if len(answer.Addresses) == 0 {
		answer.Err = fmt.Errorf("lookup %s: no such host", host)
	}
	ctx.Self().Tell(answer)
}

var errNoDevice = errors.New("no such device")

type socket struct {
	host    *Host
	link    *Link // nil for a server
	address netip.AddrPort
	mapping int // the link's NAT generation that address belongs to
	deliver func([]network.Packet)
	closed  bool
}

func (s *socket) Read(_ *runtime.Context, deliver func([]network.Packet), _ func(error)) {
	s.deliver = deliver
}

func (s *socket) Close() error {
	if !s.closed {
		s.closed = true
		delete(s.host.net.sockets, s.address)
		s.host.sockets = slices.DeleteFunc(s.host.sockets, func(other *socket) bool { return other == s })
	}
	return nil
}

func (s *socket) Send(data []byte, to network.Endpoint) error {
	n := s.host.net
	switch {
	case s.closed:
		return errors.New("socket is closed")
	case s.link == nil:
		if client := n.sockets[to.Addr]; client != nil && client.link != nil && client.mapping == client.link.mapping {
			client.link.carry(n.sim, &client.link.Down, data, func(data []byte) { client.receive(s.address, data) })
		}
		return nil
	case s.link.Missing:
		return errNoDevice
	case !s.address.IsValid() || s.mapping != s.link.mapping:
		delete(n.sockets, s.address)
		s.address, s.mapping = n.translate(s.link), s.link.mapping
		n.sockets[s.address] = s
	}
	from := s.address
	s.link.carry(n.sim, &s.link.Up, data, func(data []byte) {
		if server := n.sockets[to.Addr]; server != nil {
			server.receive(from, data)
		}
	})
	return nil
}

func (s *socket) receive(from netip.AddrPort, data []byte) {
	if !s.closed && s.deliver != nil {
		s.deliver([]network.Packet{{From: network.Endpoint{Addr: from}, Data: data}})
	}
}

// translate gives a new port on the link's public address.
func (n *Net) translate(link *Link) netip.AddrPort {
	n.addresses++
	if !link.Public.IsValid() {
		link.Public = netip.AddrFrom4([4]byte{198, 18, byte(n.addresses >> 8), byte(n.addresses)})
	}
	return netip.AddrPortFrom(link.Public, uint16(1024+n.addresses%60000))
}
