package signalkio

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// The journal does not answer a Fetch until it has something. Silence for
	// this long means that there is nothing; for the longer, that what should
	// be there is lost.
	emptyAfter = time.Second
	lostAfter  = 10 * time.Second
	// owedAfter is the lull in which to write another source's last value, so
	// that it is written once and not at each step through the backlog.
	owedAfter = 5 * time.Second
)

// feed decides what to write to a server on which the last arrival wins.
//
// It reads the journal into a table of latest values. Each connection begins
// with the whole table, once that is up to date, because the server may have
// restarted. After that each delivery gives frames; when the server has handled
// them the place moves.
//
// By default the frames hold only what is not superseded, and while there is no
// connection the journal is read into the table alone. With history they hold
// everything, followed by what that overwrote, and wait for a connection.
type feed struct {
	history bool
	table   *table
	parser  delta.Parser
	rounds  rounds
	// The table holds all before read. The server has had all before place.
	read, place uint64
	// upToDate is false while the table may be behind what the server was given, or the journal.
	upToDate bool
	online   bool
	// restoring is true from a connection until the table has been given out.
	restoring bool

	waiting []frame
	// writing is the frames given out, which bring the server to writingTo.
	writing   []frame
	writingTo uint64

	emptyAt, owedAt, clockAt time.Time
}

// tally is what became of a delivery's deltas, other than being written.
type tally struct {
	skipped, unreadable uint64
}

// newFeed starts with a table that holds all before read. A fresh output has never written.
func newFeed(now time.Time, history bool, t *table, read, place uint64, fresh bool) *feed {
	f := &feed{history: history, table: t, read: read, place: place, clockAt: now}
	switch {
	case fresh || history && read >= place:
		f.upToDate = true
	case read < place:
		f.emptyAt = now.Add(lostAfter)
	default:
		f.emptyAt = now.Add(emptyAfter)
	}
	return f
}

func (f *feed) connected() { f.online, f.restoring = true, true }

func (f *feed) disconnected() {
	f.online = false
	if f.waiting = slices.Concat(f.writing, f.waiting); !f.history {
		f.waiting = nil
	}
	f.writing, f.writingTo = nil, 0
}

// idle is true when no frame waits or is being written. Only then is more fetched.
func (f *feed) idle() bool { return len(f.waiting) == 0 && len(f.writing) == 0 }

func (f *feed) take(now time.Time, d messages.Delivery) tally {
	f.advance(now)
	var counts tally
	for i := range d.Batches {
		f.takeBatch(now, &d.Batches[i], &counts)
	}
	f.read, f.emptyAt = d.Next, time.Time{}
	f.upToDate = d.CaughtUp || f.history && (f.upToDate || f.read >= f.place)
	if f.history && !f.restoring && f.online {
		f.waiting = append(f.waiting, f.table.settle()...)
	}
	return counts
}

func (f *feed) takeBatch(now time.Time, b *messages.Batch, counts *tally) {
	from := f.table.senderOf(b)
	again := b.Position < f.place
	everything := f.history && !again
	writes := everything || !again && f.online && !f.restoring
	for offset, line := range b.Deltas() {
		d, err := f.parser.Parse(line)
		if err != nil {
			counts.unreadable++
			continue
		}
		r := rank{Vessel: from.Number, Epoch: from.Epoch, Offset: offset, Backlog: b.Lane == messages.Backlog}
		if spans.Set(b.Superseded).Has(offset) {
			r.Offset = 0
		}
		out := frame{context: contextOf(d, b.Self)}
		if everything || !f.table.supersededWhole(d, out.context, r) {
			out.updates = f.takeUpdates(now, from, out.context, out.context == b.Self, d, r, everything)
		}
		if writes && len(out.updates) > 0 {
			f.waiting = append(f.waiting, out)
		} else if !again {
			counts.skipped++
		}
	}
	if len(f.table.owed) > 0 && f.owedAt.IsZero() {
		f.owedAt = now.Add(owedAfter)
	}
}

func (f *feed) takeUpdates(now time.Time, from *sender, context string, own bool, d delta.Delta, r rank, everything bool) []update {
	var kept []update
	for _, u := range parseUpdates(d) {
		u.entries = slices.DeleteFunc(u.entries, func(e entry) bool {
			if !own && f.rounds.cameBefore(context, u.header, e) {
				return true
			}
			before := f.table.count
			current := f.table.take(from, context, u.header, e, r, everything)
			if changed := f.table.count != before; changed && !current {
				f.owedAt = now.Add(owedAfter)
			}
			return !current && !everything
		})
		if len(u.entries) > 0 {
			kept = append(kept, u)
		}
	}
	return kept
}

// advance moves the clocks on.
func (f *feed) advance(now time.Time) {
	seconds := now.Sub(f.clockAt) / time.Second
	f.table.clock += int64(seconds)
	f.clockAt = f.clockAt.Add(seconds * time.Second)
	if runtime.Due(f.emptyAt, now) {
		f.upToDate, f.emptyAt = true, time.Time{}
	}
}

func (f *feed) canWrite() bool {
	return f.online && len(f.writing) == 0 && (f.upToDate || !f.restoring)
}

// next gives out the frames to write now, if any. Then call handled or disconnected.
func (f *feed) next(now time.Time) []frame {
	if f.advance(now); !f.canWrite() {
		return nil
	}
	switch {
	case f.restoring:
		f.table.settle() // All of it is about to be written.
		f.waiting = append(f.waiting, f.table.current()...)
		f.restoring, f.owedAt = false, time.Time{}
	case runtime.Due(f.owedAt, now):
		f.waiting, f.owedAt = append(f.waiting, f.table.settle()...), time.Time{}
	}
	f.writing, f.writingTo, f.waiting = f.waiting, f.read, nil
	if len(f.writing) == 0 {
		f.handled()
	}
	return f.writing
}

// handled says that the server has passed a barrier after the frames given out.
func (f *feed) handled() { f.writing, f.place = nil, max(f.place, f.writingTo) }

// deadline is when next should be called, if nothing happens before.
func (f *feed) deadline() time.Time {
	if f.canWrite() {
		return runtime.Earliest(f.emptyAt, f.owedAt)
	}
	return f.emptyAt
}
