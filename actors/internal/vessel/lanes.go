package vessel

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/relay"
	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/thin"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// Every unconfirmed delta is in exactly one place:
//
//	alarms ──────────────────────────────┐
//	live ────────────────────────────────┼─► the session
//	  │ too old, or too many             │
//	backlog (offsets; the spool has the text) ─┘
//	  └─► snapshot: the newest of each path, taken back out to lead the live lane
//
// A preview is a copy: its original stays in the backlog.
const (
	// Live data that has waited this much longer than its interval is no longer live.
	staleAfter = 4 * time.Second
	// Above holdBytes of live data the input is slowed, if there is a link; above maxQueuedBytes the data becomes backlog.
	holdBytes, maxQueuedBytes = 2 * messages.MaxBatchText, 3 << 20
	// Sending out of order splits the backlog into ranges, which both ends must
	// remember. Past this many, what goes ahead goes as previews.
	maxBacklogRanges = 16384
)

// queue is entries that wait for the codec, oldest first.
type queue struct {
	entries []entry
	bytes   int
	preview bool
}

func (q *queue) push(e entry) {
	q.entries, q.bytes = append(q.entries, e), q.bytes+len(e.delta.JSON())
}

func (q *queue) pushPreviews(items []thin.Item, at *stamps) {
	for _, item := range items {
		q.preview = true
		q.push(entry{delta: item.Delta, offset: item.Tag, at: at})
	}
}

// take removes one batch.
func (q *queue) take(lane messages.Lane) pipe.Batch {
	count, size := 0, 0
	for ; count < len(q.entries) && size < messages.MaxBatchText; count++ {
		size += len(q.entries[count].delta.JSON())
	}
	batch := batchOf(lane, q.entries[:count])
	batch.Preview = q.preview
	left := copy(q.entries, q.entries[count:])
	clear(q.entries[left:])
	q.entries, q.bytes = q.entries[:left], q.bytes-size
	return batch
}

// lanes is the batcher's state machine: it sorts deltas into lanes and says when a batch is due.
type lanes struct {
	interval time.Duration
	// inOrder keeps to spool order: no lane overtakes, and an alarm only hurries what is before it.
	inOrder bool
	// thinner is set while live data goes over a link that carries only previews.
	thinner *thin.Filter
	// previewed is the newest offset in a snapshot of previews; the next need not repeat those.
	previewed uint64

	alarms, snapshot, live queue
	backlog                spans.Set
	latest                 latest
	needsSnapshot          bool
	hurried                bool // live holds an alarm, or follows a snapshot
	parser                 delta.Parser
}

func (l *lanes) add(now time.Time, entries []entry) {
	for _, e := range entries {
		l.latest.note(e)
		switch {
		case relay.IsOld(e.delta) && !l.inOrder:
			l.backlog.Add(single(e.offset))
		case e.urgent && !l.inOrder:
			l.overtake(&l.alarms, e)
		case l.thinner != nil:
			l.backlog.Add(single(e.offset))
			l.live.pushPreviews(l.thinner.Apply(now, nil, thin.Item{Delta: e.delta, Tag: e.offset}), e.at)
		default:
			l.overtake(&l.live, e)
		}
		l.hurried = l.hurried || e.urgent && l.inOrder
	}
	if l.alarms.bytes > maxQueuedBytes {
		l.demote(&l.alarms)
	}
	if l.live.bytes > maxQueuedBytes {
		l.demote(&l.live)
	}
}

// overtake queues an entry ahead of the backlog.
func (l *lanes) overtake(q *queue, e entry) {
	if len(q.entries) == 0 {
		q.preview = len(l.backlog) >= maxBacklogRanges && !l.inOrder
	}
	if q.preview {
		l.backlog.Add(single(e.offset))
	} else {
		l.backlog.Remove(single(e.offset))
	}
	q.push(e)
}

func single(offset uint64) messages.Range { return messages.Range{First: offset, End: offset + 1} }

// demote turns a queue into backlog.
func (l *lanes) demote(q *queue) {
	if !q.preview {
		for _, e := range q.entries {
			l.backlog.Add(single(e.offset))
		}
	}
	l.needsSnapshot = l.needsSnapshot || len(q.entries) > 0
	*q = queue{}
}

// setThinner switches to previews of live data, or with nil back to the data itself.
func (l *lanes) setThinner(thinner *thin.Filter) {
	l.demote(&l.snapshot)
	l.demote(&l.live)
	l.thinner, l.previewed, l.needsSnapshot = thinner, 0, true
}

// resume starts a session: all that is unconfirmed and not queued is backlog again.
func (l *lanes) resume(now time.Time, inOrder bool, unconfirmed spans.Set, alarms []store.Record) {
	waiting := l.alarms.entries
	l.alarms, l.snapshot = queue{}, queue{}
	l.backlog, l.inOrder, l.previewed, l.needsSnapshot = unconfirmed, inOrder, 0, true
	for _, e := range l.live.entries {
		if !l.live.preview {
			l.backlog.Remove(single(e.offset))
		}
	}
	if !inOrder {
		// The spool gives only the oldest, and the newest matter most.
		var last uint64
		for _, e := range append(l.parse(alarms), waiting...) {
			if e.offset > last && l.backlog.Has(e.offset) {
				e.at, last = stampedAt(now), e.offset
				l.overtake(&l.alarms, e)
			}
		}
	} else if last := len(l.backlog) - 1; last >= 0 && len(l.live.entries) > 0 && l.backlog[last].End > l.live.entries[0].offset {
		l.demote(&l.live) // It was queued while alarms could overtake.
	}
}

// parse returns the records that are in the backlog.
func (l *lanes) parse(records []store.Record) []entry {
	entries := make([]entry, 0, len(records))
	for _, record := range records {
		if !l.backlog.Has(record.Number) {
			continue
		}
		// The spool holds only what has been parsed before, under a checksum.
		if d, err := l.parser.Parse(record.Data); err == nil {
			entries = append(entries, entry{delta: d, offset: record.Number})
		}
	}
	return entries
}

// recall learns the latest values from the end of the spool.
func (l *lanes) recall(records []store.Record) {
	for _, record := range records {
		if d, err := l.parser.Parse(record.Data); err == nil {
			l.latest.note(entry{delta: d, offset: record.Number})
		}
	}
	l.needsSnapshot = true
}

// age does what time alone calls for, and returns when it next will.
func (l *lanes) age(now time.Time) time.Time {
	var wake time.Time
	if l.thinner != nil {
		l.live.pushPreviews(l.thinner.Due(now, nil), stampedAt(now))
		wake = l.thinner.Deadline()
	}
	if len(l.live.entries) == 0 {
		return wake
	}
	staleAt := l.live.entries[0].at.spooled.Add(l.interval + staleAfter)
	if now.Before(staleAt) {
		return runtime.Earliest(wake, staleAt)
	}
	l.demote(&l.live)
	return wake
}

// nextLive returns the queue from which a live batch is due, or else when one will be.
func (l *lanes) nextLive(now time.Time, flush bool) (*queue, time.Time) {
	if l.needsSnapshot && len(l.snapshot.entries) == 0 {
		l.takeSnapshot(now)
	}
	if len(l.snapshot.entries) > 0 {
		return &l.snapshot, time.Time{}
	}
	if len(l.live.entries) == 0 {
		l.hurried = false
		return nil, time.Time{}
	}
	if due := l.live.entries[0].at.spooled.Add(l.interval); now.Before(due) && !flush && !l.hurried && l.live.bytes < messages.MaxBatchText {
		return nil, due
	}
	return &l.live, time.Time{}
}

// takeSnapshot lets the latest value of every path in the backlog lead the live lane.
func (l *lanes) takeSnapshot(now time.Time) {
	if l.inOrder || len(l.backlog) == 0 {
		l.needsSnapshot = false
		return
	}
	samples := l.latest.oldestFirst()
	if len(l.live.entries) > 0 && !l.live.preview {
		// An alarm that the spool failed to read back may be newer than live data, which would then follow it.
		head := l.live.entries[0].offset
		if slices.ContainsFunc(samples, func(s *sample) bool { return s.offset > head && l.backlog.Has(s.offset) }) {
			l.demote(&l.live)
		}
	}
	l.needsSnapshot, l.hurried = false, true
	at, from := stampedAt(now), uint64(0)
	if l.thinner != nil {
		// The snapshot holds the newest of what the filter held or passed, and must not come before it.
		l.live, l.thinner, l.snapshot.preview, from = queue{}, l.thinner.Fresh(), true, l.previewed
	}
	for _, s := range samples {
		if s.offset <= from || !l.backlog.Has(s.offset) {
			continue
		}
		switch d, err := l.parser.Parse(s.text); {
		case err != nil:
		case l.thinner == nil:
			l.overtake(&l.snapshot, entry{delta: d, offset: s.offset, at: at})
		default:
			l.previewed = s.offset
			l.snapshot.pushPreviews(l.thinner.Apply(now, nil, thin.Item{Delta: d, Tag: s.offset}), at)
		}
	}
}

// backlogBatch takes what the spool has read out of the backlog.
func (l *lanes) backlogBatch(read backlogRead) pipe.Batch {
	batch := batchOf(messages.Backlog, l.parse(read.records))
	l.backlog.RemoveAll(read.covered)
	return batch
}

func batchOf(lane messages.Lane, entries []entry) pipe.Batch {
	batch := pipe.Batch{Lane: lane, Deltas: make([]delta.Delta, len(entries))}
	for i, e := range entries {
		batch.Deltas[i], batch.Offsets = e.delta, spans.Extend(batch.Offsets, e.offset)
	}
	return batch
}
