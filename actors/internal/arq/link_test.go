package arq_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/messages"
)

func TestEveryDatagramArrivesOnceThroughLossAndChangesOfAddress(t *testing.T) {
	forEachCarrier(t, 4, func(t *testing.T, seed uint64, address string) {
		link := &simnet.Link{Loss: 0.15, Duplication: 0.05, Delay: 100 * ms, Jitter: 10 * ms, MaxDatagram: pipe.MaxDatagram}
		if strings.HasSuffix(address, "64") {
			link.MaxDatagram = 64
		}
		r := newRig(t, seed, address, link)
		r.echo = true
		for second := range 60 {
			r.send(messages.Lane(r.Rand().IntN(messages.Lanes)), 1+r.Rand().IntN(3), 4+r.Rand().IntN(pipe.MaxDatagram-3))
			if r.Run(time.Second); second%15 == 5 {
				link.Rebind(second > 30)
			}
		}
		r.requireAllArrive(5 * time.Minute)
		assert.Zero(t, r.resets)
		assert.Positive(t, r.replies)

		r.Run(2 * time.Minute)
		before := link.Billed()
		r.Run(time.Hour)
		assert.Equal(t, before, link.Billed(), "an idle link is silent")
	})
}

func TestEveryByteIsBilled(t *testing.T) {
	forEachCarrier(t, 1, func(t *testing.T, seed uint64, address string) {
		link := &simnet.Link{Delay: 50 * ms}
		r := newRig(t, seed, address, link)
		r.Run(time.Minute)
		assert.Zero(t, link.Billed(), "nothing is sent before it is asked for")
		r.echo = true
		r.send(messages.Live, 100, 300)
		r.Run(time.Minute)
		assert.Equal(t, pipe.Billed{Out: int(link.Up.Bytes), In: int(link.Down.Bytes)}, r.billed)
	})
}

func TestAnAlarmPassesABacklogOnANarrowLink(t *testing.T) {
	for address, limit := range map[string]time.Duration{
		"airhook://" + shoreAddress + "?frame=64":           time.Second,
		"airhook://" + shoreAddress + "?frame=64&rate=9000": 400 * ms,
		"ncp://" + shoreAddress + "?frame=256":              2 * time.Second,
	} {
		link := &simnet.Link{Delay: 100 * ms, BitsPerSecond: 9600}
		r := newRig(t, 1, address, link)
		r.send(messages.Backlog, 500, 200)
		if strings.HasPrefix(address, "airhook") {
			r.send(messages.Live, 500, pipe.MaxDatagram)
		}
		for range 5 {
			r.Run(10 * time.Second)
			alarm, at := r.send(messages.Alarm, 1, 50), r.Now()
			r.Run(limit)
			require.Contains(t, r.arrivals, alarm, address)
			t.Log(address, r.arrivals[alarm].Sub(at))
		}
	}
}

func TestARestartedShoreIsReportedAsAReset(t *testing.T) {
	forEachCarrier(t, 5, func(t *testing.T, seed uint64, address string) {
		r := newRig(t, seed, address, &simnet.Link{Loss: 0.1, Delay: 100 * ms})
		r.send(messages.Live, 5, 500)
		r.requireAllArrive(time.Minute)
		r.Run(30 * time.Second)
		r.Kill(r.shore)
		r.shoreHost.CloseSockets()
		r.startShore()
		r.send(messages.Live, 1, 500)
		require.True(t, r.RunUntil(10*time.Second, func() bool { return r.resets > 0 }))
		after := r.send(messages.Live, 5, 500)
		r.Run(time.Minute)
		assert.Contains(t, r.arrivals, after)
		assert.Equal(t, 1, r.resets)
	})
}

func TestWhatTheShoreShedsIsReportedAsAReset(t *testing.T) {
	forEachCarrier(t, 1, func(t *testing.T, seed uint64, address string) {
		r := newRig(t, seed, address, &simnet.Link{Delay: 100 * ms})
		r.send(messages.Live, 1, 30)
		r.Run(10 * time.Second)
		r.router.Stop()
		r.send(messages.Live, 1, 30)
		r.Run(300 * ms)
		assert.Equal(t, 1, r.resets)
	})
}

func TestALinkGivesUpOnAPeerThatIsGoneAndTriesAgainWhenAsked(t *testing.T) {
	forEachCarrier(t, 1, func(t *testing.T, seed uint64, address string) {
		link := &simnet.Link{Delay: 100 * ms}
		r := newRig(t, seed, address, link)
		r.send(messages.Live, 1, 30)
		r.Run(10 * time.Second)
		link.Outage, link.Up.Datagrams = true, 0
		for resets := 1; resets <= 2; resets++ {
			r.send(messages.Live, 1, 30)
			r.Run(time.Hour)
			assert.Equal(t, resets, r.resets)
		}
		assert.Less(t, link.Up.Datagrams, int64(20))
		link.Outage = false
		last := r.send(messages.Live, 1, 30)
		r.Run(time.Second)
		assert.Contains(t, r.arrivals, last)
	})
}

func TestSilenceEndsAllSendingUntilTheNextDatagram(t *testing.T) {
	forEachCarrier(t, 1, func(t *testing.T, seed uint64, address string) {
		link := &simnet.Link{Delay: 100 * ms, BitsPerSecond: 64_000}
		r := newRig(t, seed, address, link)
		r.echo = true
		r.send(messages.Backlog, pipe.LinkCredit, pipe.MaxDatagram)
		r.Run(time.Second)
		r.link.Tell(pipe.Silence{})
		r.Run(0)
		before := link.Up.Bytes
		r.Run(time.Hour)
		assert.Equal(t, before, link.Up.Bytes)
		assert.Equal(t, 1, r.resets)
		last := r.send(messages.Live, 1, 30)
		r.Run(time.Second)
		assert.Contains(t, r.arrivals, last)
	})
}

func TestRedialKeepsOnlyAConnectionThatWorks(t *testing.T) {
	forEachCarrier(t, 1, func(t *testing.T, seed uint64, address string) {
		link := &simnet.Link{Delay: 100 * ms, BitsPerSecond: 64_000}
		r := newRig(t, seed, address, link)
		r.send(messages.Backlog, 50, 1000)
		r.Run(2 * time.Second)
		r.link.Tell(pipe.Redial{})
		r.requireAllArrive(time.Minute)
		assert.Zero(t, r.resets)
		r.Run(time.Minute)
		r.link.Tell(pipe.Redial{})
		r.Run(0)
		assert.Equal(t, 1, r.resets)
	})
}

func TestALinkSaysWhyItCannotSendAndRecovers(t *testing.T) {
	forEachCarrier(t, 1, func(t *testing.T, seed uint64, address string) {
		link := &simnet.Link{Missing: true}
		r := newRig(t, seed, strings.Replace(address, "192.0.2.1", "shore.example", 1), link)
		r.send(messages.Live, 1, 30)
		r.Run(500 * ms)
		assert.ErrorContains(t, r.problem, "no such host")
		r.net.Names["shore.example"] = []netip.Addr{netip.MustParseAddr("192.0.2.1")}
		r.Run(time.Second)
		assert.ErrorContains(t, r.problem, "no such device")
		link.Missing = false
		r.requireAllArrive(10 * time.Second)
		assert.NoError(t, r.problem)
	})
}

func TestAirhookWithdrawsAMissedProbeThatHasGoneStale(t *testing.T) {
	link := &simnet.Link{Delay: 100 * ms}
	r := newRig(t, 1, "airhook://"+shoreAddress, link)
	r.send(messages.Live, 1, 30)
	r.Run(10 * time.Second)
	link.Outage = true
	kept := r.send(messages.Live, 1, 30)
	for _, probe := range []int{100, 101} {
		r.link.Tell(pipe.Transmit{Datagrams: []pipe.Datagram{{Data: numbered(probe, 30), Perishable: true}}})
		r.Run(100 * ms)
	}
	link.Outage = false
	r.Run(10 * time.Second)
	assert.Contains(t, r.arrivals, kept)
	assert.NotContains(t, r.arrivals, 100)
	assert.Contains(t, r.arrivals, 101)
	assert.Zero(t, r.resets)
}

func TestAirhookDeliversProbesThatComeFasterThanItCanSendThem(t *testing.T) {
	r := newRig(t, 1, "airhook://"+shoreAddress+"?frame=64&rate=1200", &simnet.Link{BitsPerSecond: 1200})
	for probe := range 200 {
		r.link.Tell(pipe.Transmit{Datagrams: []pipe.Datagram{{Data: numbered(probe, 70), Perishable: true}}})
		r.Run(100 * ms)
	}
	assert.Greater(t, len(r.arrivals), 10)
}

func TestAirhookLosesNothingWhileDatagramNumbersWrap(t *testing.T) {
	r := newRig(t, 1, "airhook://"+shoreAddress+"?frame=256", &simnet.Link{Loss: 0.3, Delay: 20 * ms})
	r.send(messages.Backlog, 100, pipe.MaxDatagram)
	r.send(messages.Live, 3000, 30)
	r.requireAllArrive(time.Hour)
	assert.Zero(t, r.resets)
}

func TestNCPAddsItsPathsTogetherAndSurvivesLosingAnyTwo(t *testing.T) {
	for survivor := range 3 {
		links := []*simnet.Link{
			{BitsPerSecond: 1_000_000, Delay: 20 * ms, Jitter: 2 * ms, Loss: 0.02},
			{BitsPerSecond: 500_000, Delay: 60 * ms, Jitter: 10 * ms, Loss: 0.05},
			{BitsPerSecond: 125_000, Delay: 300 * ms, Jitter: 20 * ms, Loss: 0.10},
		}
		r := newRig(t, uint64(survivor), "ncp://"+shoreAddress, links...)
		start := r.Now()
		r.send(messages.Backlog, 6000, pipe.MaxDatagram)
		r.requireAllArrive(time.Minute)
		assert.Greater(t, 6000*pipe.MaxDatagram*8/r.Now().Sub(start).Seconds(), 0.85*1_625_000)

		r.send(messages.Backlog, 1000, pipe.MaxDatagram)
		r.Run(2 * time.Second)
		links[(survivor+1)%3].Outage, links[(survivor+2)%3].Missing = true, true
		r.requireAllArrive(3 * time.Minute)
		assert.Zero(t, r.resets)
		assert.NoError(t, r.problem)
	}
}

func TestNCPRepliesByThePathThatTheVesselUses(t *testing.T) {
	slow, quick := &simnet.Link{Delay: 300 * ms}, &simnet.Link{Delay: 20 * ms}
	r := newRig(t, 1, "ncp://"+shoreAddress, slow, quick)
	r.echo = true
	for sent := 1; sent <= 10; sent++ {
		r.send(messages.Live, 1, 100)
		r.Run(200 * ms)
		require.Equal(t, sent, r.replies)
	}
	assert.LessOrEqual(t, slow.Up.Datagrams+slow.Down.Datagrams, int64(6))
}

func TestBadOptionsAreRefusedWithTheKnownOnes(t *testing.T) {
	for address, cause := range map[string]string{
		"airhook://h:1?baud=9600":         `unknown airhook option "baud"; the options here are frame, rate`,
		"airhook:///dev/ttyS0?parity=odd": "baud, frame, rate",
		"airhook://h:1?frame=63":          `from 64 to 1400, not "63"`,
		"airhook://h:1?rate=1k":           `not "1k"`,
		"airhook://h:1?rate=300":          "choose a smaller frame",
		"airhook://h:1/dev/ttyS0":         "no path",
		"airhook://":                      "for a serial port",
		"ncp://h:1?mtu=500":               "frame, window",
		"ncp://h:1?frame=300&frame=400":   "one whole number",
		"ncp://h:1?frame=%zz":             "invalid URL escape",
		"ncp:///dev/ttyS0":                "ncp://HOST:PORT",
	} {
		u := parse(t, address)
		_, err := carriers[u.Scheme].Link(pipe.LinkConfig{Targets: []pipe.Target{{URL: u}}})
		assert.ErrorContains(t, err, cause)
		_, err = carriers[u.Scheme].Listener(pipe.ListenerConfig{URL: u})
		assert.ErrorContains(t, err, cause)
	}
}

// TestOverhead prints the figures in the manual.
func TestOverhead(t *testing.T) {
	forEachCarrier(t, 1, func(t *testing.T, seed uint64, address string) {
		link := &simnet.Link{Delay: 40 * ms, BitsPerSecond: 1_000_000}
		r := newRig(t, seed, address, link)
		cost := func(send func()) float64 {
			before, made := link.Billed(), r.made
			send()
			r.Run(time.Minute)
			require.True(t, r.allArrived())
			return float64(link.Billed()-before) / float64(r.made-made)
		}
		first := cost(func() { r.send(messages.Live, 1, 200) })
		live := cost(func() {
			for range 500 {
				r.send(messages.Live, 1, 200)
				r.Run(time.Second)
			}
		})
		bulk := cost(func() { r.send(messages.Backlog, 500, pipe.MaxDatagram) })
		t.Logf("connecting %.0f B; 200 B each second %.0f B; a backlog of 1,400 B each %.0f B", first-live, live, bulk)
		assert.Less(t, live, 500.0)
	})
}
