package congestion

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/actors/internal/leanside"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const ms = time.Millisecond

var shoreAt = network.Endpoint{Addr: netip.MustParseAddrPort("192.0.2.1:4446")}

// flow is lean's real sender and receiver around a pacer, with an endless
// backlog. It has no codec, so that it can fill a fast link.
type flow struct {
	pipe.SenderHost
	pipe.ReceiverHost
	sim            *runtime.Simulator
	vessel, shore  network.Socket
	pacer          pacer
	path           *flight.Path
	sender         *leanside.Sender
	receiver       pipe.Receiver
	block          []byte
	credit         int
	wakeAt         time.Time
	payloads       uint64
	deliveredBytes int
	rtts           []time.Duration
}

func newFlow(t *testing.T, link *simnet.Link, limit float64) *flow {
	sim := runtime.NewSimulator(1)
	net, entropy, key := simnet.New(sim), rand.NewChaCha8([32]byte{}), edgelink.Key{1}
	f := &flow{sim: sim, pacer: pacer{limit: limit}, path: flight.NewPath(0, pipe.MaxDatagram, false), block: make([]byte, max(link.BitsPerSecond/500, 500))}
	var err error
	f.shore, err = net.Host().Listen(shoreAt.Addr.String())
	require.NoError(t, err)
	f.vessel, err = net.Host(link).Open(network.Binding{}, shoreAt.Addr.Addr())
	require.NoError(t, err)

	gate := leanside.NewGate(true, entropy)
	gate.SetCredentials([]pipe.Credential{{Key: key}})
	f.shore.Read(nil, func(packets []network.Packet) {
		from := pipe.Peer{Endpoint: packets[0].From}
		admission := gate.Admit(sim.Now(), pipe.Inbound{From: from, Data: packets[0].Data})
		if admission.Opening != nil {
			f.receiver = admission.Opening.Receiver
		}
		if admission.Session == 0 {
			f.Reply(from, admission.Reply)
			return
		}
		f.receiver.Progress(sim.Now(), f.payloads, f.payloads)
		f.receiver.Receive(sim.Now(), f, from, admission.Packet)
		f.receiver.Poll(sim.Now(), f)
	}, nil)
	f.sender = leanside.NewSender(f, key, entropy)
	f.vessel.Read(nil, func(packets []network.Packet) {
		f.sender.Receive(sim.Now(), f.path, packets[0].Data)
		f.poll()
	}, nil)
	f.poll()
	return f
}

func (f *flow) poll() {
	for again := true; again; again = f.credit > 0 {
		for ; f.credit > 0; f.credit-- {
			f.sender.Enqueue(f.sim.Now(), pipe.Block{Lane: messages.Backlog, Payloads: [][]byte{f.block}})
		}
		if evidence, ok := f.path.Collect(f.sim.Now()); ok {
			f.pacer.observe(evidence)
			if f.path.Allowance = f.pacer.allowance(); evidence.RTT > 0 {
				f.rtts = append(f.rtts, evidence.RTT)
			}
		}
		if wake := f.sender.Poll(f.sim.Now()); !wake.IsZero() && (!f.wakeAt.After(f.sim.Now()) || wake.Before(f.wakeAt)) {
			f.wakeAt = wake
			f.sim.After(wake.Sub(f.sim.Now()), f.poll)
		}
	}
}

// measure returns the bits a second delivered over a span, and the round trip's 90th percentile.
func (f *flow) measure(span time.Duration) (float64, time.Duration) {
	f.deliveredBytes, f.rtts = 0, nil
	f.sim.Run(span)
	slices.Sort(f.rtts)
	return float64(f.deliveredBytes) * 8 / span.Seconds(), f.rtts[len(f.rtts)*9/10]
}

func (f *flow) Identity() pipe.Identity          { return pipe.Identity{Spool: 1} }
func (f *flow) Paths() []*flight.Path            { return []*flight.Path{f.path} }
func (f *flow) Route(messages.Lane) *flight.Path { return f.path }
func (f *flow) Pace() pipe.Pace                  { return pipe.Pace{Interval: time.Second} }
func (f *flow) Transmit(_ *flight.Path, datagram pipe.Datagram) {
	_ = f.vessel.Send(datagram.Data, shoreAt)
}
func (f *flow) Established(pipe.Session)                     { f.credit = 8 }
func (f *flow) Drained(messages.Lane)                        { f.credit++ }
func (f *flow) Confirmed(messages.Lane, uint64)              {}
func (f *flow) Repaired(*flight.Path, messages.Lane, uint64) {}
func (f *flow) Reply(to pipe.Peer, datagram []byte)          { _ = f.shore.Send(datagram, to.Endpoint) }
func (f *flow) Room() bool                                   { return true }
func (f *flow) Count(pipe.Tally)                             {}
func (f *flow) Quiet(time.Duration)                          {}

func (f *flow) Deliver(payload pipe.Payload) {
	f.payloads++
	f.deliveredBytes += len(payload.Data)
}

func TestLinksFromARadioModemToFibreAreFilledWithoutALongQueue(t *testing.T) {
	for _, c := range []struct {
		bits        int
		rtt, jitter time.Duration
		loss        float64
		span        time.Duration
		share       float64
		queue       time.Duration
	}{
		{2400, 1500 * ms, 0, 0, 2 * time.Minute, 0.7, 2500 * ms},
		{2400, 50 * ms, 0, 0.05, 2 * time.Minute, 0.6, 2500 * ms},
		{22_000, 1200 * ms, 0, 0.01, time.Minute, 0.85, 1500 * ms},
		{256_000, 600 * ms, 40 * ms, 0.05, 30 * time.Second, 0.8, 400 * ms},
		{256_000, 600 * ms, 40 * ms, 0.2, 30 * time.Second, 0.6, 500 * ms},
		{5_000_000, 40 * ms, 30 * ms, 0.01, 5 * time.Second, 0.8, 100 * ms},
		{100_000_000, 30 * ms, 0, 0.01, time.Second, 0.85, 50 * ms},
	} {
		t.Run(fmt.Sprint(c.bits, " ", c.rtt, " ", c.loss), func(t *testing.T) {
			link := &simnet.Link{BitsPerSecond: c.bits, Delay: c.rtt / 2, Jitter: c.jitter, Loss: c.loss}
			f := newFlow(t, link, 0)
			first, _ := f.measure(c.span)
			rate, rtt := f.measure(c.span)
			t.Logf("%.0f%% of the link at first, then %.0f%%, with a round trip of %s; sent %.0f%%", 100*first/float64(c.bits), 100*rate/float64(c.bits), rtt, float64(link.Up.Bytes)*400/c.span.Seconds()/float64(c.bits))
			require.Greater(t, rate, c.share*float64(c.bits))
			require.Less(t, rtt, c.rtt+c.queue)
		})
	}
}

func TestThePaceFollowsALinkThatChanges(t *testing.T) {
	link := &simnet.Link{BitsPerSecond: 1_000_000, Delay: 30 * ms}
	f := newFlow(t, link, 0)
	for _, step := range []struct {
		bits  int
		delay time.Duration
	}{{1_000_000, 30 * ms}, {100_000, 30 * ms}, {2_000_000, 30 * ms}, {2_000_000, 300 * ms}} {
		link.BitsPerSecond, link.Delay = step.bits, step.delay
		f.sim.Run(25 * time.Second)
		rate, rtt := f.measure(10 * time.Second)
		t.Log(step, rate, rtt)
		require.Greater(t, rate, 0.8*float64(step.bits), step)
		require.Less(t, rtt, 2*step.delay+400*ms, step)
	}
}

func TestALinkThatCollapsesIsNotFlooded(t *testing.T) {
	for _, c := range [][2]int{{5_000_000, 22_000}, {256_000, 2400}} {
		link := &simnet.Link{BitsPerSecond: c[0], Delay: 40 * ms}
		f := newFlow(t, link, 0)
		f.block = f.block[:500]
		f.sim.Run(4 * time.Second)
		link.BitsPerSecond = c[1]
		f.sim.Run(30 * time.Second)
		before := link.Up.Bytes
		rate, _ := f.measure(time.Minute)
		require.Greater(t, rate, 0.6*float64(c[1]), c)
		require.Less(t, float64(link.Up.Bytes-before)*8/60, 1.2*float64(c[1]), c)
	}
}

func TestALinkThatDropsInsteadOfQueueingIsNotFlooded(t *testing.T) {
	link := &simnet.Link{BitsPerSecond: 1_000_000, Delay: 50 * ms, Buffer: 15 * ms}
	f := newFlow(t, link, 0)
	f.sim.Run(10 * time.Second)
	before := link.Up.Bytes
	rate, _ := f.measure(20 * time.Second)
	t.Log(rate, float64(link.Up.Bytes-before)*8/20)
	require.Greater(t, rate, 0.75e6)
	require.Less(t, float64(link.Up.Bytes-before)*8/20, 1.2*rate)
}

func TestARateLimitHolds(t *testing.T) {
	link := &simnet.Link{BitsPerSecond: 1_000_000, Delay: 30 * ms}
	newFlow(t, link, 5000).sim.Run(time.Minute)
	require.InDelta(t, 5000*60, link.Up.Bytes, 15_000)
}

func TestTheAdaptiveIntervalAnswersAQueueAndNotLossAlone(t *testing.T) {
	i := interval{adaptive: &Adaptive{Min: 100 * ms, Max: 5 * time.Second, TargetDelay: 200 * ms}}
	i.setNominal(time.Second)
	settle := func(queue time.Duration, loss float64) time.Duration {
		for range 100 {
			i.observe(queue, loss)
			before := i.adapted
			i.adjust()
			require.InEpsilon(t, before, i.adapted, 0.2001)
		}
		return i.adapted
	}
	require.Equal(t, 100*ms, settle(0, 0.2))
	require.Equal(t, 100*ms, settle(250*ms, 0))
	require.Equal(t, 5*time.Second, settle(250*ms, 0.1))
	require.Equal(t, 100*ms, settle(0, 0))
	require.Equal(t, 5*time.Second, settle(time.Second, 0))
}
