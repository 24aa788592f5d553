package vessel

import (
	"bytes"
	"slices"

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

// suspiciousDrops is more values than AIS targets give before the vessel says anything of itself.
const suspiciousDrops = 500

// selector decides what is sent, and what is urgent.
type selector struct {
	*tree
	*selection
	items []thin.Item // scratch
}

// selection outlives the selector's restarts, since the filter holds final values that are not yet spooled.
type selection struct {
	self   string
	fixed  bool // the user gave self, so the input does not
	filter *thin.Filter
	alarms alarmWatch
	// selfSeen is set once a delta has had the vessel's own context.
	selfSeen bool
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
		} else if m.Context != s.self {
			ctx.Complain("the input's own context is not the one given as self; its deltas keep theirs", "input", m.Context, "self", s.self)
		}
	case messages.Deltas:
		deltas := s.normalise(m.Deltas)
		for i := range s.observers {
			s.observers[i].Offer(messages.Observed{Self: s.self, Deltas: deltas}, observerQueue)
		}
		items := s.items[:0]
		for _, d := range deltas {
			items = s.filter.Apply(now, items, thin.Item{Delta: d})
		}
		if !s.selfSeen {
			s.lookForSelf(ctx, deltas)
		}
		s.pass(items, &stamps{read: runtime.Earliest(m.ReadAt, now), selected: ctx.Clock()}, true)
		clear(items)
		s.items = items
	case messages.Barrier:
		s.spool.Tell(m)
	case runtime.Tick:
		s.pass(s.filter.Due(now, nil), stampedAt(now), false)
	case messages.InputEnded:
		s.pass(s.filter.Drain(nil), stampedAt(now), false)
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

// lookForSelf warns if rules that keep the vessel's own data may be dropping it as another's.
func (s *selector) lookForSelf(ctx *runtime.Context, deltas []delta.Delta) {
	s.selfSeen = slices.ContainsFunc(deltas, func(d delta.Delta) bool { return string(d.Context()) == s.self })
	if !s.selfSeen && s.filter.Counts().Context >= suspiciousDrops {
		ctx.Complain("selection rules are dropping values by context, and none has had the vessel's own; is --self right?", "self", s.self)
	}
}

func (s *selector) pass(items []thin.Item, at *stamps, credited bool) {
	if len(items) == 0 && !credited {
		return
	}
	entries := make([]entry, len(items))
	for i, item := range items {
		entries[i] = entry{delta: item.Delta, at: at, urgent: !relay.IsOld(item.Delta) && s.alarms.urgent(item.Delta)}
	}
	s.spool.Tell(selected{entries: entries, at: at, credited: credited})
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
