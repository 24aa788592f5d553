package fleet

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/tests/internal/world"
)

func TestManyBoatsBehindOneNATSurviveItsRebindingAndAShoreRestart(t *testing.T) {
	h := newHarbour(t)
	var links []*simnet.Link
	boats := h.launch(60, func() *simnet.Link {
		link := cellular()
		link.Public, link.Loss = netip.MustParseAddr("203.0.113.7"), 0.02
		links = append(links, link)
		return link
	})
	for _, b := range boats[:20] {
		b.Terminate()
		b.Config.Protocol = "v3"
		b.Start()
	}
	h.sail(10*time.Second, boats...)
	for _, link := range links {
		link.Rebind(false)
	}
	h.sail(10*time.Second, boats...)
	h.shore.Terminate()
	h.shore.Start()
	h.sail(10*time.Second, boats...)
	h.requireAll(boats...)
	for _, v := range h.shore.Status.Vessels() {
		require.True(t, strings.HasPrefix(v.Address, "203.0.113.7:"), v.Address)
	}
}

// flood sends bursts of datagrams from one socket, each millisecond, until the function returned is called.
func (h *harbour) flood(burst int, datagram func() []byte) (stop func()) {
	shore, flooding := network.Endpoint{Addr: netip.MustParseAddrPort(world.ShoreAddress)}, true
	socket, err := h.Net.Host(&simnet.Link{}).Open(network.Binding{}, shore.Addr.Addr())
	require.NoError(h.t, err)
	h.Every(time.Millisecond, func() bool {
		for range burst {
			require.NoError(h.t, socket.Send(datagram(), shore))
		}
		return flooding
	})
	return func() { flooding = false }
}

func TestAFloodingVesselDelaysNoOther(t *testing.T) {
	h := newHarbour(t)
	var links []*simnet.Link
	boats := h.launch(5, func() *simnet.Link {
		links = append(links, cellular())
		return links[len(links)-1]
	})
	flooder, quiet := boats[0], boats[1:]
	// Besides all that its link takes, it sends its latest packet over and over.
	latest := []byte{0}
	links[0].Up.Drop = func(datagram []byte) bool {
		latest = datagram
		return false
	}
	stop := h.flood(3, func() []byte { return latest })
	for range 10 {
		for range 2000 {
			flooder.Say(flooder.Numbered("noise", fmt.Sprint(h.Rand().Uint64())))
		}
		h.sail(time.Second, quiet...)
	}
	stop()
	h.requireAll(boats...)
	require.Greater(t, h.receiving().Refused.Replayed, uint64(20_000))
	for _, b := range quiet {
		require.Less(t, h.slowest(b), 1100*time.Millisecond)
	}
}

func TestAFloodOfJunkAtAThousandKeysKeepsNoVesselOut(t *testing.T) {
	h := newHarbour(t)
	keys := h.addMany(1000)
	h.shore.Start()
	var boats []*world.Boat
	var genuine [][]byte
	join := func(i int, protocol string) {
		link := cellular()
		link.Up.Drop = func(datagram []byte) bool {
			genuine = append(genuine, datagram)
			return false
		}
		b := h.boat(i, keys[i], link)
		b.Config.Protocol = protocol
		b.Start()
		boats = append(boats, b)
	}
	join(999, "lean")
	join(998, "v3")
	h.sail(2*time.Second, boats...)

	// Half is noise. The rest is genuine packets of each dialect, spoilt at the end.
	stop := h.flood(5, func() []byte {
		junk := append([]byte(nil), genuine[h.Rand().IntN(len(genuine))]...)
		for i := h.Rand().IntN(2) * max(len(junk)-8, 0); i < len(junk); i++ {
			junk[i] = byte(h.Rand().Uint32())
		}
		return junk
	})
	h.sail(1500*time.Millisecond, boats...)
	join(997, "lean")
	join(996, "v3")
	join(995, "v2")
	h.sail(4*time.Second, boats...)
	stop()
	h.requireAll(boats...)
	require.NotZero(t, h.receiving().Refused.Busy, "the work for junk is bounded")
	for _, b := range boats {
		require.Less(t, h.slowest(b), 2*time.Second, "%s in %s", b.Config.Self, b.Config.Protocol)
	}
}

func TestOneVesselsCrashingActorsTouchNoOther(t *testing.T) {
	for _, actor := range []string{"sequence-tracker:boat-0", "sequence-tracker:boat-0/codec"} {
		t.Run(actor, func(t *testing.T) {
			h := newHarbour(t)
			boats, crashes := h.launch(4, cellular), 0
			h.Observe = func(_ *runtime.System, path string, message runtime.Message) {
				if _, stopping := message.(runtime.Stopped); !stopping && strings.HasSuffix(path, actor) && h.Rand().IntN(3) == 0 {
					crashes++
					panic(world.Injected)
				}
			}
			h.sail(2*time.Minute, boats...)
			h.Observe = nil
			require.Greater(t, crashes, 10)
			h.requireAll(boats...)
			for _, b := range boats[1:] {
				require.EqualValues(t, 1, b.Sending().Sessions)
				require.Less(t, h.slowest(b), 1100*time.Millisecond)
			}
			for _, node := range h.shore.System.Tree() {
				require.True(t, node.Restarts == 0 || strings.Contains(node.Path, "boat-0"), node.Path)
			}
		})
	}
}

func TestACrashOfTheFleetsWatcherEndsNoSession(t *testing.T) {
	h := newHarbour(t)
	boat := h.launch(1, cellular)[0]
	h.Observe = func(_ *runtime.System, path string, _ runtime.Message) {
		if strings.HasSuffix(path, "/fleet") {
			h.Observe = nil
			panic(world.Injected)
		}
	}
	h.sail(10*time.Second, boat)
	require.Nil(t, h.Observe)
	require.EqualValues(t, 1, boat.Sending().Sessions)
	h.revoke(0)
	h.Run(time.Second)
	require.Zero(t, h.receiving().Sessions)
}
