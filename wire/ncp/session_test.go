package ncp

import (
	"bytes"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/internal/carriertest"
	"github.com/edgelinkd/edgelinkd/wire/internal/flow"
)

const ms = time.Millisecond

// world is a dialling side a and a listening side b, with a line each way for each path.
type world struct {
	t      *testing.T
	now    time.Time
	random *rand.Rand
	a, b   *side
}

type side struct {
	*Session
	lines     []carriertest.Line
	unwritten []byte
	read      []byte
	busy      bool // its application is not reading
}

func newWorld(t *testing.T, seed uint64, config Config, lines ...carriertest.Line) *world {
	config.ClientIDs = make([]string, len(lines))
	start := func(open func(Config) (*Session, error)) *side {
		s, err := open(config)
		require.NoError(t, err)
		return &side{Session: s, lines: append([]carriertest.Line(nil), lines...)}
	}
	return &world{t: t, now: carriertest.At(0), random: rand.New(rand.NewPCG(seed, 0)), a: start(Dial), b: start(Listen)}
}

// give hands a side so many random bytes to write.
func (w *world) give(s *side, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(w.random.Uint32())}).Read(data)
	s.unwritten = append(s.unwritten, data...)
	return data
}

func (w *world) cut(path int, down bool) { w.a.lines[path].Down, w.b.lines[path].Down = down, down }

func (w *world) turn(s, other *side) {
	for path := range other.lines {
		for packet := other.lines[path].Take(w.now); packet != nil; packet = other.lines[path].Take(w.now) {
			p, _ := Parse(packet)
			if err := s.Receive(w.now, path, p); err != nil && s.Established() {
				w.t.Fatal(err)
			}
		}
	}
	for !s.busy {
		data, _ := s.Read(w.now)
		if s.read = append(s.read, data...); data == nil {
			break
		}
	}
	if len(s.unwritten) > 0 {
		n, _ := s.Write(s.unwritten)
		s.unwritten = s.unwritten[n:]
	}
	for path, p, ok := s.Poll(w.now); ok; path, p, ok = s.Poll(w.now) {
		s.lines[path].Send(w.now, w.random, p.Append(nil))
	}
}

// run advances until the time is up or nothing more will happen, and reports which.
func (w *world) run(span time.Duration) (quiet bool) {
	for end := w.now.Add(span); ; {
		w.turn(w.a, w.b)
		w.turn(w.b, w.a)
		next := flow.Earliest(w.a.Deadline(), w.b.Deadline())
		for path := range w.a.lines {
			next = flow.Earliest(next, flow.Earliest(w.a.lines[path].Next(), w.b.lines[path].Next()))
		}
		if next.IsZero() {
			return true
		}
		if next.After(end) {
			w.now = end
			return false
		}
		w.now = next
	}
}

func (w *world) settle() { require.True(w.t, w.run(time.Hour), "never fell silent") }

func TestStreamsArriveWholeThroughLossReorderingOutagesAndWrap(t *testing.T) {
	carriertest.Seeds(t, 100, func(t *testing.T, seed uint64) {
		line := carriertest.Line{Loss: 0.25, Duplication: 0.1, Delay: 40 * ms, Jitter: 100 * ms}
		w := newWorld(t, seed, Config{Window: []int{100, 1000, 1 << 20}[seed%3], MTU: 100}, []carriertest.Line{line, line, line}[:1+seed/3%3]...)
		for _, s := range []*side{w.a, w.b} {
			s.out.first, s.in.next = sequences-50, sequences-50
		}
		var up, down []byte
		for range 30 {
			up, down = append(up, w.give(w.a, w.random.IntN(1000))...), append(down, w.give(w.b, w.random.IntN(300))...)
			w.a.lines[w.random.IntN(len(w.a.lines))].Down = w.random.IntN(3) == 0
			w.b.lines[w.random.IntN(len(w.b.lines))].Down = w.random.IntN(3) == 0
			w.b.busy = w.random.IntN(3) == 0
			w.run(time.Duration(w.random.IntN(2000)) * ms)
		}
		w.cut(w.random.IntN(len(w.a.lines)), false)
		w.b.busy = false
		w.settle()
		require.True(t, bytes.Equal(up, w.b.read), "%d of %d bytes up", len(w.b.read), len(up))
		require.True(t, bytes.Equal(down, w.a.read), "%d of %d bytes down", len(w.a.read), len(down))
		assert.Greater(t, w.a.out.first, index(sequences))
	})
}

// unequalPaths are 512, 256 and 64 kbit/s.
var unequalPaths = []carriertest.Line{
	{Rate: 64_000, Delay: 20 * ms, Jitter: 2 * ms, Loss: 0.02},
	{Rate: 32_000, Delay: 60 * ms, Jitter: 10 * ms, Loss: 0.05},
	{Rate: 8_000, Delay: 300 * ms, Jitter: 20 * ms, Loss: 0.10},
}

const summedRate = 64_000 + 32_000 + 8_000

var bulk = Config{Window: 2 << 20, MTU: 1380}

func TestABacklogDrainsOverThreeUnequalLossyPathsAtTheirSummedRate(t *testing.T) {
	carriertest.Seeds(t, 3, func(t *testing.T, seed uint64) {
		w := newWorld(t, seed, bulk, unequalPaths...)
		backlog, start := w.give(w.a, 5<<20), w.now
		for len(w.b.read) < len(backlog) && !w.run(100*ms) {
		}
		require.True(t, bytes.Equal(backlog, w.b.read))
		share := float64(len(backlog)) / w.now.Sub(start).Seconds() / summedRate
		t.Logf("%.1f%% of the summed rate", 100*share)
		assert.Greater(t, share, 0.85)
		for _, line := range w.a.lines {
			queue := line.Queued / time.Duration(line.Packets)
			t.Logf("%v in the queue", queue)
			assert.Less(t, queue, line.Delay+3*1400*time.Second/time.Duration(line.Rate))
		}
	})
}

func TestTheEndOfABurstDoesNotWaitOutASlowPathsTimeout(t *testing.T) {
	w := newWorld(t, 1, bulk, carriertest.Line{Rate: 32_000, Delay: 20 * ms}, carriertest.Line{Rate: 32_000, Delay: 500 * ms})
	w.settle()
	w.cut(1, true)
	burst := w.give(w.a, 12_000)
	w.run(1300 * ms)
	assert.Positive(t, w.a.paths[1].timeouts)
	assert.Equal(t, len(burst), len(w.b.read))
}

func TestAnyTwoPathsMayFailAndAreUsedAgainWhenTheyReturn(t *testing.T) {
	carriertest.Seeds(t, 3, func(t *testing.T, survivor uint64) {
		w := newWorld(t, survivor, bulk, unequalPaths...)
		backlog := w.give(w.a, 8<<20)
		rate := func() float64 {
			w.run(20 * time.Second)
			before := len(w.b.read)
			w.run(20 * time.Second)
			return float64(len(w.b.read)-before) / 20
		}
		w.run(5 * time.Second)
		for path := range unequalPaths {
			w.cut(path, path != int(survivor))
		}
		assert.Greater(t, rate(), 0.7*float64(unequalPaths[survivor].Rate))
		for path := range unequalPaths {
			assert.Equal(t, path == int(survivor), w.a.paths[path].working())
			w.cut(path, false)
		}
		assert.Greater(t, rate(), 0.85*summedRate)
		w.settle()
		require.True(t, bytes.Equal(backlog, w.b.read))
	})
}

func TestTheWindowFollowsAPathThatChanges(t *testing.T) {
	w := newWorld(t, 1, bulk, carriertest.Line{Rate: 40_000, Delay: 20 * ms})
	w.give(w.a, 14<<20)
	for _, line := range []carriertest.Line{
		{Rate: 40_000, Delay: 20 * ms},
		{Rate: 40_000, Delay: 400 * ms},
		{Rate: 5_000, Delay: 20 * ms},
		{Rate: 60_000, Delay: 50 * ms, Buffer: 30 * ms},
	} {
		up := &w.a.lines[0]
		up.Rate, up.Delay, up.Buffer, w.b.lines[0].Delay = line.Rate, line.Delay, line.Buffer, line.Delay
		w.run(60 * time.Second)
		before := len(w.b.read)
		up.Packets, up.Queued, up.Overflows = 0, 0, 0
		w.run(30 * time.Second)
		share, queue := float64(len(w.b.read)-before)/30/float64(line.Rate), up.Queued/time.Duration(up.Packets)
		t.Logf("%d B/s: %.0f%% used, %v in the queue, %d of %d overflowed", line.Rate, 100*share, queue, up.Overflows, up.Packets)
		assert.Greater(t, share, 0.85)
		assert.Less(t, queue, line.Delay+5*1400*time.Second/time.Duration(line.Rate))
		assert.Less(t, up.Overflows, up.Packets/5)
	}
}

func TestOnlyReadingReopensTheWindowEvenIfEveryReminderIsLost(t *testing.T) {
	w := newWorld(t, 1, Config{Window: 64, MTU: 16}, carriertest.Line{Delay: 20 * ms})
	data := w.give(w.a, 100)
	w.b.busy = true
	w.run(10 * time.Second)
	assert.Len(t, w.a.unwritten, 36)
	w.b.busy, w.b.lines[0].Down = false, true
	w.run(5 * time.Minute)
	w.b.lines[0].Down = false
	w.settle()
	assert.Equal(t, data, w.b.read)
}

func TestCloseWaitsUntilThePeerHasReadButNotForEver(t *testing.T) {
	for _, reads := range []bool{true, false} {
		w := newWorld(t, 1, bulk, carriertest.Line{Delay: 20 * ms})
		data := w.give(w.a, 5000)
		w.b.busy = true
		w.run(50 * ms)
		w.a.Close(w.now.Add(time.Minute))
		_, err := w.a.Write(data)
		assert.ErrorIs(t, err, ErrClosed)
		w.run(10 * time.Second)
		assert.False(t, w.b.Closed())
		w.b.busy = !reads
		w.run(time.Second)
		assert.Equal(t, reads, w.b.Closed())
		w.settle()
		w.b.busy = false
		w.settle()
		assert.Equal(t, data, w.b.read)
		_, err = w.b.Read(w.now)
		assert.ErrorIs(t, err, io.EOF)
	}
}

func TestARestartedPeerIsAskedEverMoreRarely(t *testing.T) {
	w := newWorld(t, 1, bulk, carriertest.Line{Delay: 20 * ms})
	w.settle()
	w.b.Session, _ = Listen(w.b.config)
	w.give(w.a, 1<<20)
	w.run(10 * time.Minute)
	assert.Less(t, w.a.lines[0].Packets, 55)
	assert.False(t, w.a.paths[0].working())
}

func TestWhatBreaksTheNegotiatedLimitsIsRefused(t *testing.T) {
	w := newWorld(t, 1, Config{Window: 128, MTU: 64, NonStream: true}, carriertest.Line{})
	w.settle()
	_, err := w.a.Write(make([]byte, 65))
	assert.ErrorContains(t, err, "exceeds the MTU of 64")
	for _, want := range []int{50, 50, 0} {
		n, _ := w.a.Write(make([]byte, 50))
		assert.Equal(t, want, n, "a write is taken whole or not at all")
	}

	full := make([]byte, 64)
	require.NoError(t, w.b.Receive(w.now, 0, Packet{Sequence: 2, Data: full}))
	require.NoError(t, w.b.Receive(w.now, 0, Packet{Sequence: 3, Data: full}))
	for cause, p := range map[string]Packet{
		"exceed the MTU":     {Sequence: 1, Data: make([]byte, 65)},
		"receive window":     {Sequence: 4, Data: full},
		"beyond the":         {Sequence: maxPackets + 1},
		"before the session": {Sequence: sequences, Data: full},
		"more than was sent": {BytesRead: 1},
		"lacks a window":     {Handshake: true, MTU: 1, ClientIDs: []string{""}},
	} {
		assert.ErrorContains(t, w.b.Receive(w.now, 0, p), cause)
	}
	assert.ErrorContains(t, w.b.Receive(w.now, 1, Packet{}), "path 1")

	w.a.lines[0].Down = true
	w.run(ms)
	require.NoError(t, w.a.Receive(w.now, 0, Packet{Acks: []Range{{1, 1<<32 - 1}}}))
	assert.Len(t, w.a.out.segments, 2, "a range that ends beyond what was sent is ignored")

	_, err = Dial(Config{Window: 1, MTU: 1})
	assert.ErrorContains(t, err, "paths")
	_, err = Dial(Config{ClientIDs: []string{""}, Window: 1, MTU: 2})
	assert.ErrorContains(t, err, "MTU 2 and window 1")
}
