package tests

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/internal/thin"
	"github.com/edgelinkd/edgelinkd/tests/internal/world"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

func lteAndSatellite() (lte, satellite *simnet.Link) {
	return &simnet.Link{Name: "lte", Delay: 40 * ms}, &simnet.Link{Name: "satellite", Delay: 300 * ms}
}

// notifications lists the states published for paths that contain a name.
func notifications(t *testing.T, reports []delta.Delta, name string) (states []string) {
	for _, d := range reports {
		for v := range d.Values() {
			if path := string(v.Path); strings.HasPrefix(path, "notifications.signalk-edge-link.") && strings.Contains(path, name) {
				var n struct{ State string }
				require.NoError(t, json.Unmarshal(v.JSON, &n))
				states = append(states, n.State)
			}
		}
	}
	return states
}

func TestEveryKindOfFailureMovesTheDataAndRecoveryMovesItBack(t *testing.T) {
	for name, c := range map[string]struct {
		fail   func(*simnet.Link)
		within time.Duration
	}{
		"outage":              {func(l *simnet.Link) { l.Outage = true }, 3 * time.Second},
		"interface gone":      {func(l *simnet.Link) { l.Missing = true }, 1100 * ms},
		"one way only":        {func(l *simnet.Link) { l.Down.Drop = func([]byte) bool { return true } }, 3 * time.Second},
		"passes only probes":  {func(l *simnet.Link) { l.MaxDatagram = 26 }, 6 * time.Second},
		"heavy loss":          {func(l *simnet.Link) { l.Loss = 0.3 }, 45 * time.Second},
		"round trip too long": {func(l *simnet.Link) { l.Delay = 400 * ms }, 10 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			lte, satellite := lteAndSatellite()
			w, boat, shore := pair(t, 1, lte, satellite)
			boat.KeepReports, shore.KeepReports = true, true
			start(w, boat, shore)
			boat.Sail(10, 20*time.Second)
			require.Less(t, satellite.Billed(), int64(400), "a standby link is only greeted")

			c.fail(lte)
			boat.Sail(10, c.within)
			require.Equal(t, "satellite", boat.Sending().ActiveLink, boat.Link(0).Reason)
			boat.Sail(10, 20*time.Second)
			require.EqualValues(t, "up", boat.Link(1).State, "600 ms is healthy for a satellite")

			lte.Outage, lte.Missing, lte.Down.Drop, lte.MaxDatagram, lte.Loss, lte.Delay = false, false, nil, 0, 0, 40*ms
			boat.Sail(10, 5*time.Second)
			require.Equal(t, "satellite", boat.Sending().ActiveLink, "failback waits")
			boat.Sail(10, 3*time.Minute)
			require.Equal(t, "lte", boat.Sending().ActiveLink, boat.Link(0).Reason)
			shore.RequireAll(boat, 2*time.Second)
			require.EqualValues(t, 1, boat.Sending().Sessions)
			require.Equal(t, []string{"alert", "normal"}, notifications(t, boat.Reports, "linkFailover"))
			require.Equal(t, []string{"alert", "normal"}, notifications(t, shore.Reports, "linkFailover"))
		})
	}
}

func TestAFlappingLinkDoesNotCauseFlapping(t *testing.T) {
	lte, satellite := lteAndSatellite()
	_, boat, shore := connected(t, 1, lte, satellite)
	for range 40 {
		lte.Outage = true
		boat.Sail(2, 10*time.Second)
		lte.Outage = false
		boat.Sail(2, 50*time.Second)
	}
	shore.RequireAll(boat, 5*time.Second)
	require.LessOrEqual(t, boat.Sending().Failovers, uint64(7))
}

func TestASilenceTooShortToStallALinkDoesNotFailIt(t *testing.T) {
	for name, silence := range map[string]func(*world.World, *simnet.Link){
		"gap":         func(_ *world.World, l *simnet.Link) { l.Outage = true },
		"delay spike": func(w *world.World, l *simnet.Link) { l.Hold(w.Now().Add(time.Second)) },
	} {
		for _, delay := range []time.Duration{ms, 40 * ms} {
			for _, interval := range []time.Duration{50 * ms, time.Second, 10 * time.Second} {
				t.Run(fmt.Sprint(name, "/", delay, "/", interval), func(t *testing.T) {
					cheap, satellite := lteAndSatellite()
					cheap.Delay = delay
					w, boat, shore := pair(t, 1, cheap, satellite)
					boat.Config.Interval = interval
					start(w, boat, shore)
					for range 3 {
						boat.Sail(50, 15*time.Second)
						silence(w, cheap)
						boat.Alarm()
						boat.Sail(50, time.Second)
						cheap.Outage = false
					}
					shore.RequireAll(boat, interval+2*time.Second)
					require.Zero(t, boat.Sending().Failovers, boat.Link(0).Reason)
				})
			}
		}
	}
}

func TestAHealthyLinkWithSomeLossIsNotLeft(t *testing.T) {
	lte, satellite := lteAndSatellite()
	lte.Loss, lte.Jitter = 0.02, 60*ms
	_, boat, shore := connected(t, 1, lte, satellite)
	boat.Sail(2, time.Hour)
	shore.RequireAll(boat, 5*time.Second)
	require.Zero(t, boat.Sending().Failovers)
}

func TestAnInterfaceAndANameMayAppearLateAndTheNameMayMove(t *testing.T) {
	link := &simnet.Link{Name: "wlan0", Delay: 10 * ms, Missing: true}
	w, boat, shore := pair(t, 1, link)
	boat.Config.Links[0].To = "shore.example"
	start(w, boat, shore)
	boat.Sail(5, 20*time.Second)
	require.Contains(t, boat.Link(0).Problem, "no such host")
	w.SetName("shore.example", "192.0.2.1")
	boat.Sail(5, 20*time.Second)
	require.Contains(t, boat.Link(0).Problem, "wlan0")
	link.Missing = false
	shore.RequireAll(boat, 15*time.Second)
	require.Empty(t, boat.Link(0).Problem)

	shore.Terminate()
	shore.Config.Listen = []string{"[2001:db8::1]:4446"}
	shore.Start()
	w.SetName("shore.example", "2001:db8::1")
	boat.Sail(5, 20*time.Second)
	shore.RequireAll(boat, 15*time.Second)
}

func TestAStandbyLinkWithoutProbesCostsExactlyNothingUntilItIsNeeded(t *testing.T) {
	lte, satellite := lteAndSatellite()
	w, boat, shore := pair(t, 1, lte, satellite)
	boat.Config.Links[1].StandbyProbe = 0
	start(w, boat, shore)
	boat.Sail(1, time.Hour)
	require.Zero(t, satellite.Billed())
	require.EqualValues(t, "unknown", boat.Link(1).State)
	require.Nil(t, boat.Link(1).RTTMS)

	lte.Outage = true
	boat.Sail(1, 10*time.Second)
	shore.RequireAll(boat, 2*time.Second)
	lte.Outage = false
	boat.Sail(1, 2*time.Minute)
	spent := satellite.Billed()
	boat.Sail(1, time.Hour)
	require.Equal(t, spent, satellite.Billed())
}

func TestRedundantAlarmsArriveOnceWithoutWaitingForAFailover(t *testing.T) {
	lte, satellite := lteAndSatellite()
	w, boat, shore := pair(t, 1, lte, satellite)
	boat.Config.Redundant = []string{"alarm"}
	start(w, boat, shore)
	for _, lte.Outage = range []bool{false, true} {
		boat.Alarm()
		shore.RequireAll(boat, 301*ms)
		w.Run(time.Second)
	}
	w.Run(time.Minute)
	shore.RequireAll(boat, 0)
}

func TestAForcedLinkIsUsedUntilItFailsOrIsReleased(t *testing.T) {
	lte, satellite := lteAndSatellite()
	_, boat, shore := connected(t, 1, lte, satellite)
	require.Error(t, boat.ForceLink("nonesuch"))
	for _, step := range []struct {
		force, want string
		outage      bool
	}{{"satellite", "satellite", false}, {"", "lte", false}, {"satellite", "lte", true}} {
		satellite.Outage = step.outage
		require.NoError(t, boat.ForceLink(step.force))
		boat.Sail(5, 10*time.Second)
		require.Equal(t, step.want, boat.Sending().ActiveLink)
	}
	shore.RequireAll(boat, 2*time.Second)
}

func TestAManualIntervalHoldsUntilItIsReleased(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms}
	_, boat, _ := connected(t, 1, link)
	for _, step := range []struct {
		manual  time.Duration
		batches int
		mode    string
	}{{10 * time.Second, 6, "manual"}, {0, 59, "fixed"}} {
		boat.SetInterval(step.manual)
		before := boat.Sending().Batches
		boat.Sail(10, time.Minute)
		require.InDelta(t, step.batches, boat.Sending().Batches-before, 2)
		require.Equal(t, step.mode, boat.Sending().IntervalMode)
	}
}

func TestWhatACostlyLinkHoldsBackArrivesCompleteOverTheNextCheapOne(t *testing.T) {
	lte, satellite := lteAndSatellite()
	lte.Outage = true
	w, boat, shore := pair(t, 1, lte, satellite)
	costly := &boat.Config.Links[1]
	costly.Lanes, costly.Interval = []string{"alarm", "live"}, 10*time.Second
	costly.Select.Limits = []thin.Limit{{Path: "*", Interval: time.Minute}}
	start(w, boat, shore)
	boat.Sail(10, 10*time.Minute)
	boat.Alarm()
	w.Run(2 * time.Minute)
	require.Len(t, shore.History, 1, "only the alarm is history so far")
	require.InDelta(t, 12, len(shore.Previews), 2)
	require.Equal(t, boat.Said[len(boat.Said)-2].JSON, shore.Previews[len(shore.Previews)-1].JSON, "the final value is previewed")
	require.Less(t, satellite.Billed(), int64(5000))

	lte.Outage = false
	shore.RequireAll(boat, 2*time.Minute)
}

func TestABudgetWarnsThenPassesOnlyAlarmsAcrossRestartsAndClockSteps(t *testing.T) {
	for _, whenSpent := range []string{"alarms", "nothing"} {
		link := &simnet.Link{Delay: 40 * ms}
		w, boat, shore := pair(t, 1, link)
		boat.KeepReports = true
		boat.Config.Links[0].Budget = config.Budget{Daily: 50_000, BillingDay: 1, WhenSpent: whenSpent}
		start(w, boat, shore)
		boat.Sail(1, time.Hour)
		require.InDelta(t, 49_000, link.Billed(), 1000)
		require.Equal(t, link.Billed(), boat.Link(0).Day.Bytes)
		require.Equal(t, []string{"warn", "alert"}, notifications(t, boat.Reports, "budget"))

		spent := link.Billed()
		boat.CutPower()
		boat.Start()
		for _, wall := range []time.Time{time.Unix(0, 0), w.Now()} {
			w.SetWall(boat.System, wall)
			boat.Sail(1, 5*time.Minute)
		}
		require.Equal(t, spent, link.Billed())

		before := len(shore.History)
		boat.Alarm()
		w.Run(time.Second)
		require.Equal(t, whenSpent == "alarms", len(shore.History) == before+1)
		w.Run(time.Hour)
		require.Less(t, link.Billed(), spent+1500, "the link falls silent again")

		w.Run(23 * time.Hour)
		require.InDelta(t, len(boat.Said), len(shore.History), 2, "a new day brings the backlog, but for the power cut's last second")
	}
}

func TestABurstScheduleIsSilentInBetweenUnlessAnAlarmWakesIt(t *testing.T) {
	link := &simnet.Link{Delay: 600 * ms, BitsPerSecond: 22_000}
	w, boat, shore := pair(t, 1, link)
	var sentAt []time.Duration
	link.Up.Drop = func([]byte) bool { sentAt = append(sentAt, w.Elapsed()); return false }
	boat.Config.Links[0].BurstEvery, shore.KeepReports = 10*time.Minute, true
	start(w, boat, shore)
	boat.Sail(5, 35*time.Minute)
	require.False(t, slices.ContainsFunc(sentAt, func(at time.Duration) bool { return at%(10*time.Minute) > 30*time.Second }), sentAt)
	require.Greater(t, len(shore.History), 30*60*5)
	require.EqualValues(t, 1, boat.Sending().Sessions, "the session outlasts the silences")

	boat.Alarm()
	w.Run(700 * ms)
	require.True(t, slices.ContainsFunc(shore.History, func(a world.Arrival) bool { return world.NumberOf(a.JSON) == len(boat.Said)-1 }))
	shore.RequireAll(boat, 30*time.Second)
	require.Empty(t, notifications(t, shore.Reports, "offline"))
}

func TestOnlyARealOutageRaisesAnOfflineAlertAndOnlyOne(t *testing.T) {
	link := &simnet.Link{Delay: 300 * ms}
	w, boat, shore := pair(t, 1, link)
	shore.KeepReports = true
	start(w, boat, shore)
	for i := range 60 { // A quiet boat, with a stall at every phase of its keepalive.
		link.Outage = true
		w.Run(70 * time.Second)
		link.Outage = false
		w.Run(3*time.Minute + time.Duration(i)*time.Second)
	}
	require.Empty(t, notifications(t, shore.Reports, "offline"))

	link.Outage = true
	w.Run(time.Minute)
	for range 2 { // Restarts ashore neither hide the outage nor repeat the alert.
		shore.CutPower()
		shore.Start()
		w.Run(15 * time.Hour)
	}
	require.False(t, shore.Status.Vessels()[0].Online)
	link.Outage = false
	w.Run(2 * time.Minute)
	require.Equal(t, []string{"alert", "normal"}, notifications(t, shore.Reports, "offline"))
}

func TestTheLinksOwnFiguresArePublishedAboardAndNeverSent(t *testing.T) {
	lte, satellite := lteAndSatellite()
	w, boat, shore := pair(t, 1, lte, satellite)
	boat.KeepReports, shore.KeepReports = true, true
	start(w, boat, shore)
	boat.Sail(5, 10*time.Second)
	for name, reports := range map[string][]delta.Delta{"vessel": boat.Reports, "shore": shore.Reports} {
		figures := map[string]string{}
		for v := range reports[len(reports)-1].Values() {
			figures[strings.TrimPrefix(string(v.Path), "networking.edgeLink.")] = string(v.JSON)
		}
		var rtt float64
		require.NoError(t, json.Unmarshal([]byte(figures["rtt"]), &rtt), name)
		require.InEpsilon(t, 80, rtt, 0.1, name)
		require.Equal(t, "0", figures["packetLoss"], name)
		require.Contains(t, []string{`"lte"`, `"primary"`}, figures["bonding.activeLink"], name)
	}
	logged := len(boat.Said)
	boat.Say(string(boat.Reports[0].JSON())) // The server echoes it.
	w.Run(5 * time.Second)
	require.Len(t, shore.History, logged)
}

func TestAVesselMovesToASecondShoreWhenTheFirstDies(t *testing.T) {
	w, boat, first := pair(t, 1, &simnet.Link{Delay: 40 * ms})
	second := w.NewShore()
	second.Config.Listen = []string{"192.0.2.2:4446"}
	boat.Config.Links = append(boat.Config.Links, config.NewLink(second.Config.Listen[0]))
	second.Start()
	start(w, boat, first)
	boat.Sail(1, 20*time.Minute)
	require.Empty(t, second.History, "probing the standby does not move the session")
	first.Kill()
	boat.Sail(1, 20*time.Second)
	w.Run(2 * time.Second)
	arrived := map[string]bool{}
	for _, arrival := range slices.Concat(first.History, second.History) {
		arrived[arrival.JSON] = true
	}
	require.Len(t, arrived, len(boat.Said))
}

func TestOurOwnQueueDoesNotFailASlowLink(t *testing.T) {
	for _, slow := range []*simnet.Link{
		{BitsPerSecond: 2400, Delay: 750 * ms}, {BitsPerSecond: 9600, Delay: 25 * ms},
		{BitsPerSecond: 22_000, Delay: 100 * ms}, {BitsPerSecond: 64_000, Delay: 100 * ms, Loss: 0.02},
	} {
		w, boat, shore := connected(t, 1, slow, &simnet.Link{Name: "dear", Delay: 300 * ms})
		boat.Sail(1, 10*time.Second)
		for range slow.BitsPerSecond / 400 {
			boat.Say(boat.Numbered("environment.noise", noise(w, 2000)))
		}
		shore.RequireAll(boat, 2*time.Minute)
		boat.Sail(1, 10*time.Second)
		require.Zero(t, boat.Sending().Failovers, "%d bit/s: %s", slow.BitsPerSecond, w.Warnings)
	}
}

func TestALinkKeepsItsAddressWhileLookupsFail(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms}
	w, boat, shore := pair(t, 1, link)
	boat.Config.Links[0].To = "shore.example"
	w.SetName("shore.example", "192.0.2.1")
	start(w, boat, shore)
	clear(w.Net.Names)
	for _, link.Outage = range []bool{true, false} {
		boat.Sail(1, time.Minute)
	}
	require.EqualValues(t, "up", boat.Link(0).State)
	require.Empty(t, boat.Link(0).Problem)
}

func TestAnAlarmFromBeforeARestartWakesASpentLink(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms}
	w, boat, shore := pair(t, 1, link)
	boat.Config.Links[0].Budget.Daily = 10_000
	start(w, boat, shore)
	boat.Sail(1, 10*time.Minute)
	link.Outage = true
	boat.Alarm()
	w.Run(5 * time.Second)
	boat.CutPower()
	link.Outage = false
	boat.Start()
	w.Run(time.Second)
	require.Equal(t, boat.Said[len(boat.Said)-1].JSON, shore.History[len(shore.History)-1].JSON)
	w.Run(2 * time.Minute)
	require.Equal(t, "silent", boat.Link(0).Role)
}

func TestAnAlarmDoesNotWaitForTheNextProbeOfALinkThatWasDown(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms, Outage: true}
	w, boat, shore := connected(t, 1, link)
	w.Run(time.Hour)
	sent := link.Up.Datagrams
	w.RunUntil(time.Hour, func() bool { return link.Up.Datagrams > sent })
	link.Outage = false
	w.Run(time.Second)
	boat.Alarm()
	shore.RequireAll(boat, 200*ms)
}

func TestAnAlarmOnALinkOfItsOwnPassesAfterTheShoreRestarts(t *testing.T) {
	lte, satellite := lteAndSatellite()
	w, boat, shore := pair(t, 1, lte, satellite)
	boat.Config.Links[0].Lanes, boat.Config.Links[0].Keepalive = []string{"live", "backlog"}, time.Hour
	start(w, boat, shore)
	w.Run(10 * time.Second)
	shore.Kill()
	shore.Start()
	boat.Alarm()
	shore.RequireAll(boat, 2*time.Second)
}

func TestARateLimitHoldsForAStormOfAlarmsAndForRedundantCopies(t *testing.T) {
	const limit, seconds = 100, 300
	link := &simnet.Link{Delay: 40 * ms}
	w, boat, shore := pair(t, 1, link)
	boat.Config.Links[0].RateLimit = limit
	start(w, boat, shore)
	for range 5 * seconds {
		boat.Alarm()
		w.Run(200 * ms)
	}
	shore.RequireAll(boat, 3*time.Second)
	require.Less(t, link.Up.Bytes, int64(limit*seconds+6000))

	lte, satellite := lteAndSatellite()
	w, boat, shore = pair(t, 1, lte, satellite)
	boat.Config.Redundant, boat.Config.Links[1].RateLimit, boat.Config.Interval = []string{"live"}, limit, 100*ms
	start(w, boat, shore)
	boat.Sail(5, seconds*time.Second)
	require.InDelta(t, limit*seconds, satellite.Up.Bytes, 6000)
}

func TestRedundantCopiesThatWinAreNoFailoverAshore(t *testing.T) {
	lte, satellite := lteAndSatellite()
	lte.Loss = 0.03
	w, boat, shore := pair(t, 1, lte, satellite)
	boat.Config.Redundant, boat.Config.Links[0].Failover.Loss, shore.KeepReports = []string{"live"}, 1, true
	start(w, boat, shore)
	boat.Sail(2, 5*time.Minute)
	require.Zero(t, boat.Sending().Failovers)
	require.Empty(t, notifications(t, shore.Reports, "linkFailover"))
}

func TestABurstThatCannotCloseDoesNotHoldLiveDataUp(t *testing.T) {
	w, boat, shore := pair(t, 1, &simnet.Link{Delay: 600 * ms})
	boat.Config.Links[0].BurstEvery = 10 * time.Minute
	start(w, boat, shore)
	for range 600 {
		boat.Alarm()
		boat.Sail(2, 500*ms)
	}
	require.Greater(t, len(shore.History), len(boat.Said)-150)
	require.Less(t, delay(boat, shore.History, 0, 100), 70*time.Second)
	shore.RequireAll(boat, 10*time.Minute) // What came after the burst's last batch waits for the next.

	lte, satellite := lteAndSatellite()
	w, boat, shore = pair(t, 1, satellite, lte)
	boat.Config.Links[0].Lanes, boat.Config.Links[0].BurstEvery = []string{"backlog"}, 10*time.Second
	boat.Config.Interval = 100 * ms
	start(w, boat, shore)
	boat.Sail(10, time.Minute)
	require.Less(t, delay(boat, shore.History, 0, 100), 200*ms, "another link's bursts")
}

func TestABurstDrainsItsBacklogOverASlowLossyLink(t *testing.T) {
	w, boat, shore := pair(t, 1, &simnet.Link{Delay: 750 * ms, BitsPerSecond: 2400, Loss: 0.1})
	boat.Config.Links[0].BurstEvery = time.Hour
	start(w, boat, shore)
	w.Run(10 * time.Minute)
	for range 40 {
		boat.Say(boat.Numbered("environment.noise", noise(w, 2000)))
	}
	shore.RequireAll(boat, time.Hour)
}

func TestAVesselWhoseDataCannotPassIsCalledOffline(t *testing.T) {
	for name, c := range map[string]struct {
		fail func(*world.World, *world.Boat, *simnet.Link)
		want []string
	}{
		"one way only": {func(_ *world.World, _ *world.Boat, l *simnet.Link) {
			l.Down.Drop = func([]byte) bool { return true }
		}, []string{"alert"}},
		"the last that arrives is a probe": {func(w *world.World, _ *world.Boat, l *simnet.Link) {
			l.Down.Drop = func([]byte) bool { return true }
			w.After(time.Minute, func() { l.Outage = true })
		}, []string{"alert"}},
		"budget spent, and then an alarm": {func(w *world.World, boat *world.Boat, _ *simnet.Link) {
			boat.Say(boat.Numbered("environment.noise", noise(w, 300_000)))
			w.After(5*time.Minute, boat.Alarm)
		}, []string{"alert", "normal", "alert"}},
	} {
		link := &simnet.Link{Delay: 40 * ms}
		w, boat, shore := pair(t, 1, link)
		boat.Config.Links[0].Budget.Daily, shore.KeepReports = 100_000, true
		start(w, boat, shore)
		c.fail(w, boat, link)
		boat.Sail(1, 15*time.Minute)
		require.Equal(t, c.want, notifications(t, shore.Reports, "offline"), name)
		require.False(t, shore.Status.Vessels()[0].Online, name)
	}
}

func TestAPromiseOfSilenceThatIsLostIsMadeAgain(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms}
	link.Up.Drop = func([]byte) bool { return link.Up.Datagrams == 2 } // the session's first packet
	w, boat, shore := pair(t, 1, link)
	boat.Config.Links[0].Keepalive, shore.KeepReports = 30*time.Minute, true
	boat.Alarm()
	start(w, boat, shore)
	w.Run(time.Hour)
	require.Empty(t, notifications(t, shore.Reports, "offline"))
}
