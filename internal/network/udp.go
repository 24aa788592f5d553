package network

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// The kernel caps this at its own limit; it absorbs a fleet reconnecting at once.
	receiveBuffer  = 4 << 20
	resolveTimeout = 20 * time.Second
	// A full send buffer drops the datagram instead of stalling the actor.
	sendTimeout = 100 * time.Millisecond
)

// OS is the machine's own network.
func OS() Network { return operatingSystem{} }

type operatingSystem struct{}

func (operatingSystem) Listen(address string) (Socket, error) {
	s, err := bind(net.ListenConfig{}, "udp", address)
	if err != nil {
		return nil, err
	}
	if s.conn.LocalAddr().(*net.UDPAddr).IP.IsUnspecified() {
		askForLocalAddress(s.conn)
	}
	return s, nil
}

func (operatingSystem) Open(binding Binding, remote netip.Addr) (Socket, error) {
	source, control, err := binding.plan(remote)
	if err != nil {
		return nil, err
	}
	family, host := "udp6", ""
	if remote.Is4() {
		family = "udp4"
	}
	if source.IsValid() {
		host = source.String()
	}
	s, err := bind(net.ListenConfig{Control: control}, family, net.JoinHostPort(host, "0"))
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Dialer makes TCP connections to remote that keep to the binding.
func (b Binding) Dialer(remote netip.Addr) (*net.Dialer, error) {
	source, control, err := b.plan(remote)
	dialer := &net.Dialer{Control: control}
	if source.IsValid() {
		dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(source, 0))
	}
	return dialer, err
}

func (operatingSystem) Resolve(ctx *runtime.Context, host string) {
	self := ctx.Self()
	ctx.Go(func(task context.Context) {
		lookup, cancel := context.WithTimeout(task, resolveTimeout)
		defer cancel()
		addresses, err := net.DefaultResolver.LookupNetIP(lookup, "ip", host)
		for i := range addresses {
			addresses[i] = addresses[i].Unmap()
		}
		if task.Err() == nil {
			self.Tell(Resolved{Host: host, Addresses: addresses, Err: err})
		}
	})
}

type udpSocket struct{ conn *net.UDPConn }

func bind(config net.ListenConfig, family, address string) (udpSocket, error) {
	conn, err := config.ListenPacket(context.Background(), family, address)
	if err != nil {
		return udpSocket{}, err
	}
	s := udpSocket{conn.(*net.UDPConn)}
	_ = s.conn.SetReadBuffer(receiveBuffer) // The default works too, with more loss in bursts.
	return s, nil
}

func (s udpSocket) Send(data []byte, to Endpoint) error {
	if err := s.conn.SetWriteDeadline(time.Now().Add(sendTimeout)); err != nil {
		return err
	}
	_, _, err := s.conn.WriteMsgUDPAddrPort(data, sendFrom(to.Local), to.Addr)
	return err
}

func (s udpSocket) Read(ctx *runtime.Context, deliver func([]Packet), failed func(error)) {
	ctx.Go(func(task context.Context) {
		buffer, control := make([]byte, 1<<16), make([]byte, 128)
		for task.Err() == nil {
			size, controlSize, _, from, err := s.conn.ReadMsgUDPAddrPort(buffer, control)
			if err != nil {
				if !errors.Is(err, net.ErrClosed) {
					failed(err)
				}
				return
			}
			deliver([]Packet{{
				From: Endpoint{Addr: netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), Local: localAddress(control[:controlSize])},
				Data: append([]byte(nil), buffer[:size]...),
			}})
		}
	})
}

func (s udpSocket) Close() error { return s.conn.Close() }
