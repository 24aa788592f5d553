package tests

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/tests/internal/world"
)

const ms = time.Millisecond

// pair makes a shore and a boat that are not yet started.
func pair(t testing.TB, seed uint64, links ...*simnet.Link) (*world.World, *world.Boat, *world.Shore) {
	w := world.New(t, seed)
	return w, w.NewBoat(links...), w.NewShore()
}

// connected starts them, and gives them a second.
func connected(t testing.TB, seed uint64, links ...*simnet.Link) (*world.World, *world.Boat, *world.Shore) {
	w, boat, shore := pair(t, seed, links...)
	start(w, boat, shore)
	return w, boat, shore
}

func start(w *world.World, boat *world.Boat, shore *world.Shore) {
	shore.Start()
	w.Run(0)
	boat.Start()
	w.Run(time.Second)
}

// delay is the given percentile of the times from input to output, of the deltas from one on.
func delay(boat *world.Boat, arrivals []world.Arrival, from, percentile int) time.Duration {
	var delays []time.Duration
	for _, arrival := range arrivals {
		if n := world.NumberOf(arrival.JSON); n >= from {
			delays = append(delays, arrival.At.Sub(boat.Said[n].ReadAt))
		}
	}
	slices.Sort(delays)
	return delays[min(len(delays)*percentile/100, len(delays)-1)]
}

// noise is text that no codec can shrink by much.
func noise(w *world.World, size int) string {
	var text strings.Builder
	for text.Len() < size {
		fmt.Fprintf(&text, "%x", w.Rand().Uint64())
	}
	return `"` + text.String() + `"`
}

func TestLossOnASatelliteLinkIsRepairedQuickly(t *testing.T) {
	for loss, limit := range map[float64]time.Duration{0.05: 4 * time.Second, 0.2: 10 * time.Second} {
		for seed := range uint64(15) {
			_, boat, shore := connected(t, seed, &simnet.Link{Loss: loss, Delay: 280 * ms, Jitter: 40 * ms})
			boat.Sail(10, time.Minute)
			shore.RequireAll(boat, 40*time.Second)
			require.LessOrEqual(t, delay(boat, shore.History, 0, 99), limit, "loss %v, seed %d", loss, seed)
		}
	}
}

func TestALeapInTheRoundTripIsMeasuredRatherThanChased(t *testing.T) {
	link := &simnet.Link{Delay: ms}
	w, boat, shore := connected(t, 1, link)
	boat.Sail(5, 10*time.Second)
	w.Run(20 * time.Second)
	link.Delay, link.Outage = time.Second, true
	boat.Say(boat.Numbered("notifications.fire", `{"state":"alarm","message":`+noise(w, 600)+"}"))
	w.Run(10 * ms)
	link.Outage = false
	before := link.Billed()
	w.Run(10 * time.Minute)
	shore.RequireAll(boat, 0)
	require.Less(t, link.Billed()-before, int64(10_000))
}

func TestASessionFollowsTheVesselToANewAddress(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms}
	_, boat, shore := connected(t, 1, link)
	for i := range 4 {
		boat.Sail(10, 7*time.Second)
		link.Rebind(i%2 == 0)
	}
	shore.RequireAll(boat, 2*time.Second)
	require.EqualValues(t, 1, boat.Sending().Sessions)
	require.Less(t, delay(boat, shore.History, 0, 100), 1100*ms)
}

func TestKeysAreReplacedAfterADayWithoutHoldingDataUp(t *testing.T) {
	w, boat, shore := connected(t, 1, &simnet.Link{Delay: 40 * ms})
	w.Run(24*time.Hour - time.Minute)
	boat.Sail(10, 30*time.Second)
	require.EqualValues(t, 1, boat.Sending().Sessions)
	boat.Sail(10, time.Minute)
	shore.RequireAll(boat, 2*time.Second)
	require.EqualValues(t, 2, boat.Sending().Sessions)
	require.Less(t, delay(boat, shore.History, 0, 100), 1200*ms)
}

func TestAnAlarmLeavesAtOnceButARepeatOfItWaitsForTheBatch(t *testing.T) {
	w, boat, shore := pair(t, 1, &simnet.Link{Delay: 40 * ms})
	boat.Config.Interval = time.Minute
	start(w, boat, shore)
	for _, step := range []struct {
		state  string
		urgent bool
	}{{"normal", false}, {"alarm", true}, {"alarm", false}, {"normal", true}, {"normal", false}} {
		before := len(shore.History)
		boat.Say(boat.Numbered("notifications.engine", `{"state":"`+step.state+`"}`))
		w.Run(50 * ms)
		require.Equal(t, step.urgent, len(shore.History) > before, step)
	}
	shore.RequireAll(boat, time.Minute)
}

func TestAfterAnOutageAlarmsComeFirstThenTheLatestValuesThenTheRest(t *testing.T) {
	link := &simnet.Link{Delay: 600 * ms, BitsPerSecond: 22_000, Outage: true}
	w, boat, shore := connected(t, 1, link)
	boat.Say(boat.Numbered("navigation.state", `"anchored"`))
	for i := range 600 {
		boat.Say(boat.Numbered("environment.noise", noise(w, 300)))
		if w.Run(time.Second); i == 100 {
			boat.Alarm()
		}
	}
	w.Run(10 * time.Second)
	last := len(boat.Said) - 1
	link.Outage = false
	w.RunUntil(2*time.Minute, func() bool { return len(shore.History) >= 3 })
	var first []int
	for _, arrival := range shore.History[:3] {
		first = append(first, world.NumberOf(arrival.JSON))
	}
	require.Equal(t, []int{102, 0, last}, first)

	boat.Sail(5, 30*time.Second)
	require.Less(t, len(shore.History), len(boat.Said)-100, "the backlog should still be draining")
	shore.RequireAll(boat, time.Minute)
	require.Less(t, delay(boat, shore.History, last+1, 95), 5*time.Second)
}

func TestAnIdleLinkIsCheapAndStaysUp(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms}
	w, boat, shore := connected(t, 1, link)
	boat.Sail(5, 2*time.Second)
	w.Run(25 * time.Hour)
	require.Less(t, link.Billed(), int64(200_000))
	require.EqualValues(t, "up", boat.Link(0).State)
	require.EqualValues(t, 2, boat.Sending().Sessions, "the keys are replaced daily")
	require.Zero(t, boat.Sending().Unconfirmed)
	require.True(t, shore.Status.Vessels()[0].Online)
	require.Empty(t, w.Warnings)
}

func TestASteadyLinkIsAcknowledgedLazilyAndSyncedOnceASecondAtMost(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms}
	_, boat, shore := connected(t, 1, link)
	syncs, written := boat.Disk.Syncs(), boat.Disk.Written()
	boat.Sail(30, 10*time.Minute)
	require.InDelta(t, 590, link.Up.Datagrams, 15)
	require.Less(t, link.Down.Datagrams, int64(80))
	require.LessOrEqual(t, boat.Disk.Syncs()-syncs, 600)
	require.LessOrEqual(t, shore.Disk.Syncs(), 600)
	require.Less(t, boat.Disk.Written()-written, int64(boat.Sending().RawBytes)/2)
}

func TestARecordingOfTheLinkDeliversNothingAndDrawsFewerBytesThanItHas(t *testing.T) {
	var recording [][]byte
	link := &simnet.Link{}
	link.Up.Drop = func(datagram []byte) bool { recording = append(recording, slices.Clone(datagram)); return false }
	w, boat, shore := connected(t, 1, link)
	boat.Sail(20, 5*time.Second)
	shore.RequireAll(boat, 5*time.Second)
	boat.Kill()
	for range 2 {
		attacker := &simnet.Link{}
		w.SendRaw(attacker, recording...)
		require.Len(t, shore.History, len(boat.Said))
		require.Less(t, attacker.Down.Bytes, attacker.Up.Bytes)
		shore.Kill()
		shore.Start()
		w.Run(0)
	}
}

func TestJunkIsCountedWithoutFloodingTheLogOrStoppingGoodData(t *testing.T) {
	var last []byte
	link := &simnet.Link{}
	link.Up.Drop = func(datagram []byte) bool { last = slices.Clone(datagram); return false }
	w, boat, shore := connected(t, 1, link)
	for range 300 {
		boat.Log()
		forged := slices.Clone(last)
		forged[w.Rand().IntN(len(forged))] ^= 1
		w.SendRaw(&simnet.Link{}, forged, last[:w.Rand().IntN(len(last))], []byte(noise(w, w.Rand().IntN(9000))), []byte("SK\x03"))
		w.Run(100 * ms)
	}
	shore.RequireAll(boat, 5*time.Second)
	refused := shore.Status.Receiving.Load().Refused
	require.EqualValues(t, 1200, refused.Malformed+refused.WrongKey+refused.WrongVersion+refused.UnknownSession+refused.Busy)
	require.LessOrEqual(t, len(w.Warnings), 5)
}

func TestTheLargestDeltaIsSplitAndArrivesWhole(t *testing.T) {
	link := &simnet.Link{Delay: 20 * ms, Loss: 0.05, MaxDatagram: 1400}
	w, boat, shore := connected(t, 1, link)
	boat.Say(boat.Numbered("environment.noise", noise(w, 1<<20-300)))
	boat.Log()
	shore.RequireAll(boat, time.Minute)
}

func TestWhenLargeDatagramsVanishSmallerOnesAreSentUntilTheyPassAgain(t *testing.T) {
	for _, size := range []int{1300, 600, 300} {
		link := &simnet.Link{Delay: 40 * ms, MaxDatagram: size}
		w, boat, shore := connected(t, 1, link)
		boat.Say(boat.Numbered("environment.noise", noise(w, 50_000)))
		shore.RequireAll(boat, 30*time.Second)
		require.LessOrEqual(t, boat.Link(0).MaxDatagram, size)

		link.MaxDatagram = 0
		w.Run(5 * time.Minute)
		require.Equal(t, 1400, boat.Link(0).MaxDatagram)
	}
}

func TestALostStateFolderAtEitherEndWedgesNothing(t *testing.T) {
	w, boat, shore := connected(t, 1, &simnet.Link{Delay: 40 * ms})
	boat.Sail(10, 5*time.Second)
	boat.Terminate()
	boat.Disk = simdisk.New()
	boat.Start()
	boat.Sail(10, 5*time.Second)
	w.Run(2 * time.Minute)
	shore.Kill()
	shore.Disk = simdisk.New()
	shore.Start()
	boat.Sail(10, 5*time.Second)
	shore.RequireAll(boat, 5*time.Second)
}

func TestAStateFolderRestoredFromABackupDoesNotMakeNewDataLookOld(t *testing.T) {
	_, boat, shore := connected(t, 1, &simnet.Link{Delay: 40 * ms})
	boat.Sail(10, 5*time.Second)
	boat.Terminate()
	backup := simdisk.New()
	for _, path := range boat.Disk.Paths() {
		backup.Put(path, boat.Disk.Contents(path))
	}
	for _, disk := range []*simdisk.Disk{boat.Disk, backup} {
		boat.Disk = disk
		boat.Start()
		boat.Sail(10, 5*time.Second)
		boat.Terminate()
	}
	shore.RequireAll(boat, 0)
}

func TestWithAFullDiskLiveDataStillFlows(t *testing.T) {
	w, boat, shore := connected(t, 1, &simnet.Link{Delay: 40 * ms})
	boat.Disk.SetCapacity(boat.Disk.Used())
	shore.Disk.SetCapacity(shore.Disk.Used())
	boat.Sail(20, time.Minute)
	shore.RequireAll(boat, 2*time.Second)
	require.Contains(t, boat.Sending().Spool.Problem, "no space")
	require.Contains(t, shore.Status.Receiving.Load().Journal.Problem, "no space")

	boat.Disk.SetCapacity(-1)
	shore.Disk.SetCapacity(-1)
	w.Run(2 * time.Minute)
	require.Empty(t, boat.Sending().Spool.Problem)
	require.Zero(t, boat.Sending().Unconfirmed)
}

func TestARunThatCouldNotWriteItsLogHidesNoLaterData(t *testing.T) {
	// Each start numbers its records from a random step, so about half of the seeds would step back.
	for seed := range uint64(8) {
		for _, end := range []string{"vessel", "shore"} {
			t.Run(fmt.Sprint(end, seed), func(t *testing.T) {
				link := &simnet.Link{Delay: 40 * ms}
				w, boat, shore := connected(t, seed, link)
				ailing, restart := &boat.Process, boat.Start
				if end == "shore" {
					ailing, restart = &shore.Process, shore.Start
				}
				ailing.Kill()
				ailing.Disk.Fail(func(op simdisk.Op, path string) error {
					if op.Changes() && (strings.Contains(path, "/spool") || strings.Contains(path, "/journal")) {
						return syscall.EIO
					}
					return nil
				})
				restart()
				boat.Sail(5, 10*time.Second)
				w.Run(2 * time.Minute)
				ailing.Kill()
				ailing.Disk.Fail(nil)

				link.Outage = true
				restart()
				boat.Log()
				w.Run(2 * time.Second)
				ailing.Kill()
				link.Outage = false
				restart()
				w.Run(5 * time.Minute)
				last := boat.Said[len(boat.Said)-1].JSON
				require.True(t, slices.ContainsFunc(shore.History, func(a world.Arrival) bool { return a.JSON == last }))
			})
		}
	}
}

func TestAFullSpoolDropsTheOldestCountsThemAndKeepsTheAlarms(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms, Outage: true}
	w, boat, shore := pair(t, 1, link)
	boat.Config.Spool = 1 << 20
	start(w, boat, shore)
	boat.Alarm()
	for range 600 {
		boat.Say(boat.Numbered("environment.noise", noise(w, 8000)))
		w.Run(time.Second)
	}
	boat.Kill() // Only the disk has the alarm now.
	dropped := boat.Sending().Dropped
	link.Outage = false
	boat.Start()
	w.Run(2 * time.Minute)
	require.Greater(t, dropped, uint64(100))
	require.InDelta(t, len(boat.Said), len(shore.History)+int(dropped), 2, "only the unsynced end may be missing uncounted")
	require.Equal(t, boat.Said[0].JSON, shore.History[0].JSON)
	require.Equal(t, messages.Alarm, shore.History[0].Lane)
}

func TestAtTheEndOfItsInputAVesselWaitsForTheShoreToConfirm(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms, Outage: true}
	w, boat, shore := connected(t, 1, link)
	boat.Sail(10, time.Second)
	boat.EndInput()
	require.False(t, w.RunUntil(20*time.Second, boat.Finished))
	link.Outage = false
	require.True(t, w.RunUntil(6*time.Second, boat.Finished))
	require.NoError(t, boat.Err())
	shore.CutPower()
	shore.RequireAll(boat, 0)
}

func TestAWrongKeyAndARefusedVersionAreNamedAtBothEnds(t *testing.T) {
	w, boat, shore := pair(t, 1, &simnet.Link{})
	shore.Config.Key.Stretch = true
	start(w, boat, shore)
	require.Contains(t, boat.Sending().Problem, "does not know this key")
	require.NotZero(t, shore.Status.Receiving.Load().Refused.WrongKey)

	w, boat, shore = pair(t, 1, &simnet.Link{})
	boat.Config.Protocol, shore.Config.Accept = "lean", []string{"v3"}
	start(w, boat, shore)
	require.Contains(t, boat.Sending().Problem, "does not accept lean")
	require.NotZero(t, shore.Status.Receiving.Load().Refused.WrongVersion)
}

func TestASlowLinkIsNotFloodedWhenABacklogFollowsLightTraffic(t *testing.T) {
	link := &simnet.Link{Delay: 750 * ms, BitsPerSecond: 2400}
	w, boat, shore := connected(t, 1, link)
	boat.Sail(1, 15*time.Minute)
	before := link.Billed()
	boat.Say(boat.Numbered("environment.noise", noise(w, 80_000)))
	shore.RequireAll(boat, 5*time.Minute)
	require.Less(t, link.Billed()-before, int64(70_000), "for 40 kB of data")
}

func TestTheNewestOfManyAlarmsKeepsItsLaneThroughANewSession(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms, Outage: true}
	w, boat, shore := pair(t, 1, link)
	boat.Config.Links[0].Lanes = []string{"alarm"}
	start(w, boat, shore)
	for range 4000 {
		boat.Alarm()
	}
	w.Run(time.Minute)
	link.Outage = false
	shore.RequireAll(boat, time.Minute)
}

func TestTwoBoatsFromOneImageDoNotEndEachOthersSessions(t *testing.T) {
	w, boat, shore := connected(t, 1, &simnet.Link{Delay: 40 * ms})
	boat.Terminate()
	sister := w.NewBoat(&simnet.Link{Delay: 40 * ms})
	sister.Config.Self = "vessels.urn:mrn:imo:mmsi:230000002"
	for _, path := range boat.Disk.Paths() {
		sister.Disk.Put(path, boat.Disk.Contents(path))
	}
	boat.Start()
	sister.Start()
	for range 30 {
		boat.Sail(5, time.Second)
		sister.Sail(5, time.Second)
	}
	w.Run(2 * time.Second)
	require.Len(t, shore.History, len(boat.Said)+len(sister.Said))
	require.EqualValues(t, 2, boat.Sending().Sessions+sister.Sending().Sessions)
}
