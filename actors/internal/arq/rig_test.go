package arq_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/airhooklink"
	"github.com/edgelinkd/edgelinkd/actors/internal/ncplink"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	ms           = time.Millisecond
	shoreAddress = "192.0.2.1:4446"
)

var carriers = map[string]pipe.Carrier{"airhook": airhooklink.Carrier, "ncp": ncplink.Carrier}

// ends stands in for the actors on either side of a carrier.
type ends struct {
	t            *testing.T
	link, sender *runtime.Ref

	sync.Mutex
	made       int
	waiting    [messages.Lanes][]pipe.Datagram
	credit     [messages.Lanes]int
	resets     int // not counting the one at the start
	billed     pipe.Billed
	problem    error
	listening  error
	arrivals   map[int]time.Time // at the shore, by number
	echo       bool              // the shore replies to each datagram with its first bytes
	replies    int
	discarding bool // the shore ignores what arrives
}

func newEnds(t *testing.T) *ends {
	return &ends{t: t, link: new(runtime.Ref), sender: new(runtime.Ref), resets: -1, arrivals: map[int]time.Time{}}
}

func numbered(number, size int) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(number)), bytes.Repeat([]byte{byte(number)}, size-4)...)
}

// send queues datagrams, and returns the number of the last.
func (e *ends) send(lane messages.Lane, count, size int) int {
	e.Lock()
	defer e.Unlock()
	for range count {
		e.waiting[lane] = append(e.waiting[lane], pipe.Datagram{Data: numbered(e.made, size), Lane: lane})
		e.made++
	}
	e.transmit()
	return e.made - 1
}

func (e *ends) transmit() {
	for lane, waiting := range e.waiting {
		if n := min(len(waiting), e.credit[lane]); n > 0 {
			e.link.Tell(pipe.Transmit{Datagrams: waiting[:n]})
			e.waiting[lane], e.credit[lane] = waiting[n:], e.credit[lane]-n
		}
	}
}

func (e *ends) allArrived() bool { return len(e.arrivals) == e.made }

func (e *ends) Receive(ctx *runtime.Context, message runtime.Message) {
	e.Lock()
	defer e.Unlock()
	switch m := message.(type) {
	case pipe.LinkReset:
		e.resets++
		e.credit = [...]int{pipe.LinkCredit, pipe.LinkCredit, pipe.LinkCredit}
	case pipe.Taken:
		for lane, n := range m.Lanes {
			e.credit[lane] += n
		}
	case pipe.Billed:
		e.billed.Out, e.billed.In = e.billed.Out+m.Out, e.billed.In+m.In
	case pipe.LinkProblem:
		e.problem = m.Err
	case pipe.Arrived:
		e.replies += len(m.Datagrams)
	case pipe.Listening:
		e.listening = m.Err
	case pipe.Incoming:
		if e.discarding {
			return
		}
		for _, d := range m.Datagrams {
			number := int(binary.BigEndian.Uint32(d.Data))
			if _, repeat := e.arrivals[number]; repeat && e.resets == 0 || !bytes.Equal(d.Data, numbered(number, len(d.Data))) {
				e.t.Errorf("datagram %d is repeated or damaged", number)
			}
			if e.arrivals[number] = ctx.Now(); e.echo {
				d.From.Listener.Tell(pipe.Reply{To: d.From, Data: d.Data[:min(len(d.Data), 24)]})
			}
		}
	}
	e.transmit()
}

// start spawns a carrier's actor beside a stand-in for its neighbours.
func (e *ends) start(system *runtime.System, neighbour, ref *runtime.Ref, spec runtime.Spec, err error) {
	require.NoError(e.t, err)
	system.Spawn(new(runtime.Ref), runtime.Spec{Name: "rig", New: func() runtime.Actor {
		return runtime.Func(func(ctx *runtime.Context, message runtime.Message) {
			if _, ok := message.(runtime.Started); ok {
				ctx.Spawn(neighbour, runtime.Spec{Name: "neighbour", New: func() runtime.Actor { return e }})
				ctx.Spawn(ref, spec)
			}
		})
	}})
}

func (e *ends) startLink(system *runtime.System, net network.Network, targets ...pipe.Target) {
	spec, err := carriers[targets[0].URL.Scheme].Link(pipe.LinkConfig{Targets: targets, Network: net, Sender: e.sender, Supervisor: e.sender})
	e.start(system, e.sender, e.link, spec, err)
}

// startListener returns the router.
func (e *ends) startListener(system *runtime.System, net network.Network, u *url.URL) *runtime.Ref {
	router := new(runtime.Ref)
	spec, err := carriers[u.Scheme].Listener(pipe.ListenerConfig{URL: u, Network: net, Router: router, Shed: func(int) {}})
	e.start(system, router, new(runtime.Ref), spec, err)
	return router
}

func parse(t *testing.T, text string) *url.URL {
	u, err := url.Parse(text)
	require.NoError(t, err)
	return u
}

// rig is a vessel's link and a shore's listener on a simulated network.
type rig struct {
	*ends
	*runtime.Simulator
	net           *simnet.Net
	url           *url.URL
	vessel, shore *runtime.System
	shoreHost     *simnet.Host
	router        *runtime.Ref
}

func newRig(t *testing.T, seed uint64, address string, links ...*simnet.Link) *rig {
	r := &rig{ends: newEnds(t), Simulator: runtime.NewSimulator(seed), url: parse(t, address)}
	r.net = simnet.New(r.Simulator)
	r.shoreHost, r.vessel = r.net.Host(), r.NewSystem(runtime.Options{})
	r.startShore()
	var targets []pipe.Target
	for i, link := range links {
		link.Name = fmt.Sprint("wwan", i)
		targets = append(targets, pipe.Target{URL: r.url, Binding: network.Binding{Interface: link.Name}})
	}
	r.startLink(r.vessel, r.net.Host(links...), targets...)
	r.Run(0)
	t.Cleanup(func() {
		for _, node := range append(r.vessel.Tree(), r.shore.Tree()...) {
			require.Empty(t, node.LastPanic, node.Path)
		}
	})
	return r
}

func (r *rig) startShore() {
	listen := *r.url
	listen.Host, r.shore = shoreAddress, r.NewSystem(runtime.Options{})
	r.router = r.startListener(r.shore, r.shoreHost, &listen)
}

func (r *rig) requireAllArrive(within time.Duration) {
	r.t.Helper()
	require.True(r.t, r.RunUntil(within, r.allArrived), "%d of %d arrived", len(r.arrivals), r.made)
}

// forEachCarrier tells a story for each kind of link and several seeds.
func forEachCarrier(t *testing.T, seeds uint64, story func(t *testing.T, seed uint64, address string)) {
	for _, address := range []string{"airhook://" + shoreAddress + "?frame=64", "airhook://" + shoreAddress, "ncp://" + shoreAddress} {
		for seed := range seeds {
			t.Run(fmt.Sprint(address, " seed ", seed), func(t *testing.T) { story(t, seed, address) })
		}
	}
}
