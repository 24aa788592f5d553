package shore

import (
	"math"
	"slices"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/relay"
	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	cursorsEvery = time.Minute
	// tracedRecords is how far an output may be behind and still join a batch's trace.
	tracedRecords = 1024
	// maxReceipts bounds what waits for a confirming output that is down.
	maxReceipts = 1 << 16
	// At shutdown the outputs get this long to catch up, and then this long to commit.
	catchUpPatience, commitPatience = 1500 * time.Millisecond, 3 * time.Second
)

// decoded is a payload's contents, for the journal. count numbers the session's payloads from 1.
type decoded struct {
	record
	tracker *runtime.Ref
	count   uint64
}

func (d decoded) SpanContext() trace.SpanContext { return d.Span }

// progress tells a tracker how many of its payloads are written, and how many stored.
type progress struct{ written, stored uint64 }

// receipt is owed to a tracker once everything below position is stored.
type receipt struct {
	tracker         *runtime.Ref
	count, position uint64
	written         bool
}

// flush is a note to the journal itself, so that all that is in its mailbox shares one write.
type flush struct{}

// closing is how far a shutdown has come.
type closing struct {
	deadline   time.Time
	committing bool
}

// journal drops repeats, writes the rest to disk, and serves each output from its own place.
type journal struct {
	*tree
	*book
	flushing bool
	buffer   []byte
}

func (j *journal) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case decoded:
		j.append(ctx, m)
		return
	case flush, runtime.Started:
		j.flush(ctx)
	case messages.Open:
		c := j.cursor(m.Output)
		c.fetch, c.waiting = nil, nil
		j.outputs[c.index].Tell(messages.Opened{Position: c.committed.Position, State: c.committed.State})
	case messages.Fetch:
		j.cursor(m.Output).fetch = &m
	case messages.Commit:
		j.cursor(m.Output).waiting = &m
	case messages.OutputStopped:
		j.cursor(m.Output).stopped = true
	case Shutdown:
		j.closing.deadline = ctx.Now().Add(catchUpPatience)
	case runtime.Stopped:
		return
	}
	retryAt := j.serve(ctx)
	j.sync(ctx)
	j.saveCommits(ctx)
	j.sendReceipts()
	j.wrapUp(ctx)
	j.publish(ctx)
	ctx.WakeAt(runtime.Earliest(retryAt, j.syncAt, j.cursorsAt, j.closing.deadline))
}

// cursor never fails, so that an output which misnames itself cannot crash the journal.
func (j *journal) cursor(name string) *cursor {
	if i := slices.IndexFunc(j.cursors, func(c *cursor) bool { return c.Name == name }); i >= 0 {
		return j.cursors[i]
	}
	return &cursor{index: len(j.cursors)}
}

func (j *journal) append(ctx *runtime.Context, d decoded) {
	r := j.seen.novel(d.record)
	count := r.Count()
	repeats := 0
	if len(r.Lines) != len(d.Lines) {
		repeats = d.Count() - count
	}
	if count > 0 {
		j.buffer = r.append(j.buffer[:0])
		r.Position = j.log.Append(j.buffer, r.Lane == messages.Alarm)
		j.seen.add(r)
		j.end, j.checkpointIn = r.Position+1, j.checkpointIn-int64(len(r.Lines))
		if delete(j.spans, r.Position-tracedRecords); ctx.Span().IsSampled() {
			j.spans[r.Position] = ctx.Span()
		}
	}
	j.receipts = append(j.receipts, receipt{tracker: d.tracker, count: d.count, position: j.end})
	j.Status.Receiving.Update(func(s *status.Receiving) { s.Deltas, s.Repeats = s.Deltas+uint64(count), s.Repeats+uint64(repeats) })
	if !j.flushing {
		j.flushing = true
		ctx.Self().Tell(flush{})
	}
}

// flush hands the new records to the kernel. Outputs do not wait for the sync.
func (j *journal) flush(ctx *runtime.Context) {
	j.flushing = false
	_ = j.log.Flush() // The sync that follows reports a failing disk.
	first := len(j.receipts)
	for first > 0 && !j.receipts[first-1].written {
		first--
	}
	// A full journal would lose what a confirming output has yet to take, and then confirm it.
	// So past half full, credit returns only with the receipt, and the rest waits on the vessels.
	crowded := j.log.Size() > j.JournalBytes/2 && slices.ContainsFunc(j.cursors, func(c *cursor) bool { return c.Confirms })
	for i := first; i < len(j.receipts); i++ {
		if j.receipts[i].written = true; !crowded {
			j.receipts[i].tracker.Tell(progress{written: j.receipts[i].count})
		}
	}
	if len(j.receipts) > maxReceipts {
		// A tracker's latest receipt covers its earlier ones.
		latest := map[*runtime.Ref]uint64{}
		for _, r := range j.receipts {
			latest[r.tracker] = r.count
		}
		j.receipts = slices.DeleteFunc(j.receipts, func(r receipt) bool { return r.count < latest[r.tracker] })
		j.receipts = j.receipts[max(len(j.receipts)-maxReceipts/2, 0):]
	}
	if j.syncAt.IsZero() && j.log.Durable() < j.end {
		j.syncAt = ctx.Now().Add(max(pipe.SyncEvery-ctx.Now().Sub(j.syncedAt), 0))
	}
}

// serve answers the outputs that are waiting, and returns when to try again after a read error.
func (j *journal) serve(ctx *runtime.Context) (retryAt time.Time) {
	for _, c := range j.cursors {
		if c.fetch == nil || c.fetch.From >= j.end || j.flushing {
			continue
		}
		records, next, err := j.read(c.fetch.From)
		if len(records) == 0 && err != nil {
			ctx.Complain("cannot read the journal", "error", err)
			retryAt = ctx.Clock().Add(pipe.SyncEvery)
			continue
		} else if len(records) == 0 {
			next = j.end
		}
		delivery := messages.Delivery{Batches: make([]messages.Batch, 0, len(records)), Next: next, CaughtUp: next >= j.end}
		for _, r := range records {
			var looped int
			r.Span = j.spans[r.Position]
			if delivery.Batches, looped = relay.Present(delivery.Batches, r.Batch, j.log.ID(), c.Relays); looped > 0 {
				j.Status.Outputs[c.index].Update(func(e *status.Endpoint) { e.Skipped += uint64(looped) })
			}
		}
		j.countLosses(ctx)
		c.fetch, c.given = nil, next
		j.outputs[c.index].Tell(delivery)
	}
	return retryAt
}

func (j *journal) sync(ctx *runtime.Context) {
	now := ctx.Now()
	if runtime.Due(j.syncAt, now) || !j.syncAt.IsZero() && !j.closing.deadline.IsZero() && now.After(j.syncedAt) {
		j.syncAt, j.syncedAt = time.Time{}, now
		err := j.log.Sync()
		if err != nil {
			j.syncAt = now.Add(pipe.SyncEvery)
		} else if j.checkpointIn <= 0 {
			err = j.checkpoint()
		}
		problem := ""
		if err != nil {
			problem = err.Error()
			ctx.Complain("cannot write the journal; outputs that keep up still get their data", "error", err)
		}
		j.Status.Receiving.Update(func(s *status.Receiving) { s.Journal.Problem = problem })
		j.release()
	}
	if runtime.Due(j.cursorsAt, now) {
		j.cursorsAt = time.Time{}
		for _, c := range j.cursors {
			if err := c.sync(); err != nil {
				j.placeUnsaved(ctx, c, err)
			}
		}
		j.release()
	}
}

func (j *journal) saveCommits(ctx *runtime.Context) {
	for _, c := range j.cursors {
		commit := c.waiting
		if commit == nil || commit.Durable && j.log.Durable() < min(commit.Position, j.end) {
			continue
		}
		c.waiting = nil
		err := j.commit(c, *commit)
		if err != nil {
			j.placeUnsaved(ctx, c, err)
		}
		if commit.Durable {
			j.outputs[c.index].Tell(messages.Committed{Position: commit.Position, Err: err})
		}
		j.cursorsAt = runtime.Earliest(j.cursorsAt, ctx.Now().Add(cursorsEvery))
	}
}

// placeUnsaved tries again soon, since a crash before then repeats deltas.
func (j *journal) placeUnsaved(ctx *runtime.Context, c *cursor, err error) {
	ctx.Complain("cannot save an output's place", "output", c.Name, "error", err)
	j.cursorsAt = runtime.Earliest(j.cursorsAt, ctx.Clock().Add(pipe.SyncEvery))
}

// sendReceipts lets vessels free what is on disk, and with every confirming output.
func (j *journal) sendReceipts() {
	stored := j.log.Durable()
	for _, c := range j.cursors {
		if c.Confirms {
			stored = min(stored, c.committed.Position)
		}
	}
	for len(j.receipts) > 0 && j.receipts[0].written && j.receipts[0].position <= stored {
		r := j.receipts[0]
		r.tracker.Tell(progress{written: r.count, stored: r.count})
		j.receipts[0], j.receipts = receipt{}, j.receipts[1:]
	}
}

// wrapUp takes a shutdown through its steps.
func (j *journal) wrapUp(ctx *runtime.Context) {
	if j.closing.deadline.IsZero() {
		return
	}
	busy := slices.ContainsFunc(j.cursors, func(c *cursor) bool {
		if j.closing.committing {
			return !c.stopped
		}
		return c.fetch == nil
	})
	switch {
	case (busy || j.flushing) && ctx.Now().Before(j.closing.deadline):
	case j.closing.committing:
		j.closing.deadline = time.Time{}
		j.Done(nil)
	default:
		j.closing = closing{committing: true, deadline: ctx.Clock().Add(commitPatience)}
		for _, c := range j.cursors {
			j.outputs[c.index].Tell(messages.StopOutput{})
		}
	}
}

func (j *journal) countLosses(ctx *runtime.Context) {
	for _, loss := range j.log.Losses() {
		if loss.First == loss.End {
			ctx.Complain("part of the journal is unreadable, and it is not known what it held", "cause", loss.Cause)
		}
		for _, c := range j.cursors {
			if missed := loss.End - min(max(loss.First, c.given), loss.End); missed > 0 {
				ctx.Complain("the journal has lost batches that an output had not taken", "output", c.Name, "batches", missed, "cause", loss.Cause)
				j.Status.Outputs[c.index].Update(func(e *status.Endpoint) { e.Missed += missed })
			}
		}
	}
}

func (j *journal) publish(ctx *runtime.Context) {
	j.countLosses(ctx)
	held := spans.Set(j.log.Held())
	for _, c := range j.cursors {
		behind := spans.Count(held.Within(messages.Range{First: c.given, End: math.MaxUint64}))
		j.Status.Outputs[c.index].Update(func(e *status.Endpoint) { e.Behind = behind })
	}
	j.Status.Receiving.Update(func(s *status.Receiving) { s.Journal.Bytes, s.Journal.MaxBytes = j.log.Size(), j.JournalBytes })
}
