package thin

import (
	"cmp"
	"container/heap"
	"container/list"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// maxState bounds the memory of streams and held values: room for about 2,000 AIS
	// targets. Past it, the stream heard least lately is sent early and forgotten.
	maxState = 8 << 20
	// What a stream and a held delta take beyond their text, with their places in the indexes.
	streamOverhead = 256
	heldOverhead   = 64
)

// stream is one context, source and path.
type stream struct {
	key    string
	limit  *limit
	heard  *list.Element
	sentAt time.Time
	sent   []byte // as compared: rounded, and kept only if something compares with it

	held    *heldDelta // nil unless a value waits
	index   int        // of that value among the delta's
	counter *uint64    // of the rule that holds it
	due     time.Time
	place   int // in the queue
}

// heldDelta is a private copy of a delta, shared by the streams that wait to send a value of it.
type heldDelta struct {
	text    []byte
	tag     uint64
	arrival uint64
	users   int
}

// queue is a heap of the streams that hold a value, soonest due first.
type queue []*stream

func (q queue) Len() int           { return len(q) }
func (q queue) Less(i, j int) bool { return q[i].due.Before(q[j].due) }

func (q queue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].place, q[j].place = i, j
}

func (q *queue) Push(s any) {
	s.(*stream).place = len(*q)
	*q = append(*q, s.(*stream))
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	s := (*q)[last]
	(*q)[last], *q = nil, (*q)[:last]
	return s
}

// streamOf finds or starts a value's stream. Fragments have one for each set of keys.
func (f *Filter) streamOf(context []byte, v delta.Value) (s *stream, known bool) {
	// 0xFF separates the parts because UTF-8 never holds it.
	key := append(append(f.key[:0], context...), 0xFF)
	key = append(append(key, v.Source...), 0xFF)
	if key = append(key, v.Path...); len(v.Path) == 0 {
		key = appendShape(append(key, 0xFF), v.JSON)
	}
	f.key = key
	if s, known = f.streams[string(key)]; known {
		f.heard.MoveToBack(s.heard)
		return s, true
	}
	s = &stream{key: string(key)}
	s.heard, f.streams[s.key] = f.heard.PushBack(s), s
	f.size += streamOverhead + len(key)
	return s, false
}

func (f *Filter) noteSent(s *stream, v delta.Value) {
	s.sentAt = f.now
	if s.limit.compares || len(v.Path) == 0 {
		f.size -= cap(s.sent)
		s.sent = append(s.sent[:0], v.JSON...)
		f.size += cap(s.sent)
	}
}

// hold keeps a value of the delta in hand, in place of any that the stream held.
func (f *Filter) hold(s *stream, in Item, index int, due time.Time, counter *uint64) {
	if f.copied == nil {
		f.arrivals++
		f.copied = &heldDelta{text: slices.Clone(in.Delta.JSON()), tag: in.Tag, arrival: f.arrivals}
	}
	if f.copied.users++; f.copied.users == 1 {
		f.size += heldOverhead + cap(f.copied.text)
	}
	if s.held == nil {
		s.due = due
		heap.Push(&f.queue, s)
	} else {
		*s.counter++
		f.leave(s.held)
		if !s.due.Equal(due) {
			s.due = due
			heap.Fix(&f.queue, s.place)
		}
	}
	s.held, s.index, s.counter = f.copied, index, counter
}

func (f *Filter) unhold(s *stream) {
	heap.Remove(&f.queue, s.place)
	f.leave(s.held)
	s.held = nil
}

func (f *Filter) leave(h *heldDelta) {
	if h.users--; h.users == 0 {
		f.size -= heldOverhead + cap(h.text)
	}
}

// release is a held value on its way out.
type release struct {
	from   *heldDelta
	index  int
	stream *stream
}

func (f *Filter) take(taken []release, s *stream) []release {
	taken = append(taken, release{s.held, s.index, s})
	f.unhold(s)
	return taken
}

// send appends held values in the order they came. Those that came in one delta leave in one.
func (f *Filter) send(dst []Item, taken []release) []Item {
	slices.SortFunc(taken, func(a, b release) int {
		return cmp.Or(cmp.Compare(a.from.arrival, b.from.arrival), cmp.Compare(a.index, b.index))
	})
	for len(taken) > 0 {
		from, index := taken[0].from, -1
		whole, err := delta.Parse(from.text)
		if err != nil {
			panic(err) // It is the text of a Delta.
		}
		part, _ := whole.Rewrite(func(v delta.Value) ([]byte, bool) {
			if index++; len(taken) == 0 || taken[0].from != from || taken[0].index != index {
				return nil, false
			}
			s := taken[0].stream
			taken = taken[1:]
			if f.round(s.limit, &v) {
				f.counts.Rounded++
			}
			f.noteSent(s, v)
			return v.JSON, true
		})
		dst = append(dst, Item{Delta: part, Tag: from.tag})
	}
	return dst
}

// trim forgets the streams that no longer delay anything, and then any that do not fit.
func (f *Filter) trim(dst []Item) []Item {
	var taken []release
	var forgotten []*stream
	spare := 0 // what those will give back
	for oldest := f.heard.Front(); oldest != nil; oldest = f.heard.Front() {
		s := oldest.Value.(*stream)
		if f.size-spare <= maxState && (s.held != nil || f.now.Sub(s.sentAt) < s.limit.window) {
			break
		}
		if s.held != nil {
			taken = f.take(taken, s)
		}
		f.heard.Remove(oldest)
		delete(f.streams, s.key)
		forgotten, spare = append(forgotten, s), spare+s.size()
	}
	dst = f.send(dst, taken)
	for _, s := range forgotten {
		f.size -= s.size()
	}
	return dst
}

func (s *stream) size() int { return streamOverhead + len(s.key) + cap(s.sent) }
