package signalkio

import (
	"bytes"
	"encoding/json"
	"hash/maphash"
	"sync"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// maxRecent values are remembered for their live echo: minutes of a busy boat's.
	maxRecent = 1 << 15
	// maxStreams latest values are remembered for the server's cache, which
	// replays them to each new connection. That is about a full table.
	maxStreams = 1 << 16
)

// Echoes keeps an input from sending back what an output wrote to the same
// server. Make one for each [signalk.ServerName] with new, and give it to all
// that server's inputs and outputs before any starts. It is the one thing that
// actors share: an echo can arrive before any message about it would.
//
// A server marks nothing, splits deltas, restamps them and adds to
// notifications. So values are remembered singly, by context, path, source and
// meaning.
type Echoes struct {
	mu   sync.Mutex
	seed maphash.Seed
	// inputs counts those that ask; without any, nothing need be remembered.
	inputs int
	// loading counts the outputs that have yet to say what earlier runs wrote.
	loading int
	remotes ageing[struct{}]
	recent  ageing[struct{}]
	// latest maps each stream to its last value.
	latest ageing[uint64]
}

// ageing is a map that keeps at least the last limit keys set, and at most twice as many.
type ageing[V any] struct{ young, old map[uint64]V }

func (a *ageing[V]) set(key uint64, value V, limit int) {
	if a.young == nil || len(a.young) >= limit {
		a.young, a.old = map[uint64]V{}, a.young
	}
	a.young[key] = value
}

func (a *ageing[V]) get(key uint64) (V, bool) {
	if value, ok := a.young[key]; ok {
		return value, true
	}
	value, ok := a.old[key]
	return value, ok
}

// with runs f under the lock. A nil Echoes does nothing.
func (e *Echoes) with(f func()) {
	if e == nil {
		return
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.seed == (maphash.Seed{}) {
		e.seed = maphash.MakeSeed()
	}
	f()
}

func (e *Echoes) addInput() { e.with(func() { e.inputs++ }) }

// addOutput holds inputs back until loaded is called, which may be more than once.
func (e *Echoes) addOutput() (loaded func()) {
	e.with(func() { e.loading++ })
	return sync.OnceFunc(func() { e.with(func() { e.loading-- }) })
}

func (e *Echoes) ready() bool {
	ready := true
	e.with(func() { ready = e.loading == 0 })
	return ready
}

func (e *Echoes) wanted() (wanted bool) {
	e.with(func() { wanted = e.inputs > 0 })
	return wanted
}

// addRemote names a vessel whose own data the output writes.
func (e *Echoes) addRemote(context string) {
	e.with(func() { e.remotes.set(e.hash([]byte(context)), struct{}{}, maxSenders) })
}

func (e *Echoes) hash(fields ...[]byte) uint64 {
	var h maphash.Hash
	h.SetSeed(e.seed)
	for _, field := range fields {
		_, _ = h.Write(field)
		_ = h.WriteByte(0)
	}
	return h.Sum64()
}

// keys names a value's stream, and the value within it.
func (e *Echoes) keys(context []byte, v delta.Value, source, meaning []byte) (stream, value uint64) {
	value = e.hash(context, v.Path, source, meaning)
	if len(v.Path) == 0 {
		return value, value // Fragments do not replace one another.
	}
	return e.hash(context, v.Path, source), value
}

// remember notes a frame, before it is written.
func (e *Echoes) remember(text []byte) {
	if !e.wanted() {
		return
	}
	d, _ := delta.Parse(text) // An input refuses what does not parse.
	for v := range d.Values() {
		meaning := meaningOf(v)
		e.with(func() {
			// The server makes up metadata for any path that has a value, so that is an echo too.
			e.latest.set(e.hash(d.Context(), v.Path), 0, maxStreams)
			if !v.Meta {
				stream, value := e.keys(d.Context(), v, v.Source, meaning)
				e.latest.set(stream, value, maxStreams)
				e.recent.set(value, struct{}{}, maxRecent)
			}
		})
	}
}

// strip takes the echoes out of a delta, and is false if nothing is left.
// Outputs never write to the server's own vessel, so that passes untouched.
func (e *Echoes) strip(d delta.Delta, serverSelf string) (delta.Delta, bool) {
	context, left := d.Context(), true
	if string(context) == serverSelf {
		return d, true
	}
	e.with(func() {
		if _, remote := e.remotes.get(e.hash(context)); remote {
			left = false
		} else if e.latest.young != nil {
			d, left = d.Rewrite(func(v delta.Value) ([]byte, bool) { return nil, !e.isEcho(context, v) })
		}
	})
	return d, left
}

func (e *Echoes) isEcho(context []byte, v delta.Value) bool {
	if _, written := e.latest.get(e.hash(context, v.Path)); !written || v.Meta {
		return written
	}
	meaning := meaningOf(v)
	// A value that was written with no source comes back with one of the server's choosing.
	for _, source := range [][]byte{v.Source, nil} {
		stream, value := e.keys(context, v, source, meaning)
		latest, _ := e.latest.get(stream)
		if _, recent := e.recent.get(value); recent || latest == value {
			return true
		}
	}
	return false
}

// meaningOf is a value's text, in a form that a server's handling does not change.
func meaningOf(v delta.Value) []byte {
	var value any
	if v.Meta || json.Unmarshal(v.JSON, &value) != nil {
		return v.JSON
	}
	if bytes.HasPrefix(v.Path, []byte("notifications")) {
		// The server adds an id and a status, changes the method, and turns null into "normal".
		fields, _ := value.(map[string]any)
		if value == nil || fields["state"] == "normal" {
			return []byte("normal")
		}
		value = []any{fields["state"], fields["message"]}
	}
	if number, ok := value.(float64); ok && number == 0 {
		value = 0 // JavaScript writes -0 as 0.
	}
	text, _ := json.Marshal(value) // it was JSON
	return text
}
