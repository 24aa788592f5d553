package tests

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/simboat"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
)

func TestAThreeWeekPassage(t *testing.T) {
	if testing.Short() {
		t.Skip("three weeks of virtual time take a while")
	}
	t.Parallel()
	const day, budget, onTime = 24 * time.Hour, 500_000, 15 * time.Second
	wifi := &simnet.Link{Name: "wifi", Delay: 10 * ms, Loss: 0.01}
	lte := &simnet.Link{Name: "lte", Delay: 35 * ms, Jitter: 20 * ms, BitsPerSecond: 2_000_000}
	starlink := &simnet.Link{Name: "starlink", Delay: 25 * ms, Jitter: 20 * ms, Loss: 0.01, Missing: true}
	iridium := &simnet.Link{Name: "iridium", Delay: 750 * ms, Loss: 0.02, BitsPerSecond: 2400}
	w, boat, shore := pair(t, 1, wifi, lte, starlink, iridium)
	costly := &boat.Config.Links[3]
	costly.Lanes, costly.Select.Preset, costly.Interval = []string{"alarm", "live"}, "tracker", 5*time.Minute
	costly.Keepalive, costly.StandbyProbe = 30*time.Minute, 0
	costly.Budget = config.Budget{Monthly: budget, BillingDay: 1, WhenSpent: "alarms"}
	start(w, boat, shore)

	// The boat speaks three deltas every 30 s, not every tenth, to keep the test short.
	instruments, steps, raised := simboat.New(1, w.Now()), 0, map[string]time.Time{}
	sail := func(span time.Duration, weather func(progress float64)) {
		for began := w.Now(); w.Now().Sub(began) < span; w.Run(30 * time.Second) {
			weather(float64(w.Now().Sub(began)) / float64(span))
			instruments.Skip(30*time.Second - simboat.Step)
			boat.Say(instruments.Next()...)
			if steps++; steps%499 == 0 {
				alarm := instruments.Alarm(len(raised)%2 == 0)
				raised[alarm] = w.Now()
				boat.Say(alarm)
			}
		}
	}
	steady := func(float64) {}

	sail(day, steady)
	require.Equal(t, "wifi", boat.Sending().ActiveLink)
	wifi.Missing = true
	sail(2*day, func(progress float64) { lte.Loss, starlink.Missing = 0.6*progress*progress, progress < 0.7 })
	lte.Outage = true
	sail(7*day, func(float64) {
		if w.Rand().IntN(120) == 0 {
			starlink.Outage = true
			w.After(time.Duration(w.Rand().IntN(40))*time.Second, func() { starlink.Outage = false })
		}
	})
	require.Less(t, len(boat.Said)-len(shore.History), 100, "nothing is held back so far")

	starlink.Missing = true
	previews := len(shore.Previews)
	sail(9*day, steady)
	require.Equal(t, "iridium", boat.Sending().ActiveLink)
	require.Greater(t, len(shore.Previews)-previews, 9*24*5, "the shore follows the boat all the way")
	require.WithinDuration(t, w.Now(), shore.Previews[len(shore.Previews)-1].At, 16*time.Minute)

	lte.Outage, lte.Loss = false, 0.01
	sail(2*day, steady)
	shore.RequireAll(boat, time.Minute)
	var slowest time.Duration
	for _, arrival := range shore.History {
		if strings.Contains(arrival.JSON, "notifications.") {
			slowest = max(slowest, arrival.At.Sub(raised[arrival.JSON]))
		}
	}
	t.Logf("%d deltas, %d alarms (slowest %s), %d failovers; Iridium billed %d B", len(boat.Said), len(raised), slowest, boat.Sending().Failovers, iridium.Billed())
	require.Less(t, slowest, onTime)
	require.Less(t, iridium.Billed(), int64(budget))
}
