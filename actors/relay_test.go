package actors

import (
	"fmt"
	"log/slog"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/internal/thin"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// chain is a boat and some stations, in one simulation.
type chain struct {
	*runtime.Simulator
	t    *testing.T
	net  *simnet.Net
	key  config.Key
	boat *runtime.Ref
	said []string
}

// station is a daemon with a shore, and perhaps a relay to the next.
type station struct {
	*chain
	settings config.Config
	disk     *simdisk.Disk
	host     *simnet.Host
	uplink   *simnet.Link
	system   *runtime.System
	members  []*daemon.Connection
	figures  *status.Vessel
	arrivals []arrival
}

type arrival struct {
	json    string
	at      time.Time
	lane    messages.Lane
	preview bool
	// rank is what a Signal K output judges by: the highest of a path is shown.
	rank uint64
}

func newChain(t *testing.T, seed uint64) *chain {
	t.Setenv("RELAY_KEY", "Kq7vN2xB9mT4wR6yH1cJ8dF3gL5pZ0sA")
	sim := runtime.NewSimulator(seed)
	return &chain{Simulator: sim, t: t, net: simnet.New(sim), key: config.Key{Secret: config.Secret{Env: "RELAY_KEY"}}}
}

func eachSeed(t *testing.T, seeds uint64, story func(*chain)) {
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) { story(newChain(t, seed)) })
	}
}

func addressOf(station int) string { return fmt.Sprintf("192.0.2.%d:4446", station) }

func (c *chain) daemon(input string, to int) *station {
	s := &station{chain: c, disk: simdisk.New(), uplink: &simnet.Link{Delay: 20 * time.Millisecond}}
	s.host = c.net.Host(s.uplink)
	if to > 0 {
		v := config.NewVessel()
		v.Input, v.Key, v.Protocol, v.Links = input, c.key, "lean", []config.Link{config.NewLink(addressOf(to))}
		s.settings.Vessels = []config.Vessel{v}
	}
	return s
}

// station starts a shore that relays to another, unless that is 0.
func (c *chain) station(number, to int) *station {
	s, shore := c.daemon("relay://", to), config.NewShore()
	shore.Key, shore.Listen, shore.Outputs = c.key, []string{addressOf(number)}, []config.Output{{To: "test://"}}
	if to > 0 {
		shore.Outputs = append(shore.Outputs, config.Output{To: "relay://vessel"})
	}
	s.settings.Shores = []config.Shore{shore}
	return s.start()
}

func (s *station) start() *station {
	require.NoError(s.t, s.settings.Validate())
	input := func(*url.URL) (func(*runtime.Ref) runtime.Spec, error) {
		return func(vessel *runtime.Ref) runtime.Spec {
			s.boat = vessel
			return runtime.Spec{Name: "input", New: func() runtime.Actor { return runtime.Func(func(*runtime.Context, runtime.Message) {}) }}
		}, nil
	}
	output := func(*url.URL) (func(string, *runtime.Ref) runtime.Spec, error) { return s.recorder, nil }
	s.system, s.members = s.NewSystem(runtime.Options{Log: slog.New(slog.DiscardHandler)}), nil
	a := newAssembler(daemon.Environment{
		Extensions: Extensions{Inputs: map[string]Input{"test": input}, Outputs: map[string]Output{"test": output}},
		Network:    s.host, Disk: s.disk, StateDir: "/state",
	})
	for _, settings := range s.settings.Vessels {
		v, err := a.Vessel(settings)
		require.NoError(s.t, err)
		s.members, s.figures = append(s.members, v.Connection), v.Status
	}
	for _, settings := range s.settings.Shores {
		shore, err := a.Shore(settings)
		require.NoError(s.t, err)
		s.members = append(s.members, shore.Connection)
	}
	for _, m := range s.members {
		m.Start(s.system)
	}
	s.Run(time.Second)
	return s
}

func (s *station) recorder(name string, journal *runtime.Ref) runtime.Spec {
	receive := func(ctx *runtime.Context, message runtime.Message) {
		switch m := message.(type) {
		case runtime.Started:
			journal.Tell(messages.Open{Output: name})
		case messages.Opened:
			journal.Tell(messages.Fetch{Output: name, From: m.Position})
		case messages.Delivery:
			for _, batch := range m.Batches {
				for offset, line := range batch.Deltas() {
					if spans.Set(batch.Superseded).Has(offset) {
						offset = 0
					}
					s.arrivals = append(s.arrivals, arrival{string(line), ctx.Now(), batch.Lane, batch.Preview, offset})
				}
			}
			journal.Tell(messages.Commit{Output: name, Position: m.Next})
			journal.Tell(messages.Fetch{Output: name, From: m.Next})
		case messages.StopOutput:
			journal.Tell(messages.OutputStopped{Output: name})
		}
	}
	return runtime.Spec{Name: "output", New: func() runtime.Actor { return runtime.Func(receive) }}
}

func (c *chain) say(path, value string) {
	text := fmt.Sprintf(`{"context":"vessels.urn:mrn:imo:mmsi:230000001","updates":[{"values":[{"path":%q,"value":%s}]}],"n":%d}`, path, value, len(c.said))
	d, err := delta.Parse([]byte(text))
	require.NoError(c.t, err)
	c.said = append(c.said, text)
	c.boat.Tell(messages.Deltas{Deltas: []delta.Delta{d}})
}

func (c *chain) sail(span time.Duration) {
	for range span / (200 * time.Millisecond) {
		c.say("navigation.log", strconv.Itoa(len(c.said)))
		c.Run(200 * time.Millisecond)
	}
}

func (s *station) history() (lines []string) {
	for _, a := range s.arrivals {
		if !a.preview {
			lines = append(lines, a.json)
		}
	}
	return lines
}

func (s *station) requireAllOnce() {
	s.t.Helper()
	require.Equal(s.t, slices.Sorted(slices.Values(s.said)), slices.Sorted(slices.Values(s.history())))
}

// requireForwards checks that what a Signal K server would show of a path never goes back, and ends at the last value.
func (s *station) requireForwards(path string) {
	s.t.Helper()
	shown, rank := -1, uint64(0)
	for _, a := range s.arrivals {
		if strings.Contains(a.json, path) && a.rank >= rank {
			number := slices.Index(s.said, a.json)
			require.GreaterOrEqual(s.t, number, shown, "an old value posed as the latest")
			shown, rank = number, a.rank
		}
	}
	require.False(s.t, slices.ContainsFunc(s.said[shown+1:], func(text string) bool { return strings.Contains(text, path) }), "the last value is not shown")
}

func TestAChainOfRelaysKeepsOldBacklogFromPosingAsLive(t *testing.T) {
	eachSeed(t, 5, func(c *chain) {
		end, middle, first := c.station(3, 0), c.station(2, 3), c.station(1, 2)
		boat := c.daemon("test://", 1).start()
		c.sail(5 * time.Second)
		for _, broken := range []*station{boat, first, middle} {
			broken.uplink.Outage = true
			c.sail(30 * time.Second)
			broken.uplink.Outage = false
			c.sail(10 * time.Second)
		}
		c.Run(time.Minute)
		end.requireAllOnce()
		end.requireForwards("navigation.log")
		require.True(c.t, slices.ContainsFunc(end.arrivals, func(a arrival) bool { return a.rank == 0 && a.lane == messages.Backlog }))
	})
}

func TestARelayedAlarmStaysUrgentAndIsNotUndoneByWhatItOvertook(t *testing.T) {
	eachSeed(t, 5, func(c *chain) {
		end, _ := c.station(2, 0), c.station(1, 2)
		c.daemon("test://", 1).start()
		c.sail(3 * time.Second)
		c.Run(5 * time.Second)
		c.say("notifications.bilge", `{"state":"normal"}`)
		c.say("notifications.bilge", `{"state":"alarm"}`)
		c.Run(100 * time.Millisecond)
		last := end.arrivals[len(end.arrivals)-1]
		require.Equal(c.t, c.said[len(c.said)-1], last.json)
		require.Equal(c.t, messages.Alarm, last.lane)
		c.Run(10 * time.Second)
		end.requireAllOnce()
		end.requireForwards("notifications.bilge")
	})
}

func TestPreviewsPassARelayWithoutEnteringHistory(t *testing.T) {
	eachSeed(t, 3, func(c *chain) {
		end, _ := c.station(2, 0), c.station(1, 2)
		boat := c.daemon("test://", 1)
		boat.settings.Vessels[0].Links[0].Select = thin.Rules{Limits: []thin.Limit{{Path: "*", Interval: 5 * time.Second}}}
		boat.settings.Vessels[0].Links[0].Lanes = []string{"alarm", "live"}
		boat.start()
		c.sail(30 * time.Second)
		c.Run(10 * time.Second)
		require.Empty(c.t, end.history())
		end.requireForwards("navigation.log")

		c.Stop(boat.system)
		boat.settings.Vessels[0].Links[0] = config.NewLink(addressOf(1))
		boat.start()
		c.Run(time.Minute)
		end.requireAllOnce()
		end.requireForwards("navigation.log")
		require.Greater(c.t, len(end.arrivals), len(end.history())+3, "previews")
	})
}

func TestNoRingOfRelaysLoops(t *testing.T) {
	for _, size := range []int{1, 2, 3} {
		eachSeed(t, 2, func(c *chain) {
			var ring []*station
			for i := 1; i <= size; i++ {
				ring = append(ring, c.station(i, i%size+1))
			}
			c.daemon("test://", 1).start()
			c.sail(10 * time.Second)
			c.Run(5 * time.Minute)
			for _, s := range ring {
				s.requireAllOnce()
				require.EqualValues(c.t, len(c.said), s.figures.Sending.Load().Spooled)
			}
		})
	}
}

func TestARelayLosesNothingToPowerCutsWhileItsUplinkIsDown(t *testing.T) {
	eachSeed(t, 10, func(c *chain) {
		end, relay := c.station(2, 0), c.station(1, 2)
		c.daemon("test://", 1).start()
		relay.uplink.Outage = true
		for range 4 {
			c.sail(time.Duration(3000+c.Rand().IntN(9000)) * time.Millisecond)
			c.Kill(relay.system)
			relay.host.CloseSockets()
			relay.disk.Crash(c.Rand())
			relay.start()
		}
		relay.uplink.Outage = false
		c.Run(5 * time.Minute)
		require.Equal(c.t, slices.Sorted(slices.Values(c.said)), slices.Compact(slices.Sorted(slices.Values(end.history()))))
		require.Less(c.t, len(end.history()), len(c.said)+4*25, "each cut repeats a few seconds at most")
	})
}

func TestARelayThatIsShutDownRepeatsNothing(t *testing.T) {
	eachSeed(t, 10, func(c *chain) {
		end, relay := c.station(2, 0), c.station(1, 2)
		c.daemon("test://", 1).start()
		for range 3 {
			c.sail(time.Duration(3000+c.Rand().IntN(3000)) * time.Millisecond)
			for _, m := range slices.Backward(relay.members) {
				m.Shutdown()
				require.True(c.t, c.RunUntil(5*time.Second, func() bool { finished, _ := m.Result(); return finished }))
			}
			c.Stop(relay.system)
			relay.start()
		}
		c.Run(2 * time.Minute)
		end.requireAllOnce()
	})
}
