package thin

import (
	"bytes"
	"container/list"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// Item is a delta and a number of the caller's. Whatever comes out of a Filter
// has the Tag of the delta that it was part of, so tags can repeat and go back.
type Item struct {
	Delta delta.Delta
	Tag   uint64
}

// Counts are the values that each kind of rule removed. A held value is counted
// only once a newer one replaces it.
type Counts struct {
	Context, Path, Sentence, Interval, Deadband uint64
	// Rounded values were sent, but changed.
	Rounded uint64
}

// Filter applies Rules to a stream of deltas. It is for one goroutine.
type Filter struct {
	rules  Rules
	limits []*limit
	idle   bool // there are no rules
	self   string
	counts Counts
	now    time.Time

	plans    map[string]plan
	streams  map[string]*stream
	heard    list.List // the streams, least lately heard first
	queue    queue
	size     int // against maxState
	arrivals uint64

	// Scratch space for the delta in hand.
	copied   *heldDelta
	verdicts []verdict
	key      []byte
	numbers  numbers
}

// verdict is what becomes of one value now.
type verdict struct {
	keep    bool
	rounded []byte
}

// New makes a filter for rules that Validate accepts. They must not change afterwards.
func New(rules Rules) *Filter {
	f := &Filter{rules: rules.withPreset(), plans: map[string]plan{}, streams: map[string]*stream{}}
	for _, l := range f.rules.Limits {
		f.limits = append(f.limits, newLimit(l))
	}
	f.idle = len(f.limits) == 0
	for _, l := range []List{f.rules.Contexts, f.rules.Paths, f.rules.Sentences} {
		f.idle = f.idle && len(l.Allow)+len(l.Deny) == 0
	}
	return f
}

// Fresh makes a filter with the same rules and own context, and no history.
func (f *Filter) Fresh() *Filter {
	fresh := New(f.rules)
	fresh.self = f.self
	return fresh
}

// SetSelf gives the context that "self" stands for, beside "vessels.self" and none.
func (f *Filter) SetSelf(context string) { f.self = context }

// Counts returns the totals so far.
func (f *Filter) Counts() Counts { return f.counts }

// Apply appends what may be sent of a delta now, and any held values that no longer fit in memory.
func (f *Filter) Apply(now time.Time, dst []Item, in Item) []Item {
	if f.idle {
		return append(dst, in)
	}
	f.now, f.verdicts = now, f.verdicts[:0]
	refusal := f.refusal(in.Delta)
	kept, changed := false, false
	for v := range in.Delta.Values() {
		verdict := f.judge(in, v, refusal)
		f.verdicts = append(f.verdicts, verdict)
		kept, changed = kept || verdict.keep, changed || !verdict.keep || verdict.rounded != nil
	}
	f.copied = nil
	switch {
	case kept && changed:
		rest := f.verdicts
		in.Delta, _ = in.Delta.Rewrite(func(delta.Value) ([]byte, bool) {
			verdict := rest[0]
			rest = rest[1:]
			return verdict.rounded, verdict.keep
		})
		clear(f.verdicts)
		dst = append(dst, in)
	case kept || len(f.verdicts) == 0 && refusal == nil:
		dst = append(dst, in)
	}
	return f.trim(dst)
}

// refusal returns the counter of the list that refuses a whole delta, if one does.
func (f *Filter) refusal(d delta.Delta) *uint64 {
	context, sentence := d.Context(), d.Sentence()
	if !f.rules.Contexts.passes(func(pattern string) bool { return f.matchContext(pattern, context) }) {
		return &f.counts.Context
	}
	if len(sentence) > 0 && !f.rules.Sentences.passes(func(pattern string) bool { return match(pattern, sentence) }) {
		return &f.counts.Sentence
	}
	return nil
}

func (f *Filter) judge(in Item, v delta.Value, refusal *uint64) verdict {
	p := f.planFor(v.Path)
	switch {
	case refusal != nil && !p.notification:
		*refusal++
		return verdict{}
	case p.denied:
		f.counts.Path++
		return verdict{}
	}
	l := f.limitFor(p, in.Delta.Context())
	if l == nil || v.Meta {
		return verdict{keep: true}
	}
	rounded := f.round(l, &v)
	if l.window > 0 && !f.admit(l, in, v) {
		return verdict{}
	}
	if !rounded {
		return verdict{keep: true}
	}
	f.counts.Rounded++
	return verdict{keep: true, rounded: bytes.Clone(v.JSON)}
}

// round reports whether it changed a value. The new text is good until the next call.
func (f *Filter) round(l *limit, v *delta.Value) bool {
	if !l.rounds {
		return false
	}
	text := f.numbers.round(l, v.JSON)
	if text != nil {
		v.JSON = text
	}
	return text != nil
}

// admit reports whether a value may go now. If not, it is held, or counted.
func (f *Filter) admit(l *limit, in Item, v delta.Value) bool {
	s, known := f.streamOf(in.Delta.Context(), v)
	s.limit = l
	due, counter := s.sentAt.Add(l.Interval), &f.counts.Interval
	if known && l.compares && f.numbers.within(l, s.sent, v.JSON) {
		due, counter = s.sentAt.Add(l.window), &f.counts.Deadband
	}
	// Fragments are merged ashore, so their order matters and none is held:
	// only exact repeats are dropped.
	fragment := len(v.Path) == 0
	switch {
	case !known || !f.now.Before(due) || fragment && !bytes.Equal(s.sent, v.JSON):
		if s.held != nil {
			*s.counter++
			f.unhold(s)
		}
		f.noteSent(s, v)
		return true
	case fragment:
		*counter++
	default:
		f.hold(s, in, len(f.verdicts), due, counter)
	}
	return false
}

// Deadline is when Due next has something to release, or the zero time.
func (f *Filter) Deadline() time.Time {
	if len(f.queue) == 0 {
		return time.Time{}
	}
	return f.queue[0].due
}

// Due appends the held values whose wait is over, each with its own source and timestamp.
func (f *Filter) Due(now time.Time, dst []Item) []Item {
	f.now = now
	var taken []release
	for len(f.queue) > 0 && !now.Before(f.queue[0].due) {
		taken = f.take(taken, f.queue[0])
	}
	return f.trim(f.send(dst, taken))
}

// Drain appends all held values, as the input ends or the rules change.
func (f *Filter) Drain(dst []Item) []Item {
	var taken []release
	for len(f.queue) > 0 {
		taken = f.take(taken, f.queue[len(f.queue)-1])
	}
	return f.trim(f.send(dst, taken))
}
