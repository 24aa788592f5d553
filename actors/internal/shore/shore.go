// Package shore is the supervision tree that receives vessels' data:
//
//	shore
//	├── a listener, with its socket-reader, for each address
//	├── router: a sequence-tracker, with its codec, for each session
//	├── journal
//	├── an actor for each output
//	└── lookout
package shore

import (
	"errors"
	"fmt"
	"io"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Config is a shore connection, checked and resolved.
type Config struct {
	Name string
	// Listeners make each carrier's actor, given the router.
	Listeners []func(router *runtime.Ref) runtime.Spec
	// NewGates makes the dialects' gates, in the order in which they are asked.
	NewGates    func(entropy io.Reader) []pipe.Gate
	Credentials []pipe.Credential
	// AwaitsCredentials holds the listeners back until the first SetCredentials.
	AwaitsCredentials bool
	// Helpers are further children, such as a watcher of the fleet's keys. They are given the shore's address.
	Helpers []func(shore *runtime.Ref) runtime.Spec
	Outputs []Output
	// Reports is set if any output has a use for the link's own figures.
	Reports bool

	Disk         store.FS
	StateDir     string
	JournalBytes int64
	Status       *status.Shore
	Tracer       trace.Tracer // nil for none
	// Done is called, from any goroutine, when the shore has shut down or cannot start.
	Done func(error)
	// Ready, if set, is called once every listener has tried to bind, after Done if one could not.
	Ready func()
}

// Output is one reader of the journal.
type Output struct {
	// Name identifies its place in the journal, and is what it calls itself in messages.
	Name string
	Spec func(journal *runtime.Ref) runtime.Spec
	// Confirms makes vessels keep their data until this output has committed it.
	Confirms bool
	// Relays is set for a relay, which gets each delta with a stamp.
	Relays bool
}

// Shutdown asks a shore to stop receiving, let its outputs catch up, and call Done.
type Shutdown struct{}

// SetCredentials replaces a shore's keys. Sessions under a key that is gone end.
type SetCredentials []pipe.Credential

// drainPatience lets the last payloads reach the journal before it closes.
const drainPatience = 100 * time.Millisecond

// tree is the configuration and the addresses, which never change.
type tree struct {
	Config
	router, journal, lookout *runtime.Ref
	// outputs has a spare, never spawned, for answers to an output that is not known.
	outputs []runtime.Ref
}

// Spec describes the tree.
func Spec(config Config) runtime.Spec {
	t := &tree{
		Config: config, router: new(runtime.Ref), journal: new(runtime.Ref), lookout: new(runtime.Ref),
		outputs: make([]runtime.Ref, len(config.Outputs)+1),
	}
	kept := &lasting{credentials: config.Credentials, watchlist: &watchlist{byName: map[string]*watched{}}}
	return runtime.Spec{Name: "shore:" + config.Name, OnPanic: runtime.Retry, New: func() runtime.Actor { return &supervisor{tree: t, lasting: kept} }}
}

// lasting outlives a restart of the whole tree.
type lasting struct {
	credentials []pipe.Credential
	watchlist   *watchlist
	stopping    bool
	// keyed is set by the first SetCredentials.
	keyed bool
}

type supervisor struct {
	*tree
	*lasting
	book *book
}

func (s *supervisor) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		s.start(ctx, m.Restarted)
	case SetCredentials:
		s.credentials = m
		s.router.Tell(m)
		if s.AwaitsCredentials && !s.keyed {
			s.listen(ctx)
		}
		s.keyed = true
	case Shutdown:
		s.stopping = true
		s.router.Tell(m)
		ctx.WakeAt(ctx.Now().Add(drainPatience))
	case runtime.Tick:
		s.journal.Tell(Shutdown{})
	case runtime.Stopped:
		if s.book != nil {
			if err := s.book.close(); err != nil {
				ctx.Log().Error("cannot close the journal", "error", err)
			}
		}
	}
}

func (s *supervisor) start(ctx *runtime.Context, restarted bool) {
	var err error
	if s.book, err = openBook(s.Config, ctx.Entropy(), ctx.Log()); err != nil {
		if restarted && !errors.Is(err, store.ErrVersion) {
			panic(err) // It opened before, so the fault may pass.
		}
		s.Done(fmt.Errorf("cannot open the journal: %w", err))
		return
	}
	if s.stopping {
		ctx.Self().Tell(Shutdown{})
	}
	t, book, watchlist := s.tree, s.book, s.watchlist
	roster := &roster{credentials: s.credentials, listening: map[string]error{}}
	ctx.Spawn(s.journal, runtime.Spec{Name: "journal", OnPanic: runtime.Retry, New: func() runtime.Actor { return &journal{tree: t, book: book} }})
	ctx.Spawn(s.router, runtime.Spec{Name: "router", OnPanic: runtime.Retry, Isolated: true, New: func() runtime.Actor { return &router{tree: t, roster: roster} }})
	ctx.Spawn(s.lookout, runtime.Spec{Name: "lookout", Isolated: true, New: func() runtime.Actor { return &lookout{t, watchlist} }})
	spawnIsolated := func(ref *runtime.Ref, spec runtime.Spec) {
		spec.Isolated = true
		ctx.Spawn(ref, spec)
	}
	for i, output := range s.Outputs {
		spawnIsolated(&s.outputs[i], output.Spec(s.journal))
	}
	if s.keyed || !s.AwaitsCredentials {
		s.listen(ctx)
	}
	for _, helper := range s.Helpers {
		spawnIsolated(new(runtime.Ref), helper(ctx.Self()))
	}
}

func (s *supervisor) listen(ctx *runtime.Context) {
	for _, listener := range s.Listeners {
		spec := listener(s.router)
		spec.Isolated = true
		ctx.Spawn(new(runtime.Ref), spec)
	}
}
