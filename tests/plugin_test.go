package tests

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/tests/internal/world"
)

func requireInOrder(t *testing.T, shore *world.Shore) {
	for i, arrival := range shore.History {
		require.Equal(t, i, world.NumberOf(arrival.JSON))
	}
}

func TestEdgeLinkDeliversOnceAndInOrderThroughLossPortChangesAndRestarts(t *testing.T) {
	for _, protocol := range []string{"v2", "v3"} {
		for seed := range uint64(6) {
			t.Run(fmt.Sprint(protocol, "/", seed), func(t *testing.T) {
				link := &simnet.Link{Loss: 0.2, Delay: 280 * ms, Jitter: 40 * ms, Duplication: 0.02}
				w, boat, shore := pair(t, seed, link)
				boat.Config.Protocol = protocol
				start(w, boat, shore)
				for _, event := range []func(){
					func() { link.Rebind(false) },
					func() { shore.Kill(); shore.Start() },
					func() { link.Rebind(true) },
					func() { boat.Terminate(); w.Run(10 * time.Second); boat.Kill(); boat.Start() },
					func() { link.Outage = true; boat.Sail(10, time.Minute); link.Outage = false },
					func() { link.Down.Drop = func([]byte) bool { return true } },
					func() { w.Run(2 * time.Second); boat.Kill(); boat.Start(); link.Down.Drop = nil },
				} {
					boat.Sail(10, 10*time.Second+time.Duration(w.Rand().IntN(1000))*ms)
					event()
				}
				shore.RequireAll(boat, 2*time.Minute)
				requireInOrder(t, shore)
				require.Equal(t, protocol, boat.Sending().Protocol)
			})
		}
	}
}

func TestAutoSpeaksV3ToAShoreThatRefusesLean(t *testing.T) {
	w, boat, shore := pair(t, 1, &simnet.Link{Delay: 40 * ms})
	shore.Config.Accept = []string{"v3"}
	start(w, boat, shore)
	boat.Sail(10, 5*time.Second)
	shore.RequireAll(boat, 5*time.Second)
	require.Equal(t, "v3", boat.Sending().Protocol)

	shore.Kill()
	shore.Config.Accept = []string{"lean", "v3"}
	shore.Start()
	boat.Sail(10, time.Minute)
	shore.RequireAll(boat, time.Minute)
	require.Equal(t, "lean", boat.Sending().Protocol)
}

func TestEdgeLinkFailsOverAndFinishes(t *testing.T) {
	for _, protocol := range []string{"v1", "v2", "v3"} {
		primary := &simnet.Link{Name: "cell", Delay: 40 * ms}
		w, boat, shore := pair(t, 1, primary, &simnet.Link{Name: "sat", Delay: 300 * ms})
		boat.Config.Protocol = protocol
		start(w, boat, shore)
		boat.Sail(10, 10*time.Second)
		primary.Outage = protocol != "v1" // It has no replies, so it cannot notice.
		boat.Sail(10, 20*time.Second)
		boat.EndInput()
		shore.RequireAll(boat, 5*time.Second)
		requireInOrder(t, shore)
		w.Run(3 * time.Second)
		require.True(t, boat.Finished(), protocol)
	}
}

func TestBetweenTwoEdgelinkdNothingIsTakenForThePluginsCoding(t *testing.T) {
	unusual := []string{
		`{"context":"c","updates":[{"values":[{"path":"a","value":1},{"path":"a","value":{"$$":"dup"}}]}]}`,
		`{"context":"c","updates":[{"source":{},"timestamp":null,"values":[{"path":"navigation.log","value":2}],"meta":null}]}`,
		`{"context":"c","updates":[{"source":{"label":"signalk-edge-link-client-telemetry"},"values":[{"path":"networking.edgeLink.rtt","value":3}]}]}`,
		`{"context":"c","updates":[null,{"values":[{"value":4},null,{"path":5,"value":5},{"path":"b","value":6}]}],"extra":[]}`,
	}
	for _, dictionary := range []bool{false, true} {
		w, boat, shore := pair(t, 1, &simnet.Link{Delay: 40 * ms})
		boat.Config.Protocol, boat.Config.Plugin.PathDictionary, boat.Config.Plugin.MessagePack = "v3", dictionary, dictionary
		start(w, boat, shore)
		boat.Say(unusual...)
		w.Run(5 * time.Second)
		var got []string
		for _, arrival := range shore.History {
			got = append(got, arrival.JSON)
		}
		require.Equal(t, unusual, got)
	}
}
