package live

import (
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// These ports lie below those that systems hand out, so no other socket is given one while a test leaves it unbound.
const firstPort, ports = 20_000, 6000

// FreeAddress is a loopback port that is free on both UDP and TCP, and is the test's own until it ends.
func FreeAddress(t testing.TB) string {
	t.Helper()
	loopback := func(port int) string { return fmt.Sprint("127.0.0.1:", port) }
	for range ports {
		port := firstPort + rand.IntN(ports)
		// Holding a second port claims the first, among the tests of every process.
		claim, err := net.Listen("tcp", loopback(port+ports))
		if err != nil {
			continue
		}
		t.Cleanup(func() { _ = claim.Close() })
		if isFree(loopback(port)) {
			return loopback(port)
		}
	}
	t.Fatal("no loopback port is free")
	return ""
}

func isFree(address string) bool {
	udp, err := net.ListenPacket("udp", address)
	if err != nil {
		return false
	}
	defer udp.Close()
	tcp, err := net.Listen("tcp", address)
	return err == nil && tcp.Close() == nil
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
