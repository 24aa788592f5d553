package vessel

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// progressEvery is how often the record of confirmations is synced. Losing it only repeats some sending.
	progressEvery = time.Minute
	// maxHold is the longest that the batcher may hold the input up.
	maxHold = 250 * time.Millisecond
	// recallBytes of the spool's end hold the latest value of all but the rarest paths.
	recallBytes = 2 << 20
	// A recording waits for room instead of pushing its own start out of a spool this full.
	historyFullShare = 0.75
)

// spool numbers deltas and keeps them on disk until the shore has confirmed them.
type spool struct {
	*tree
	*ledger
}

func (s *spool) Receive(ctx *runtime.Context, message runtime.Message) {
	now := ctx.Now()
	switch m := message.(type) {
	case runtime.Started, attach:
		s.introduce()
	case messages.Self:
		s.self = m.Context
		s.introduce()
		s.noteProgress(ctx)
	case spoken:
		s.protocol = m
		s.noteProgress(ctx)
	case selected:
		s.append(now, m)
	case messages.Barrier:
		s.barriers, s.syncAt = append(s.barriers, m), runtime.Earliest(s.syncAt, now.Add(pipe.SyncEvery))
	case absorbed:
		s.accept(min(s.owed, 1))
	case messages.InputEnded:
		s.ended, s.syncAt = &m, now
		s.introduce()
	case recall:
		records, _ := s.log.Tail(recallBytes) // Without them there is only no snapshot.
		s.batcher.Tell(recalled{records: records, alarm: len(s.alarms()) > 0})
	case resume:
		s.batcher.Tell(resumed{session: m.session, unconfirmed: slices.Clone(s.unconfirmed), alarms: s.alarms()})
	case readBacklog:
		s.readBacklog(ctx, m)
	case confirmed:
		s.confirm(ctx, m.offsets)
	case runtime.Stopped:
		return
	}
	s.runTimers(ctx)
	s.countLosses(ctx)
	unconfirmed := spans.Count(s.unconfirmed)
	s.Status.Sending.Update(func(figures *status.Sending) {
		figures.Self, figures.Unconfirmed, figures.Spool.Bytes, figures.Spool.MaxBytes = s.self, unconfirmed, s.log.Size(), s.SpoolBytes
	})
	if s.ended != nil {
		s.root.Tell(settled{unconfirmed: unconfirmed, err: s.ended.Err})
	}
	ctx.WakeAt(runtime.Earliest(s.acceptAt, s.syncAt, s.progressAt))
}

func (s *spool) introduce() {
	s.queue.Tell(introduction{pipe.Identity{Spool: s.log.ID(), Run: s.log.RunStart(), Self: s.self}, s.protocol})
	if s.ended != nil {
		s.batcher.Tell(finishing{})
		s.queue.Tell(finishing{})
	}
}

func (s *spool) append(now time.Time, m selected) {
	first := s.log.Next()
	for i := range m.entries {
		m.entries[i].offset = s.log.Append(m.entries[i].delta.JSON(), m.entries[i].urgent)
	}
	s.unconfirmed.Add(messages.Range{First: first, End: s.log.Next()})
	m.at.spooled = now
	s.batcher.Tell(spooled(m))
	if m.credited {
		s.owed, s.acceptAt = s.owed+1, runtime.Earliest(s.acceptAt, now.Add(maxHold))
	}
	s.syncAt = runtime.Earliest(s.syncAt, now.Add(pipe.SyncEvery))
	s.Status.Sending.Update(func(figures *status.Sending) { figures.Spooled += uint64(len(m.entries)) })
}

func (s *spool) accept(batches int) {
	if s.History && len(s.unconfirmed) > 0 && float64(s.log.Size()) > historyFullShare*float64(s.SpoolBytes) {
		return
	}
	for range batches {
		s.input.Tell(messages.Accepted{})
	}
	if s.owed -= batches; s.owed == 0 {
		s.acceptAt = time.Time{}
	}
}

func (s *spool) readBacklog(ctx *runtime.Context, m readBacklog) {
	records, covered, err := s.read(m.ranges)
	if err != nil {
		ctx.Complain("cannot read the spool", "error", err)
	}
	s.countLosses(ctx)
	// What the log never had, as after a power cut, will never be confirmed.
	absent := spans.Set(slices.Clone(covered))
	var present []messages.Range
	for _, record := range records {
		present = spans.Extend(present, record.Number)
	}
	absent.RemoveAll(present)
	s.dropped(s.forget(absent...))
	s.batcher.Tell(backlogRead{session: m.session, records: records, covered: covered, err: err})
}

func (s *spool) confirm(ctx *runtime.Context, offsets []messages.Range) {
	count := s.forget(offsets...)
	s.Status.Sending.Update(func(figures *status.Sending) { figures.Confirmed += count })
	s.noteProgress(ctx)
	if len(s.unconfirmed) == 0 {
		s.log.Release(s.log.Next())
	} else {
		s.log.Release(s.unconfirmed[0].First)
	}
}

func (s *spool) noteProgress(ctx *runtime.Context) {
	if err := s.saveProgress(); err != nil {
		ctx.Complain("cannot record what the shore has confirmed", "error", err)
	}
	s.progressAt = runtime.Earliest(s.progressAt, ctx.Now().Add(progressEvery))
}

func (s *spool) runTimers(ctx *runtime.Context) {
	now := ctx.Now()
	if runtime.Due(s.acceptAt, now) {
		s.acceptAt = now.Add(maxHold)
		s.accept(s.owed)
	}
	if runtime.Due(s.syncAt, now) {
		problem := ""
		s.syncAt = time.Time{}
		if err := s.log.Sync(); err != nil {
			problem, s.syncAt = err.Error(), now.Add(pipe.SyncEvery)
			ctx.Complain("cannot write the spool; live data still flows, but an outage or restart would lose some", "error", err)
		} else {
			for _, barrier := range s.barriers {
				barrier.Stored()
			}
		}
		s.barriers = nil
		s.Status.Sending.Update(func(figures *status.Sending) { figures.Spool.Problem = problem })
	}
	if runtime.Due(s.progressAt, now) {
		s.progressAt = time.Time{}
		_ = s.slot.Sync() // The log's own sync reports a failing disk.
	}
}

func (s *spool) countLosses(ctx *runtime.Context) {
	for _, loss := range s.log.Losses() {
		if loss.First == loss.End {
			ctx.Complain("part of the spool is unreadable, and it is not known what it held", "cause", loss.Cause)
		} else if count := s.forget(loss.Span); count > 0 {
			ctx.Complain("the spool has lost deltas that the shore had not confirmed", "deltas", count, "cause", loss.Cause)
			s.dropped(count)
		}
	}
}

func (s *spool) dropped(count uint64) {
	s.Status.Sending.Update(func(figures *status.Sending) { figures.Dropped += count })
}
