package signalkio

import (
	"strconv"
	"sync"
	"time"

	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// maxInbox is the most text that waits for the spool: about half a minute of
// the busiest boat, or a large server's whole cache.
const maxInbox = 4 << 20

// inbox stands between the socket, which is never kept waiting, and the actor.
type inbox struct {
	mu     sync.Mutex
	queue  []arrival
	size   int
	rung   bool
	recent map[string]bool // the subjects that have arrived since a refresh began; nil outside one
}

type arrival struct {
	delta delta.Delta
	at    time.Time
}

// subject is what a newer value makes stale.
func subject(d delta.Delta, v delta.Value) string {
	name := string(d.Context()) + " " + string(v.Path) + " " + strconv.FormatBool(v.Meta)
	if len(v.Path) == 0 {
		name += string(v.JSON)
	}
	return name
}

// put queues a delta, dropping the oldest if need be. It asks for the actor to
// be rung once for each time that the inbox was found empty.
func (b *inbox) put(d delta.Delta, now time.Time) (ring bool, dropped uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.recent != nil {
		for v := range d.Values() {
			b.recent[subject(d, v)] = true
		}
	}
	ring, b.rung = !b.rung, true
	return ring, b.push(d, now)
}

func (b *inbox) push(d delta.Delta, now time.Time) (dropped uint64) {
	b.queue = append(b.queue, arrival{d, now})
	for b.size += len(d.JSON()); b.size > maxInbox; dropped++ {
		b.pop()
	}
	return dropped
}

func (b *inbox) pop() delta.Delta {
	d := b.queue[0].delta
	b.queue[0], b.queue = arrival{}, b.queue[1:]
	b.size -= len(d.JSON())
	return d
}

// take returns a batch, which is empty if nothing waits.
func (b *inbox) take() (batch messages.Deltas) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.rung = len(b.queue) > 0; b.rung {
		batch.ReadAt = b.queue[0].at
	}
	for before := b.size; len(b.queue) > 0 && before-b.size < messages.MaxBatchText; {
		batch.Deltas = append(batch.Deltas, b.pop())
	}
	return batch
}

// beginRefresh starts noting what arrives. The socket's time limits bound how much that is.
func (b *inbox) beginRefresh() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.recent = map[string]bool{}
}

// endRefresh queues what is wanted of a snapshot, except where the stream has
// since brought the same or something newer. It never displaces the stream.
func (b *inbox) endRefresh(snapshot []delta.Delta, wanted messages.Refresh, now time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, whole := range snapshot {
		d, left := whole.Rewrite(func(v delta.Value) ([]byte, bool) {
			return nil, (v.Meta && wanted.Metadata || !v.Meta && wanted.Values) && !b.recent[subject(whole, v)]
		})
		if left && b.size+len(d.JSON()) <= maxInbox*3/4 {
			b.push(d, now)
		}
	}
	b.recent = nil
}
