package arq_test

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/messages"
)

func TestOneListenerServesManyVessels(t *testing.T) {
	forEachCarrier(t, 1, func(t *testing.T, seed uint64, address string) {
		r := newRig(t, seed, address, &simnet.Link{})
		r.echo = true
		vessels := make([]*ends, 50)
		for i := range vessels {
			vessels[i] = newEnds(t)
			vessels[i].made = 1000 * i
			vessels[i].startLink(r.vessel, r.net.Host(&simnet.Link{Loss: 0.1, Delay: 50 * ms}), pipe.Target{URL: r.url})
			vessels[i].send(messages.Live, 10, 300)
		}
		r.Run(time.Minute)
		assert.Len(t, r.arrivals, 50*10)
		for _, vessel := range vessels {
			assert.Zero(t, vessel.resets)
			assert.Positive(t, vessel.replies)
		}
	})
}

func TestAnAddressThatHasNotAnsweredGetsNoMoreThanItSent(t *testing.T) {
	forEachCarrier(t, 3, func(t *testing.T, seed uint64, address string) {
		link := &simnet.Link{Delay: 50 * ms, Loss: 0.3}
		link.Down.Drop = func([]byte) bool { return true }
		r := newRig(t, seed, address, link)
		r.echo = true
		r.send(messages.Live, 1, 4)
		for range 1200 {
			r.Run(100 * ms)
			require.LessOrEqual(t, link.Down.Bytes, link.Up.Bytes)
		}
		assert.Positive(t, link.Down.Bytes)
	})
}

func TestDamagedCopiesOfPacketsFromElsewhereDrawNoLargerAnswersAndCrashNothing(t *testing.T) {
	forEachCarrier(t, 2, func(t *testing.T, seed uint64, address string) {
		var seen [][]byte
		link, other := &simnet.Link{Delay: 50 * ms}, &simnet.Link{}
		link.Up.Drop = func(packet []byte) bool { seen = append(seen, packet); return false }
		r := newRig(t, seed, address, link)
		r.send(messages.Live, 3, 100)
		r.Run(time.Minute)
		r.Kill(r.shore)
		r.shoreHost.CloseSockets()
		r.startShore()
		r.discarding = true // as a dialect would, since no seal fits

		shore := network.Endpoint{Addr: netip.MustParseAddrPort(shoreAddress)}
		socket, err := r.net.Host(other).Open(network.Binding{}, shore.Addr.Addr())
		require.NoError(t, err)
		for _, packet := range seen {
			for size := range len(packet) + 1 {
				damaged := append([]byte{}, packet...)
				damaged[r.Rand().IntN(len(packet))] ^= 1 << r.Rand().IntN(8)
				require.NoError(t, socket.Send(packet[:size], shore))
				require.NoError(t, socket.Send(damaged, shore))
				r.Run(50 * ms)
			}
		}
		r.Run(time.Hour)
		assert.LessOrEqual(t, other.Down.Bytes, other.Up.Bytes)

		r.link.Tell(pipe.Redial{})
		r.Run(0)
		last := r.send(messages.Live, 1, 30)
		r.discarding = false
		r.Run(time.Second)
		assert.Contains(t, r.arrivals, last)
	})
}
