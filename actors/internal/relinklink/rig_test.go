package relinklink

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"log/slog"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// process runs one end of the carrier beside a stand-in for the rest of the pipeline.
// Its mutex guards the log and whatever the stand-in records.
type process struct {
	sync.Mutex
	t             testing.TB
	system        *runtime.System
	carrier, rest runtime.Ref
	log           bytes.Buffer
}

func (p *process) Write(b []byte) (int, error) {
	p.Lock()
	defer p.Unlock()
	return p.log.Write(b)
}

func (p *process) start(t testing.TB, carrier runtime.Spec, rest func(runtime.Message)) {
	p.t, p.system = t, runtime.NewSystem(runtime.Options{Log: slog.New(slog.NewTextHandler(p, nil))})
	t.Cleanup(p.stop)
	p.system.Spawn(&p.rest, runtime.Spec{Name: "rest", New: func() runtime.Actor {
		return runtime.Func(func(ctx *runtime.Context, m runtime.Message) {
			if _, ok := m.(runtime.Started); ok {
				ctx.Spawn(&p.carrier, carrier)
			}
			p.with(func() { rest(m) })
		})
	}})
}

func (p *process) stop() {
	require.NoError(p.t, p.system.Stop(context.Background()))
	p.with(func() { require.NotContains(p.t, p.log.String(), "panic") })
}

func (p *process) with(f func()) {
	p.Lock()
	defer p.Unlock()
	f()
}

func (p *process) until(what string, holds func() bool) {
	p.t.Helper()
	require.Eventually(p.t, func() (ok bool) {
		p.with(func() { ok = holds() })
		return ok
	}, time.Minute, time.Millisecond, what)
}

func (p *process) logs(text string) {
	p.t.Helper()
	p.until("a log line with "+text, func() bool { return strings.Contains(p.log.String(), text) })
}

func parse(t testing.TB, address string) *url.URL {
	u, err := url.Parse(address)
	require.NoError(t, err)
	return u
}

// numbered datagrams carry their lane and their place in it. Number 0 is a probe.
func numbered(lane messages.Lane, number, size int) pipe.Datagram {
	data := binary.BigEndian.AppendUint32([]byte{byte(lane)}, uint32(number))
	return pipe.Datagram{Data: append(data, make([]byte, size-len(data))...), Lane: lane, Perishable: number == 0}
}

type testShore struct {
	process
	bound     []error
	numbers   [messages.Lanes][]int
	lanes     []messages.Lane // in order of arrival
	last      pipe.Peer
	echoEvery int // how often a datagram is answered, besides probes
}

func startShore(t testing.TB, address, stateDir string) *testShore {
	s := &testShore{echoEvery: 10}
	spec, err := Carrier.Listener(pipe.ListenerConfig{URL: parse(t, address), StateDir: stateDir, Router: &s.rest})
	require.NoError(t, err)
	s.start(t, spec, func(message runtime.Message) {
		switch m := message.(type) {
		case pipe.Listening:
			s.bound = append(s.bound, m.Err)
		case pipe.Incoming:
			for _, d := range m.Datagrams {
				lane, number := messages.Lane(d.Data[0]), int(binary.BigEndian.Uint32(d.Data[1:]))
				if number > 0 {
					s.numbers[lane], s.lanes = append(s.numbers[lane], number), append(s.lanes, lane)
				}
				if s.last = d.From; number%s.echoEvery == 0 {
					d.From.Listener.Tell(pipe.Reply{To: d.From, Data: slices.Clone(d.Data[:min(len(d.Data), 32)])})
				}
			}
		}
	})
	s.until("the listener's first report", func() bool { return len(s.bound) > 0 })
	return s
}

func (s *testShore) pin() (pin string) {
	s.with(func() { pin = regexp.MustCompile(`pin=(\w+)`).FindStringSubmatch(s.log.String())[1] })
	return pin
}

// receives waits for a lane's datagrams from first to last, in order and once each.
func (s *testShore) receives(lane messages.Lane, first, last int) {
	s.t.Helper()
	s.until("every datagram", func() bool { return len(s.numbers[lane]) > last-first })
	s.with(func() {
		require.Len(s.t, s.numbers[lane], last-first+1)
		for i, number := range s.numbers[lane] {
			require.Equal(s.t, first+i, number)
		}
	})
}

// testVessel keeps to its credit, as lean does.
type testVessel struct {
	process
	credit, sent, wanted [messages.Lanes]int
	size                 int
	resets, answers      int
	problems             []error
	billed               pipe.Billed
}

func startVessel(t testing.TB, address string) *testVessel {
	return startVesselOn(t, network.OS(), pipe.Target{URL: parse(t, address)})
}

func startVesselOn(t testing.TB, on network.Network, target pipe.Target) *testVessel {
	v := &testVessel{size: 200}
	spec, err := Carrier.Link(pipe.LinkConfig{Targets: []pipe.Target{target}, Network: on, Sender: &v.rest, Supervisor: &v.rest})
	require.NoError(t, err)
	v.start(t, spec, func(message runtime.Message) {
		switch m := message.(type) {
		case pipe.LinkReset:
			v.resets, v.credit = v.resets+1, [messages.Lanes]int{pipe.LinkCredit, pipe.LinkCredit, pipe.LinkCredit}
		case pipe.Taken:
			for lane, n := range m.Lanes {
				v.credit[lane] += n
			}
		case pipe.Arrived:
			v.answers += len(m.Datagrams)
		case pipe.LinkProblem:
			v.problems = append(v.problems, m.Err)
		case pipe.Billed:
			v.billed.Out, v.billed.In = v.billed.Out+m.Out, v.billed.In+m.In
		}
		v.transmit()
	})
	v.until("the link's start", func() bool { return v.resets > 0 })
	return v
}

func (v *testVessel) transmit() {
	var datagrams []pipe.Datagram
	for lane := range messages.Lane(messages.Lanes) {
		for ; v.credit[lane] > 0 && v.sent[lane] < v.wanted[lane]; v.credit[lane]-- {
			v.sent[lane]++
			datagrams = append(datagrams, numbered(lane, v.sent[lane], v.size))
		}
	}
	if len(datagrams) > 0 {
		v.carrier.Tell(pipe.Transmit{Datagrams: datagrams})
	}
}

func (v *testVessel) send(lane messages.Lane, count int) {
	v.with(func() {
		v.wanted[lane] += count
		v.transmit()
	})
}

func (v *testVessel) probe() {
	v.carrier.Tell(pipe.Transmit{Datagrams: []pipe.Datagram{numbered(messages.Alarm, 0, 32)}})
}

func (v *testVessel) isAnswered() {
	v.t.Helper()
	var before int
	v.with(func() { before = v.answers })
	v.probe()
	v.until("an answer", func() bool { return v.answers > before })
}

func (v *testVessel) reports(problem string) {
	v.t.Helper()
	v.until("a problem with "+problem, func() bool {
		return slices.ContainsFunc(v.problems, func(err error) bool { return err != nil && strings.Contains(err.Error(), problem) })
	})
}

// relay passes connections on to a shore, and cuts the nth after cuts[n] bytes towards it.
func relay(t testing.TB, shore string, cuts ...int64) (address string) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for n := 0; ; n++ {
			near, err := l.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", shore)
			if err != nil {
				_ = near.Close()
				continue
			}
			var up io.Reader = near
			if n < len(cuts) {
				up = io.LimitReader(near, cuts[n])
			}
			pass := func(to net.Conn, from io.Reader) {
				_, _ = io.Copy(to, from)
				_ = to.Close()
			}
			go pass(far, up)
			go pass(near, far)
		}
	}()
	return l.Addr().String()
}
