package airhook

import (
	"encoding/binary"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/internal/carriertest"
	"github.com/edgelinkd/edgelinkd/wire/internal/flow"
)

const ms = time.Millisecond

// world is two endpoints, and a line from each to the other.
type world struct {
	t      *testing.T
	now    time.Time
	random *rand.Rand
	a, b   *side
}

type side struct {
	*Endpoint
	line      carriertest.Line
	queued    int            // messages, each led by its number
	delivered map[uint32]int // how often each of the peer's has arrived
	copies    int            // messages transmitted
}

func newWorld(t *testing.T, seed uint64, config Config, line carriertest.Line) *world {
	w := &world{t: t, now: carriertest.At(0), random: rand.New(rand.NewPCG(seed, 0))}
	start := func(session uint32) *side {
		config.Session = session
		e, err := NewEndpoint(config)
		require.NoError(t, err)
		return &side{Endpoint: e, line: line, delivered: map[uint32]int{}}
	}
	w.a, w.b = start(0xa1), start(0xb1)
	return w
}

func (s *side) restart(session uint32) {
	config := s.config
	config.Session = session
	s.Endpoint, _ = NewEndpoint(config)
}

func (s *side) queue(count, size int) (last Ticket) {
	for range count {
		data := make([]byte, size)
		binary.BigEndian.PutUint32(data, uint32(s.queued))
		s.queued++
		last, _ = s.Send(data)
	}
	return last
}

// run advances until the time is up or nothing more will happen, and reports which.
func (w *world) run(span time.Duration) (quiet bool) {
	for end := w.now.Add(span); ; {
		var next time.Time
		for _, pair := range [][2]*side{{w.a, w.b}, {w.b, w.a}} {
			s, other := pair[0], pair[1]
			for packet := other.line.Take(w.now); packet != nil; packet = other.line.Take(w.now) {
				p, _ := Parse(packet)
				messages, _ := s.Receive(w.now, p)
				for _, m := range messages {
					s.delivered[binary.BigEndian.Uint32(m)]++
				}
			}
			for packet := s.Poll(w.now); packet != nil; packet = s.Poll(w.now) {
				p, err := Parse(packet)
				if err != nil || len(packet) > s.config.Frame {
					w.t.Fatalf("packet of %d bytes: %v", len(packet), err)
				}
				s.copies += len(p.Messages)
				s.line.Send(w.now, w.random, packet)
			}
			next = flow.Earliest(next, s.Deadline(w.now))
		}
		next = flow.Earliest(next, flow.Earliest(w.a.line.Next(), w.b.line.Next()))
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

func (w *world) requireExactlyOnce(from, to *side) {
	require.Equal(w.t, from.queued, len(to.delivered))
	for number, times := range to.delivered {
		if times != 1 {
			w.t.Fatalf("message %d arrived %d times", number, times)
		}
	}
	require.Equal(w.t, from.nextTicket, from.Settled())
}

func TestEveryMessageArrivesOnceThroughLossReorderingAndOutages(t *testing.T) {
	carriertest.Seeds(t, 120, func(t *testing.T, seed uint64) {
		config := Config{Frame: []int{MinFrame, 64, 1500}[seed%3], Paced: seed&1 == 0, Roaming: seed&2 == 0}
		w := newWorld(t, seed, config, carriertest.Line{Loss: 0.3, Duplication: 0.1, Delay: 50 * ms, Jitter: 80 * ms})
		for range 40 {
			for _, s := range []*side{w.a, w.b} {
				s.queue(w.random.IntN(40), []int{4, s.MaxMessage()}[w.random.IntN(2)])
				s.line.Down = w.random.IntN(5) == 0
			}
			w.run(time.Duration(w.random.IntN(1500)) * ms)
		}
		w.a.line.Down, w.b.line.Down = false, false
		w.settle()
		w.requireExactlyOnce(w.a, w.b)
		w.requireExactlyOnce(w.b, w.a)
	})
}

func TestLostConfirmationsNeverCauseAResend(t *testing.T) {
	w := newWorld(t, 1, Config{Frame: 64, Paced: true}, carriertest.Line{Delay: 50 * ms})
	w.b.line.Loss = 0.6
	w.a.queue(1000, 40)
	w.settle()
	w.requireExactlyOnce(w.a, w.b)
	assert.Equal(t, 1000, w.a.copies)
}

func TestBothEndsFillTheirWindowsDuringAnOutageAndCarryOn(t *testing.T) {
	w := newWorld(t, 1, Config{Frame: 1500}, carriertest.Line{Delay: 20 * ms})
	w.settle()
	w.a.line.Down, w.b.line.Down = true, true
	for range 300 {
		w.a.queue(1, 4)
		w.b.queue(1, 4)
		w.run(10 * ms)
	}
	assert.EqualValues(t, window-1, w.a.sequence-w.a.confirmed)
	w.a.line.Down, w.b.line.Down = false, false
	w.settle()
	w.requireExactlyOnce(w.a, w.b)
	w.requireExactlyOnce(w.b, w.a)
}

func TestSequenceNumbersWrap(t *testing.T) {
	carriertest.Seeds(t, 5, func(t *testing.T, seed uint64) {
		w := newWorld(t, seed, Config{Frame: 64}, carriertest.Line{Loss: 0.1, Delay: 10 * ms})
		for _, s := range []*side{w.a, w.b} {
			s.sequence, s.confirmed = 1<<16-200, 1<<16-201
		}
		for range 1000 {
			w.a.queue(1, 50)
			w.b.queue(1, 50)
			w.run(20 * ms)
		}
		w.settle()
		assert.Greater(t, w.a.sequence, uint64(1<<16+200))
		w.requireExactlyOnce(w.a, w.b)
		w.requireExactlyOnce(w.b, w.a)
	})
}

func TestNothingIsMissingAfterTheReceiverRestarts(t *testing.T) {
	carriertest.Seeds(t, 100, func(t *testing.T, seed uint64) {
		w := newWorld(t, seed, Config{Frame: 64, Paced: seed&1 == 0}, carriertest.Line{Loss: 0.3, Delay: 50 * ms, Jitter: 30 * ms})
		for restart := range uint32(3) {
			for range 20 {
				w.a.queue(5, 20)
				w.run(time.Duration(50+w.random.IntN(200)) * ms)
			}
			w.b.restart(0xb2 + restart)
		}
		w.settle()
		assert.Equal(t, w.a.queued, len(w.b.delivered))
		assert.EqualValues(t, 0xb4, w.a.Peer())
	})
}

func TestADelayedPacketOfAReplacedPeerIsNoRestart(t *testing.T) {
	w := newWorld(t, 1, Config{Frame: 64}, carriertest.Line{})
	w.settle()
	w.b.restart(0xb2)
	w.settle()
	_, err := w.a.Receive(w.now, Packet{Sequence: 1, Session: 0xb1})
	assert.ErrorIs(t, err, errFormerPeer)
	assert.EqualValues(t, 0xb2, w.a.Peer())
}

func TestAWithdrawnMessageIsNotSentAgain(t *testing.T) {
	w := newWorld(t, 1, Config{Frame: 64}, carriertest.Line{Delay: 20 * ms})
	w.settle()
	w.a.line.Down = true
	w.a.queue(1, 4)
	missed := w.a.queue(1, 4)
	w.run(100 * ms)
	unsent := w.a.queue(1, 4)
	assert.True(t, w.a.Withdraw(missed))
	assert.True(t, w.a.Withdraw(unsent))
	w.a.line.Down = false
	w.settle()
	assert.Equal(t, map[uint32]int{0: 1}, w.b.delivered)
	assert.False(t, w.a.Withdraw(0), "already confirmed")
}

func TestASilentPeerIsAskedEverMoreRarely(t *testing.T) {
	w := newWorld(t, 1, Config{Frame: 64, Paced: true}, carriertest.Line{Down: true})
	w.a.queue(100, 40)
	w.run(10 * time.Minute)
	assert.Less(t, w.a.line.Packets, 55)
}

func TestPacingFillsANarrowLinkWithoutFloodingIt(t *testing.T) {
	for name, line := range map[string]carriertest.Line{
		"radio modem": {Rate: 1200, Delay: 100 * ms, Loss: 0.05},
		"satellite":   {Rate: 2750, Delay: 600 * ms, Loss: 0.02},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 1, Config{Frame: 64, Paced: true}, line)
			w.a.queue(3000, 58)
			start := w.now
			w.settle()
			w.requireExactlyOnce(w.a, w.b)
			use := float64(3000*(64+28)) / float64(line.Rate) / w.now.Sub(start).Seconds()
			queue := w.a.line.Queued / time.Duration(w.a.line.Packets)
			t.Logf("%.0f%% of the rate, %v in the queue", 100*use, queue)
			assert.Greater(t, use, 0.8)
			assert.Less(t, queue, 500*ms)
		})
	}
}

func TestBadSettingsAndMessagesAreRefused(t *testing.T) {
	_, err := NewEndpoint(Config{Frame: 64})
	assert.ErrorContains(t, err, "session id 0")
	_, err = NewEndpoint(Config{Session: 1, Frame: 31})
	assert.ErrorContains(t, err, "minimum of 32")
	e, _ := NewEndpoint(Config{Session: 1, Frame: 64})
	for _, size := range []int{0, 59} {
		_, err = e.Send(make([]byte, size))
		assert.ErrorContains(t, err, "1 to 58 bytes")
	}
}
