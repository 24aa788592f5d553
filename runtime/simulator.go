package runtime

import (
	"container/heap"
	"encoding/binary"
	"math/rand/v2"
	"time"

	"github.com/asynkron/protoactor-go/actor"
)

// livelockTurns is far more than any real work takes in one instant.
const livelockTurns = 20_000_000

// Simulator runs any number of systems on the caller's goroutine. One seed
// fixes which actor runs next and all randomness. Time stands still while any
// actor has mail, and then jumps to the next deadline or event.
type Simulator struct {
	// Observe, if set, sees each message just before its actor does.
	// A panic in it crashes that actor, which is how tests inject one.
	Observe func(system *System, path string, message Message)

	proto   *actor.ActorSystem // shared, since one takes longer to make than a short simulation to run
	clock   time.Time
	entropy *rand.ChaCha8
	random  *rand.Rand
	ready   []*cell
	events  events
	count   uint64
}

// NewSimulator makes a simulator whose clock starts on 1 January 2026.
func NewSimulator(seed uint64) *Simulator {
	var key [32]byte
	binary.LittleEndian.PutUint64(key[:], seed)
	entropy := rand.NewChaCha8(key)
	return &Simulator{proto: newProto(), clock: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), entropy: entropy, random: rand.New(entropy)}
}

// NewSystem starts a simulated process.
func (s *Simulator) NewSystem(options Options) *System {
	return newSystem(options, s.proto, s, s.entropy)
}

// Now is the virtual time.
func (s *Simulator) Now() time.Time { return s.clock }

// Rand is the seeded source for whatever else a test decides.
func (s *Simulator) Rand() *rand.Rand { return s.random }

// After calls event once the virtual time has advanced by delay.
// Events due at the same instant keep their order.
func (s *Simulator) After(delay time.Duration, event func()) {
	s.count++
	heap.Push(&s.events, timedEvent{at: s.clock.Add(max(delay, 0)), order: s.count, run: event})
}

// Run advances the virtual time.
func (s *Simulator) Run(span time.Duration) { s.RunUntil(span, func() bool { return false }) }

// RunUntil advances the virtual time until done, which is asked whenever no
// actor has mail, or by limit at most. It returns done's last answer.
func (s *Simulator) RunUntil(limit time.Duration, done func() bool) bool {
	end := s.clock.Add(limit)
	for turns := 0; ; {
		for len(s.ready) > 0 {
			if turns++; turns > livelockTurns {
				panic("runtime: " + s.ready[0].path + " never goes quiet")
			}
			s.step()
		}
		if done() {
			return true
		}
		if len(s.events) == 0 || s.events[0].at.After(end) {
			s.clock = end
			return done()
		}
		if s.events[0].at.After(s.clock) {
			s.clock, turns = s.events[0].at, 0
		}
		for len(s.events) > 0 && !s.events[0].at.After(s.clock) {
			heap.Pop(&s.events).(timedEvent).run()
		}
	}
}

// Stop stops a system in an orderly way, without advancing the time.
func (s *Simulator) Stop(system *System) {
	system.root.Stop()
	s.Run(0)
}

// Kill ends a system as SIGKILL would: no actor runs again.
// It may be called from Observe; the message in hand is then still handled.
func (s *Simulator) Kill(system *System) {
	for c := range system.cells {
		c.gone.Store(true)
		s.proto.ProcessRegistry.Remove(c.pid)
	}
}

// Wake sends the actor at a path a message that means nothing, so that Observe can crash an idle one.
func (s *Simulator) Wake(system *System, path string) {
	for c := range system.cells {
		if c.path == path {
			c.ref.Tell(struct{}{})
		}
	}
}

// SetWall steps a system's calendar clock.
func (s *Simulator) SetWall(system *System, wall time.Time) {
	system.clockSkew.Store(int64(wall.Sub(s.clock)))
}

func (s *Simulator) step() {
	pick := s.random.IntN(len(s.ready))
	c := s.ready[pick]
	if c.turn() {
		return
	}
	c.ready = false
	s.ready[pick] = s.ready[len(s.ready)-1]
	s.ready = s.ready[:len(s.ready)-1]
	if at := c.deadline; !c.gone.Load() && !at.IsZero() && (c.scheduled.IsZero() || at.Before(c.scheduled)) {
		c.scheduled = at
		s.After(at.Sub(s.clock), func() {
			if c.scheduled.Equal(at) {
				c.scheduled = time.Time{}
				s.notify(c)
			}
		})
	}
}

func (s *Simulator) now() time.Time { return s.clock }
func (s *Simulator) start(c *cell)  { s.notify(c) }

func (s *Simulator) notify(c *cell) {
	if !c.ready {
		c.ready = true
		s.ready = append(s.ready, c)
	}
}

func (s *Simulator) observe(c *cell, message Message) {
	if s.Observe != nil && c.parent != nil {
		s.Observe(c.system, c.path, message)
	}
}

type timedEvent struct {
	at    time.Time
	order uint64
	run   func()
}

type events []timedEvent

func (e events) Len() int      { return len(e) }
func (e events) Swap(i, j int) { e[i], e[j] = e[j], e[i] }
func (e *events) Push(x any)   { *e = append(*e, x.(timedEvent)) }

func (e events) Less(i, j int) bool {
	if order := e[i].at.Compare(e[j].at); order != 0 {
		return order < 0
	}
	return e[i].order < e[j].order
}

func (e *events) Pop() any {
	last := len(*e) - 1
	event := (*e)[last]
	(*e)[last], *e = timedEvent{}, (*e)[:last]
	return event
}
