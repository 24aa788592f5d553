//go:build !linux

package network

import (
	"fmt"
	"net"
	"net/netip"
	"syscall"
)

// plan binds to an address of the interface, the nearest portable equivalent
// of binding to the device.
func (b Binding) plan(remote netip.Addr) (netip.Addr, func(string, string, syscall.RawConn) error, error) {
	if b.Interface == "" || b.Source.IsValid() {
		return b.Source, nil, nil
	}
	device, err := net.InterfaceByName(b.Interface)
	if err != nil {
		return netip.Addr{}, nil, fmt.Errorf("interface %s: %w", b.Interface, err)
	}
	addresses, err := device.Addrs()
	if err != nil {
		return netip.Addr{}, nil, fmt.Errorf("interface %s: %w", b.Interface, err)
	}
	for _, address := range addresses {
		prefix, err := netip.ParsePrefix(address.String())
		if err == nil && prefix.Addr().Is4() == remote.Is4() && !prefix.Addr().IsLinkLocalUnicast() {
			return prefix.Addr(), nil, nil
		}
	}
	return netip.Addr{}, nil, fmt.Errorf("interface %s has no address that can reach %s", b.Interface, remote)
}

// Only Linux tells which local address a datagram was sent to.
func askForLocalAddress(*net.UDPConn) {}
func localAddress([]byte) netip.Addr  { return netip.Addr{} }
func sendFrom(netip.Addr) []byte      { return nil }
