package live

import (
	"net"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// FreeAddress is a loopback port that is free on both UDP and TCP.
func FreeAddress(t testing.TB) string {
	for {
		udp, err := net.ListenPacket("udp", "127.0.0.1:0")
		require.NoError(t, err)
		tcp, err := net.Listen("tcp", udp.LocalAddr().String())
		if _ = udp.Close(); err == nil {
			_ = tcp.Close()
			return udp.LocalAddr().String()
		}
	}
}

// Relay carries one vessel's datagrams to a shore and the answers back, each if passes lets it.
// It returns the address to send to.
func Relay(t testing.TB, shore string, passes func(toShore bool, size int) bool) string {
	front, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	to, err := net.ResolveUDPAddr("udp", shore)
	require.NoError(t, err)
	var running sync.WaitGroup
	running.Go(func() {
		var vessel net.Addr
		for buffer := make([]byte, 2048); ; {
			n, from, err := front.ReadFrom(buffer)
			switch {
			case err != nil:
				return
			case from.String() == to.String():
				if passes(false, n) {
					_, _ = front.WriteTo(buffer[:n], vessel)
				}
			default:
				if vessel = from; passes(true, n) {
					_, _ = front.WriteTo(buffer[:n], to)
				}
			}
		}
	})
	t.Cleanup(func() { _ = front.Close(); running.Wait() })
	return front.LocalAddr().String()
}
