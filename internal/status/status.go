// Package status is where actors post their figures for people to see.
//
// Actors only write here and never decide anything by it, so it is not shared
// state, and the counters outlive an actor's restart. A figure that is not
// known is a nil pointer, which is null in JSON.
package status

import (
	"math"
	"sync"
	"time"
)

// Cell guards one group of figures. Its zero value is ready.
// Writers replace a slice, map or pointer in it, and never change one in place,
// so that a copy can be read without the lock.
type Cell[T any] struct {
	mu    sync.Mutex
	value T
}

// Update changes the figures.
func (c *Cell[T]) Update(change func(*T)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	change(&c.value)
}

// Load copies the figures.
func (c *Cell[T]) Load() T {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.value
}

// Endpoint is an input or an output.
type Endpoint struct {
	// Name is a path or URL, without credentials.
	Name string `json:"name"`
	// Ready is true while data can flow.
	Ready bool `json:"ready"`
	// Problem says why not, and what to do about it.
	Problem string `json:"problem,omitempty"`
	// Deltas counts those read or written.
	Deltas uint64 `json:"deltas"`
	// Refused counts bad input, or deltas that an output must not write.
	Refused     uint64 `json:"refused"`
	LastRefusal string `json:"lastRefusal,omitempty"`
	// Skipped counts echoes kept out of an input, or superseded deltas kept from an output.
	Skipped uint64 `json:"skipped"`
	// Dropped counts deltas lost to a full buffer.
	Dropped uint64 `json:"dropped"`
	// Behind counts the batches that the journal holds for an output; Missed,
	// those that it lost before the output had them.
	Behind uint64 `json:"behind"`
	Missed uint64 `json:"missed"`
}

// Store is the spool or the journal.
type Store struct {
	Bytes    int64 `json:"bytes"`
	MaxBytes int64 `json:"maxBytes"`
	// Problem is the current disk fault, if any.
	Problem string `json:"problem,omitempty"`
}

// Milliseconds makes a known figure of a duration.
func Milliseconds(d time.Duration) *float64 { return new(float64(d.Microseconds()) / 1000) }

// Quality scores a link from 0 to 100, weighing its round trip 40% and its loss 60%,
// as Edge Link does. The round trip scores nothing at twice its limit, or at 1 s if that is more.
func Quality(rtt, limit time.Duration, loss float64) float64 {
	speed := max(1-rtt.Seconds()/max(2*limit.Seconds(), 1), 0)
	return math.Round(40*speed + 60*(1-loss))
}
