package actors

import (
	"sync"

	"github.com/edgelinkd/edgelinkd/runtime"
)

// connection is what a vessel and a shore have in common: a tree that runs until it is done.
type connection struct {
	ref      *runtime.Ref
	spec     runtime.Spec
	shutdown runtime.Message
	outcome  *outcome
}

type outcome struct {
	once sync.Once
	done chan struct{}
	err  error
	// ready is closed once the connection can take data in.
	ready     chan struct{}
	readyOnce sync.Once
}

func newConnection(shutdown runtime.Message) connection {
	return connection{ref: new(runtime.Ref), shutdown: shutdown, outcome: &outcome{done: make(chan struct{}), ready: make(chan struct{})}}
}

// Start spawns the connection's tree.
func (c *connection) Start(system *runtime.System) { system.Spawn(c.ref, c.spec) }

// Shutdown asks the connection to save its state and finish. It may be called again.
func (c *connection) Shutdown() { c.ref.Tell(c.shutdown) }

// Done is closed when the connection has finished: after Shutdown, at the end of
// its input, or because it could not start.
func (c *connection) Done() <-chan struct{} { return c.outcome.done }

// Err says why the connection finished, once it has.
func (c *connection) Err() error { return c.outcome.err }

func (c *connection) begin() { c.outcome.readyOnce.Do(func() { close(c.outcome.ready) }) }

// awaitStart returns nil once a connection runs, or why it could not start.
func (c *connection) awaitStart() error {
	select {
	case <-c.outcome.ready:
	case <-c.outcome.done:
	}
	_, err := c.result()
	return err
}

// result does not wait.
func (c *connection) result() (finished bool, err error) {
	select {
	case <-c.outcome.done:
		return true, c.outcome.err
	default:
		return false, nil
	}
}

func (c *connection) finish(err error) {
	c.outcome.once.Do(func() {
		c.outcome.err = err
		close(c.outcome.done)
	})
}
