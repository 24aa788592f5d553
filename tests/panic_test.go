package tests

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/tests/internal/world"
)

func TestEveryDialectDeliversThroughLossAndAPanicInEachActor(t *testing.T) {
	for _, protocol := range []string{"lean", "v3", "v2"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			w, boat, shore := pair(t, 1, &simnet.Link{Loss: 0.05, Delay: 40 * ms, Jitter: 10 * ms})
			boat.Config.Protocol = protocol
			start(w, boat, shore)
			boat.Sail(10, 3*time.Second)

			victims, total := slices.Concat(boat.System.Tree(), shore.System.Tree()), 100_000
			if testing.Short() {
				total = 5000
			}
			require.GreaterOrEqual(t, len(victims), 22)
			var crashed []string
			for _, victim := range victims {
				armed := true
				w.Observe = func(_ *runtime.System, actor string, _ runtime.Message) {
					if armed && actor == victim.Path {
						armed, crashed = false, append(crashed, victim.Path)
						panic(world.Injected)
					}
				}
				for range 100 {
					for range total/len(victims)/100 + 1 {
						boat.Log()
					}
					w.Run(100 * ms)
				}
				if armed { // It gets no mail while all is well, so it is woken.
					w.Wake(boat.System, victim.Path)
					w.Wake(shore.System, victim.Path)
					w.Run(0)
				}
			}
			require.Len(t, crashed, len(victims))
			w.Run(2 * time.Minute)

			distinct := map[string]bool{}
			for _, arrival := range shore.History {
				require.Equal(t, boat.Said[world.NumberOf(arrival.JSON)].JSON, arrival.JSON)
				distinct[arrival.JSON] = true
			}
			t.Logf("%d of %d delivered, %d repeats, %d actors crashed", len(distinct), len(boat.Said), len(shore.History)-len(distinct), len(crashed))
			require.Len(t, distinct, len(boat.Said))
			if protocol == "lean" {
				require.Len(t, shore.History, len(boat.Said))
			}
		})
	}
}
