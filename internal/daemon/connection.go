package daemon

import (
	"sync"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Vessel is a connection that sends to a shore.
type Vessel struct {
	*Connection
	Status *status.Vessel
	// SetInterval sets the time between live batches by hand. 0 returns it to the configuration.
	SetInterval func(time.Duration)
	// ForceLink makes a link the first choice for as long as it answers. "" ends that.
	ForceLink func(name string) error
}

// Shore is a connection that receives from vessels.
type Shore struct {
	*Connection
	Status *status.Shore
}

// Tree is a connection's actors.
type Tree struct {
	Ref  *runtime.Ref
	Spec runtime.Spec
	// Shutdown asks it to save its state and finish. Handover does too, when another is to take its place.
	Shutdown, Handover runtime.Message
}

// Connection is a tree that runs until it is done.
type Connection struct {
	// Tree is set by the assembler, and calls Begin and Finish.
	Tree Tree

	ready, done         chan struct{}
	readyOnce, doneOnce sync.Once
	err                 error
}

// NewConnection returns one that has yet to be given its Tree.
func NewConnection() *Connection {
	return &Connection{ready: make(chan struct{}), done: make(chan struct{})}
}

// Start spawns the connection's tree.
func (c *Connection) Start(system *runtime.System) { system.Spawn(c.Tree.Ref, c.Tree.Spec) }

// Shutdown asks the connection to save its state and finish. It may be called again.
func (c *Connection) Shutdown() { c.Tree.Ref.Tell(c.Tree.Shutdown) }

// Done is closed when the connection has finished: after Shutdown, at the end of
// its input, or because it could not start.
func (c *Connection) Done() <-chan struct{} { return c.done }

// Err says why the connection finished, once it has.
func (c *Connection) Err() error { return c.err }

// Begin says that the connection can take data in.
func (c *Connection) Begin() { c.readyOnce.Do(func() { close(c.ready) }) }

// Finish ends the connection. Only the first call counts.
func (c *Connection) Finish(err error) {
	c.doneOnce.Do(func() {
		c.err = err
		close(c.done)
	})
}

// awaitStart returns nil once a connection runs, or why it could not start.
func (c *Connection) awaitStart() error {
	select {
	case <-c.ready:
	case <-c.done:
	}
	_, err := c.Result()
	return err
}

// Result is Done and Err without waiting.
func (c *Connection) Result() (finished bool, err error) {
	select {
	case <-c.done:
		return true, c.err
	default:
		return false, nil
	}
}
