package runtime

import (
	"cmp"
	"context"
	"crypto/rand"
	"io"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/asynkron/protoactor-go/actor"
	"github.com/asynkron/protoactor-go/eventstream"
	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"
)

// Options configure a System. The zero value neither logs nor traces.
type Options struct {
	Log    *slog.Logger
	Tracer trace.Tracer
}

// System is one process's supervision tree.
type System struct {
	proto     *actor.ActorSystem
	scheduler scheduler
	log       *slog.Logger
	tracer    trace.Tracer
	entropy   io.Reader
	root      *Ref
	done      chan struct{}
	clockSkew atomic.Int64 // set only by a simulation

	mu    sync.Mutex
	cells map[*cell]struct{}
}

// scheduler gives cells their turns: on goroutines, or by seed.
type scheduler interface {
	now() time.Time
	start(*cell)
	notify(*cell)
	observe(*cell, Message)
}

// NewSystem starts an empty system in real time.
func NewSystem(options Options) *System {
	return newSystem(options, newProto(), goroutines{}, rand.Reader)
}

var discard = slog.New(slog.DiscardHandler)

func newProto() *actor.ActorSystem {
	proto := actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return discard }))
	// The registry picks a bucket by int(hash) % buckets, which is negative for
	// half of all names where int has 32 bits. With one bucket it is always 0.
	// That bucket is itself a sharded map, and the other 1,023 held 2.9 MB.
	buckets := proto.ProcessRegistry.LocalPIDs
	buckets.LocalPIDs = slices.Clone(buckets.LocalPIDs[:1])
	// The stock subscribers start a goroutine for dead letters, and log their contents.
	proto.EventStream = eventstream.NewEventStream()
	return proto
}

func newSystem(options Options, proto *actor.ActorSystem, scheduler scheduler, entropy io.Reader) *System {
	s := &System{
		proto:     proto,
		scheduler: scheduler,
		log:       cmp.Or(options.Log, discard),
		tracer:    cmp.Or[trace.Tracer](options.Tracer, noop.Tracer{}),
		entropy:   entropy,
		root:      new(Ref),
		done:      make(chan struct{}),
		cells:     map[*cell]struct{}{},
	}
	s.spawn(nil, s.proto.Root, s.root, Spec{New: func() Actor { return root{} }}).release()
	return s
}

type spawnRequest struct {
	ref  *Ref
	spec Spec
}

type removeRequest struct {
	ref  *Ref
	done chan struct{}
}

// root supervises the top-level actors, and holds who waits for one to stop.
type root map[*Ref][]chan struct{}

func (r root) Receive(ctx *Context, message Message) {
	switch m := message.(type) {
	case spawnRequest:
		ctx.Spawn(m.ref, m.spec)
	case removeRequest:
		if m.ref.live() == nil {
			close(m.done)
			return
		}
		r[m.ref] = append(r[m.ref], m.done)
		m.ref.Stop()
	case ChildStopped:
		for _, done := range r[m.Child] {
			close(done)
		}
		delete(r, m.Child)
	}
}

// Remove stops a top-level actor, and waits until it and all its children have stopped, or for ctx.
func (s *System) Remove(ctx context.Context, ref *Ref) error {
	done := make(chan struct{})
	s.root.Tell(removeRequest{ref: ref, done: done})
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// rollCall is a system message, so that it passes waiting mail and is answered during a backoff.
type rollCall struct{}

// RollCall returns the paths of the actors that have not finished a turn since
// the last call, and asks all the others to take one.
func (s *System) RollCall() (stuck []string) {
	s.mu.Lock()
	cells := slices.Collect(maps.Keys(s.cells))
	s.mu.Unlock()
	for _, c := range cells {
		if c.called.Swap(true) {
			stuck = append(stuck, c.path)
		} else {
			c.mailbox.PostSystemMessage(rollCall{})
		}
	}
	slices.Sort(stuck)
	return stuck
}

// Spawn starts a top-level actor at ref, shortly. It is restarted for ever.
// Until it has started, messages to it are dropped.
func (s *System) Spawn(ref *Ref, spec Spec) { s.root.Tell(spawnRequest{ref: ref, spec: spec}) }

func (s *System) spawn(parent *cell, spawner actor.SpawnerContext, ref *Ref, spec Spec) *cell {
	c := &cell{system: s, parent: parent, spec: spec, ref: ref, wake: make(chan struct{}, 1)}
	c.mailbox.notify = func() { s.scheduler.notify(c) }
	props := actor.PropsFromProducer(func() actor.Actor { return c },
		actor.WithMailbox(func() actor.Mailbox { return &c.mailbox }))
	pid, err := spawner.SpawnNamed(props, s.proto.ProcessRegistry.NextId())
	if err != nil {
		panic(err) // Every id is new.
	}
	c.pid = pid
	if parent != nil {
		c.path = parent.path + "/" + spec.Name
		if parent.children == nil {
			parent.children = map[string]*Ref{}
		}
		parent.children[pid.Id] = ref
	}
	s.mu.Lock()
	s.cells[c] = struct{}{}
	s.mu.Unlock()
	ref.cell.Store(c)
	return c
}

func (s *System) forget(c *cell) {
	c.gone.Store(true)
	s.mu.Lock()
	delete(s.cells, c)
	s.mu.Unlock()
	if c.parent == nil {
		close(s.done)
	}
}

// Wall is the calendar time.
func (s *System) Wall() time.Time {
	return s.scheduler.now().Round(0).Add(time.Duration(s.clockSkew.Load()))
}

// Stop stops every actor, children first, and waits for that or for ctx.
// In a simulation use [Simulator.Stop].
func (s *System) Stop(ctx context.Context) error {
	s.root.Stop()
	select {
	case <-s.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Node describes one live actor.
type Node struct {
	Path      string `json:"path"`
	Mailbox   int    `json:"mailbox"`
	Restarts  int64  `json:"restarts"`
	LastPanic string `json:"lastPanic,omitempty"`
}

// Tree lists the live actors by path.
func (s *System) Tree() []Node {
	s.mu.Lock()
	defer s.mu.Unlock()
	nodes := make([]Node, 0, len(s.cells))
	for c := range s.cells {
		if c.parent == nil {
			continue
		}
		node := Node{Path: c.path, Mailbox: c.mailbox.UserMessageCount(), Restarts: c.restarts.Load()}
		if cause := c.lastPanic.Load(); cause != nil {
			node.LastPanic = *cause
		}
		nodes = append(nodes, node)
	}
	slices.SortFunc(nodes, func(a, b Node) int { return cmp.Compare(a.Path, b.Path) })
	return nodes
}
