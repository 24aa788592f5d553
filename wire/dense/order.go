package dense

import "slices"

// stream is one kind of message from one device. Its template may vary.
type stream struct {
	context, template int32     // series
	successors        [3]uint16 // streams that have followed it, latest first
	device            uint16
	rhythm
	turn, lap uint32 // the number of its last delta, and how many came between its last two
	clock     uint8
}

// rhythm is when a stream is heard, in the model's own milliseconds.
type rhythm struct {
	heard  int64 // negative until its first delta is done
	due    int64
	period int32 // in 16ths; 0 until heard twice
	jitter int16 // average length of due's error, in 256ths of a bit
	misses uint8
	queued bool
}

const (
	// maxQueue bounds the work of keeping streams in the order they are due.
	maxQueue = 256
	// maxOffers bounds the streams offered from the queue before one is named outright.
	maxOffers = 32
	// maxPeriod is about an hour.
	maxPeriod = 1 << 22
	// lateness is how many milliseconds a gateway may hold back even a fast stream.
	lateness = 20
)

// schedule predicts which stream comes next.
type schedule struct {
	streams       []stream
	queue         []uint16 // soonest due first
	recentStreams [3]uint32
	sequels       [1 << 10]uint16 // by hash of the last three streams
	turn          uint32
	novelty       uint32 // a bit for each recent delta: did it start a stream?
	surprises     uint32 // likewise: was the first offer wrong?
	now           int64
}

// stream codes which stream a delta belongs to; none starts a new one.
func (m *model) stream(id uint16) uint16 {
	r := &m.recentStreams
	pair := join(r[0], r[1])
	triple := join(pair, r[2])
	previous := &m.streams[r[0]]
	sequel := &m.sequels[triple>>22]

	age := uint32(lengthOf(int64(m.turn)))
	isNew := m.decide(id == none, askNewStream, &contexts{
		join(one(previous.successors[0] == none), one(m.novelty != 0)), join(age, m.novelty&1), r[0], m.novelty&7<<3 | m.surprises&7,
	}, 0)
	m.novelty = m.novelty<<1 | one(isNew)
	if isNew {
		id = uint16(len(m.streams))
		m.streams = append(m.streams, stream{context: m.addSeries(contextKin, 0), template: m.addSeries(templateKin, 1), rhythm: rhythm{heard: -1}})
		previous = &m.streams[r[0]]
	} else {
		id = m.knownStream(id, *sequel, pair)
	}

	*sequel = id
	at := slices.Index(previous.successors[:], id)
	if at < 0 {
		at = len(previous.successors) - 1
	}
	copy(previous.successors[1:at+1], previous.successors[:])
	previous.successors[0] = id
	*r = [3]uint32{uint32(id), r[0], r[1]}
	return id
}

// knownStream offers candidates in turn: what followed before, then what is due.
func (m *model) knownStream(id, sequel uint16, pair uint32) uint16 {
	r := &m.recentStreams
	previous := &m.streams[r[0]]
	var refused [1 + len(previous.successors)]uint16
	offers := uint32(0)
	offer := func(candidate uint16, origin uint32, q question) bool {
		s, c := &m.streams[candidate], uint32(candidate)
		wait := magnitude((s.due - m.now) >> max(s.jitter>>8-1, 0))
		phase := uint32(99) // unknown; otherwise eighths of its period since it was heard
		if s.period > 0 {
			phase = uint32(min((m.now-s.heard)*16*8/int64(s.period), 17))
		}
		rank := min(offers, 2)
		head := one(len(m.queue) > 0 && m.queue[0] == candidate)
		offers++
		return m.decide(id == candidate, q, &contexts{
			join3(origin, wait, phase/3<<2|head<<1|one(s.device == previous.device)),
			join3(r[0], c, rank<<2|one(phase >= 6)+one(phase >= 8)),
			join3(pair, c, rank),
			join3(magnitude(int64(m.turn-s.turn)-int64(s.lap)), min(origin, 6)<<4|m.surprises&3, phase/2),
		}, 0)
	}
	defer func() { m.surprises = m.surprises<<1 | one(offers > 1) }()

	for i := range refused {
		candidate, origin := sequel, one(sequel == previous.successors[0])
		if i > 0 {
			candidate, origin = previous.successors[i-1], uint32(i+1)
		}
		if candidate == none || slices.Contains(refused[:i], candidate) {
			continue
		}
		if offer(candidate, origin, askFirstStream+question(min(offers, 1))) {
			return candidate
		}
		refused[i] = candidate
	}
	for i, candidate := range m.queue[:min(len(m.queue), maxOffers)] {
		if !slices.Contains(refused[:], candidate) && offer(candidate, 6+uint32(lengthOf(int64(i))), askQueuedStream) {
			return candidate
		}
	}
	offers = maxOffers
	return uint16(m.index(int64(id), len(m.streams), contexts{0, r[0]}))
}

// index codes a number below count.
func (m *model) index(n int64, count int, ctx contexts) int64 {
	size := lengthOf(int64(max(count, 1) - 1))
	ctx = ctx.with(uint32(size) << 20)
	low := max(size-12, 0)
	n = int64(m.symbol(uint32(n>>low), size-low, askIndex, ctx))<<low | int64(m.raw(uint64(n), low))
	if n >= int64(count) {
		m.fail("reference to something never sent")
		return 0
	}
	return n
}

// heard notes that a stream's delta is done, and queues the stream for its next.
func (s *schedule) heard(id uint16) {
	st := &s.streams[id]
	s.turn++
	st.turn, st.lap = s.turn, s.turn-st.turn
	if st.queued {
		at := slices.Index(s.queue, id)
		s.queue = slices.Delete(s.queue, at, at+1)
	}
	st.beat(s.now)

	// A stream that has missed its time would otherwise be offered first for ever.
	for len(s.queue) > 0 {
		first := &s.streams[s.queue[0]]
		if s.now-first.due <= first.halfPeriod()+lateness {
			break
		}
		first.queued = false
		s.queue = slices.Delete(s.queue, 0, 1)
	}
	at, end := 0, len(s.queue)
	for at < end {
		if middle := (at + end) / 2; s.streams[s.queue[middle]].due <= st.due {
			at = middle + 1
		} else {
			end = middle
		}
	}
	if st.queued = at < maxQueue; st.queued {
		if len(s.queue) == maxQueue {
			s.streams[s.queue[maxQueue-1]].queued = false
			s.queue = s.queue[:maxQueue-1]
		}
		s.queue = slices.Insert(s.queue, at, id)
	}
}

func (r *rhythm) halfPeriod() int64 { return int64(r.period >> 5) }

// beat locks on to a stream's period and phase.
func (r *rhythm) beat(now int64) {
	interval := int32(min(now-r.heard, maxPeriod))
	late := now - r.due
	switch {
	case r.heard < 0:
		// Once a second is the commonest rate on both NMEA buses.
		r.due, r.jitter = now+1000, 6<<8
	case r.period == 0 || r.misses >= 2 && max(late, -late) > r.halfPeriod():
		r.period, r.misses, r.due = max(interval<<4, 1), 0, now+int64(interval)
	default:
		r.jitter += (int16(logOf(late)) - r.jitter) >> 2
		if max(late, -late) > r.halfPeriod() {
			r.misses++
			r.period += (min(interval<<4, 2*r.period+64) - r.period) >> 3
			late = 0
		} else {
			r.misses = 0
			r.period += int32(late) * 2 // an eighth of the error
		}
		r.period = min(max(r.period, 1), maxPeriod<<4)
		r.due = now - late/4 + int64(r.period+8)>>4
	}
	r.heard = now
}
