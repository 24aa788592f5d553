package runtime

import (
	"cmp"
	"context"
	"crypto/rand"
	"io"
	"log/slog"
	"slices"
	"strconv"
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
	spawned   atomic.Uint64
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
	return newSystem(options, goroutines{}, rand.Reader)
}

func newSystem(options Options, scheduler scheduler, entropy io.Reader) *System {
	discard := slog.New(slog.DiscardHandler)
	s := &System{
		proto:     actor.NewActorSystem(actor.WithLoggerFactory(func(*actor.ActorSystem) *slog.Logger { return discard })),
		scheduler: scheduler,
		log:       cmp.Or(options.Log, discard),
		tracer:    cmp.Or[trace.Tracer](options.Tracer, noop.Tracer{}),
		entropy:   entropy,
		root:      new(Ref),
		done:      make(chan struct{}),
		cells:     map[*cell]struct{}{},
	}
	// The registry picks a bucket by int(hash) % buckets, which is negative for
	// half of all names where int has 32 bits. With one bucket it is always 0.
	// That bucket is itself a sharded map, and the other 1,023 held 2.9 MB.
	buckets := s.proto.ProcessRegistry.LocalPIDs
	buckets.LocalPIDs = slices.Clone(buckets.LocalPIDs[:1])
	// The stock subscribers start a goroutine for dead letters, and log their contents.
	s.proto.EventStream = eventstream.NewEventStream()

	s.spawn(nil, s.proto.Root, s.root, Spec{New: func() Actor { return Func(receiveAtRoot) }}).release()
	return s
}

type spawnRequest struct {
	ref  *Ref
	spec Spec
}

func receiveAtRoot(ctx *Context, message Message) {
	if request, ok := message.(spawnRequest); ok {
		ctx.Spawn(request.ref, request.spec)
	}
}

// Spawn starts a top-level actor at ref, shortly. It is restarted for ever.
// Until it has started, messages to it are dropped.
func (s *System) Spawn(ref *Ref, spec Spec) { s.root.Tell(spawnRequest{ref: ref, spec: spec}) }

func (s *System) spawn(parent *cell, spawner actor.SpawnerContext, ref *Ref, spec Spec) *cell {
	c := &cell{system: s, parent: parent, spec: spec, ref: ref, wake: make(chan struct{}, 1)}
	c.mailbox.notify = func() { s.scheduler.notify(c) }
	props := actor.PropsFromProducer(func() actor.Actor { return c },
		actor.WithMailbox(func() actor.Mailbox { return &c.mailbox }))
	pid, err := spawner.SpawnNamed(props, strconv.FormatUint(s.spawned.Add(1), 10))
	if err != nil {
		panic(err) // The number makes every name new.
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
