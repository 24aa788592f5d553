package vessel

import (
	"bytes"

	"github.com/edgelinkd/edgelinkd/actors/internal/relay"
	"github.com/edgelinkd/edgelinkd/actors/internal/report"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/thin"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// observerQueue is how many batches an observer may fall behind before it misses some.
const observerQueue = 32

// selector decides what is sent, and what is urgent.
type selector struct {
	*tree
	*selection
}

// selection outlives the selector's restarts, since the filter holds final values that are not yet spooled.
type selection struct {
	self   string
	fixed  bool // the user gave self, so the input does not
	filter *thin.Filter
	alarms alarmWatch
}

func (s *selector) Receive(ctx *runtime.Context, message runtime.Message) {
	now := ctx.Now()
	switch m := message.(type) {
	case messages.Self:
		if err := CheckSelf(m.Context); err != nil {
			ctx.Complain("the input's own context is unusable", "error", err)
		} else if !s.fixed && m.Context != s.self {
			s.self = m.Context
			s.filter.SetSelf(s.self)
			s.spool.Tell(m)
		}
	case messages.Deltas:
		deltas := s.normalise(m.Deltas)
		for i := range s.observers {
			s.observers[i].Offer(messages.Observed{Self: s.self, Deltas: deltas}, observerQueue)
		}
		items := make([]thin.Item, 0, len(deltas))
		for _, d := range deltas {
			items = s.filter.Apply(now, items, thin.Item{Delta: d})
		}
		s.pass(items, stamps{read: runtime.Earliest(m.ReadAt, now), selected: ctx.Now()}, true)
	case messages.Barrier:
		s.spool.Tell(m)
	case runtime.Tick:
		s.pass(s.filter.Due(now, nil), stamps{read: now, selected: now}, false)
	case messages.InputEnded:
		s.pass(s.filter.Drain(nil), stamps{read: now, selected: now}, false)
		s.spool.Tell(m)
	}
	ctx.WakeAt(s.filter.Deadline())
}

// normalise gives each delta a context that means the same ashore, and takes out our own reports.
func (s *selector) normalise(deltas []delta.Delta) []delta.Delta {
	kept := make([]delta.Delta, 0, len(deltas))
	for _, d := range deltas {
		if context := d.Context(); len(context) == 0 || string(context) == "vessels.self" {
			d = d.WithContext(s.self)
		}
		if d, left := d.Rewrite(func(v delta.Value) ([]byte, bool) { return nil, !report.Ours(v) }); left {
			kept = append(kept, d)
		}
	}
	return kept
}

func (s *selector) pass(items []thin.Item, stamps stamps, credited bool) {
	if len(items) == 0 && !credited {
		return
	}
	entries := make([]entry, len(items))
	for i, item := range items {
		entries[i] = entry{delta: item.Delta, urgent: !relay.IsOld(item.Delta) && s.alarms.urgent(item.Delta)}
	}
	s.spool.Tell(selected{entries: entries, stamps: stamps, credited: credited})
	if counts := s.filter.Counts(); counts != (thin.Counts{}) {
		s.Status.Sending.Update(func(figures *status.Sending) {
			figures.Thinned = map[string]uint64{
				"context": counts.Context, "path": counts.Path, "sentence": counts.Sentence,
				"interval": counts.Interval, "deadband": counts.Deadband, "rounded": counts.Rounded,
			}
		})
	}
}

func isNotification(path []byte) bool { return bytes.HasPrefix(path, []byte("notifications.")) }
