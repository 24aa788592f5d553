package dense

import (
	"math/bits"
	"slices"
)

// series is the history of one quantity from one device, such as the latitude
// from one GPS. Every template that carries the quantity shares it.
type series struct {
	last    value
	subject uint32 // the context, and array element, that last belongs to
	kin     uint32 // hash of the path and key: the same quantity from any device
	key     uint32 // hash of the key alone
	changes uint16 // a bit for each recent value: did it differ from the one before?
	calm    uint16 // values since the last change
	motion  int32  // 0 until it first changes; most series never do
}

// motion is what a series that changes needs besides.
type motion struct {
	recent     [3]value // earlier values, latest first
	trend      trend
	twin       int32            // a series that tends to get the same value first
	twinHits   uint8            // a bit for each recent change: was it to the twin's value?
	recentHits uint8            // likewise, for recent
	count      uint8            // of changes
	streaks    [len(grids)]int8 // known to the encoder only
}

// acquaintance is how well a series knows the subject that it is asked about.
type acquaintance uint32

const (
	sameSubject acquaintance = iota
	recalledSubject
	newSubject
)

// Series 0, motion 0 and stream 0 are placeholders, so that 0 can mean none.
const none = 0

// nearStep is the length in bits of a step that may revisit a value by chance, and is cheap anyway.
const nearStep = 4

func (m *model) addSeries(kin, key uint32) int32 {
	m.series = append(m.series, series{kin: kin, key: key})
	return int32(len(m.series) - 1)
}

// turnTo makes a series' last value the one for a subject. A new series borrows
// its kin's value, or else a string from a series with the same key.
func (m *model) turnTo(id int32, subject uint32) acquaintance {
	s := &m.series[id]
	if s.subject == subject {
		return sameSubject
	}
	if s.subject == 0 {
		like := m.kinOf(s.kin)
		if namesake := m.namesakes[s.key>>namesakeShift]; like == none && m.series[namesake].last.unit == stringID {
			like = int32(namesake)
		}
		s.subject, s.last = subject, m.series[like].last
		m.namesakes[s.key>>namesakeShift] = uint16(id)
		return newSubject
	}
	t := &m.motionOf(id).trend
	m.memory.store(memo{key: join(uint32(id), s.subject), n: s.last.n, form: s.last.form, nudge: s.last.nudge, step: clamp32(t.step), changes: s.changes})
	s.subject = subject
	memo, ok := m.memory.load(join(uint32(id), subject))
	t.step, t.slope = int64(memo.step), int64(memo.step)<<slopeBits
	if !ok {
		return newSubject
	}
	s.last, s.changes = value{memo.n, memo.form, memo.nudge}, memo.changes
	return recalledSubject
}

func clamp32(v int64) int32 { return int32(min(max(v, -1<<30), 1<<30)) }

// kinOf returns the series that was last new, or changed, among those of a kin.
func (m *model) kinOf(kin uint32) int32 {
	if id := m.kin[kin>>kinShift]; m.series[id].kin == kin {
		return int32(id)
	}
	return none
}

func (m *model) motionOf(id int32) *motion {
	s := &m.series[id]
	if s.motion == none {
		s.motion = int32(len(m.motions))
		m.motions = append(m.motions, motion{twin: m.kinOf(s.kin)})
	}
	return &m.motions[s.motion]
}

// next codes the next value of a series, which turnTo has prepared. A string or
// template that is not in its table yet has the next free id, and its text in src.
func (m *model) next(id int32, known acquaintance, v value, src []byte) value {
	s := &m.series[id]
	same := s.last.unit != noValue && m.same(id, known, v == s.last)
	m.changed = m.changed<<1 | one(!same)
	if same {
		if known == newSubject {
			m.kin[s.kin>>kinShift] = uint16(id)
		}
		s.changes <<= 1
		s.calm = min(s.calm+1, 1<<15)
		if s.motion != none {
			m.motions[s.motion].trend.rest()
		}
		return s.last
	}
	if s.calm == 0 && s.changes == 0 && s.motion == none && known == newSubject {
		// A first value says nothing of how the series moves.
		v = m.spell(id, known, &motion{}, v, src)
		s.calm = 1
	} else {
		v = m.change(id, known, v, src)
		s.changes, s.calm = s.changes<<1|1, 0
	}
	s.last = v
	m.kin[s.kin>>kinShift], m.holders[v.hash()>>holderShift] = uint16(id), uint16(id)
	return v
}

// same codes whether a series keeps its value.
func (m *model) same(id int32, known acquaintance, same bool) bool {
	s := &m.series[id]
	calm := uint32(bits.Len16(s.calm))
	if s.motion == none && known == sameSubject && calm > 3 {
		// Constants are most of a delta, so they skip the mixer.
		return m.bit(same, certain-max(uint32(certain)>>(calm+4), 2))
	}
	mo := &m.motions[s.motion]
	var twin uint32
	if mo.twinHits != 0 {
		twin = uint32(bits.OnesCount8(mo.twinHits))<<1 | one(m.series[mo.twin].last == s.last)
	}
	self, changes := join(uint32(id), uint32(known)), uint32(s.changes)
	lately := join(self, min(uint32(s.calm), 15)<<8|calm<<3|changes&7)
	if known == newSubject {
		changes, lately = 0, join(s.key, s.last.hash())
	}
	return m.decide(same, askSame, &contexts{
		join(self, m.changed&7<<1|twin&1),
		changes&0xff<<4 | uint32(known)<<2 | m.changed&1<<1 | one(s.last.isNumber()),
		twin<<12 | uint32(bits.OnesCount32(changes))<<4 | m.changed&3<<2 | uint32(known),
		lately,
	}, 0)
}

// change codes a value that differs from the last: the twin's, a recent one, or another.
func (m *model) change(id int32, known acquaintance, v value, src []byte) value {
	mo := m.motionOf(id)
	s := &m.series[id]
	twin := m.series[mo.twin].last
	v, found := m.repeat(id, known, mo, v)
	if !found {
		v = m.spell(id, known, mo, v, src)
	}
	if last, ok := s.last.in(v.form); ok && !v.isID() && known != newSubject {
		if !v.countsLike(s.last.form) {
			mo.trend.rescale(v.n - last)
		} else {
			mo.trend.learn(v.n-last, m.predictions(mo, last, v.form))
		}
		m.lead = v.n - last
	}

	far := v.form != s.last.form || v.isID() || lengthOf(mo.trend.quanta(v.n-s.last.n)) > nearStep
	at := slices.Index(mo.recent[:], v)
	mo.recentHits = mo.recentHits<<1 | uint8(one(at >= 0 && far))
	if at < 0 {
		at = len(mo.recent) - 1
	}
	copy(mo.recent[1:at+1], mo.recent[:])
	mo.recent[0] = s.last

	mo.twinHits = mo.twinHits<<1 | uint8(one(v == twin))
	if mo.twinHits&7 == 0 {
		if holder := int32(m.holders[v.hash()>>holderShift]); holder != id && m.series[holder].last == v {
			mo.twin, mo.twinHits = holder, 1
		} else if kin := m.kinOf(s.kin); kin != id && mo.twinHits == 0 {
			mo.twin = kin
		}
	}
	mo.count++
	return v
}

// repeat offers the twin's value and the recent ones, where they have been right lately.
func (m *model) repeat(id int32, known acquaintance, mo *motion, v value) (value, bool) {
	s := &m.series[id]
	self, offered := join(uint32(id), uint32(known)), s.last
	if twin := m.series[mo.twin].last; mo.twinHits != 0 && twin != s.last && twin.unit != noValue {
		hits := uint32(mo.twinHits)
		near := magnitude(mo.trend.quanta(twin.n - s.last.n))
		if m.decide(v == twin, askTwin, &contexts{join(self, m.changed&7), hits, join(self, near), join(self, m.recentStreams[1])}, 0) {
			return twin, true
		}
		offered = twin
	}
	if mo.recentHits == 0 && !s.last.isID() {
		return v, false
	}
	for i, recent := range mo.recent {
		if recent.unit == noValue || recent == offered || recent == s.last {
			continue
		}
		rank, hits := uint32(i), uint32(mo.recentHits)
		if m.decide(v == recent, askRecent, &contexts{
			join3(self, rank, m.changed&3), join(self, recent.hash()), join3(self, recent.hash(), s.last.hash()),
			join3(uint32(bits.OnesCount32(hits)), rank, uint32(recent.unit)),
		}, 0) {
			return recent, true
		}
	}
	return v, false
}

// spell codes a value's form, then its integer.
func (m *model) spell(id int32, known acquaintance, mo *motion, v value, src []byte) value {
	s := &m.series[id]
	from := s.last
	// Until a series has a twin, the value before it in the delta stands in.
	if before := m.before; mo.count == 0 && before.unit != noValue && before != from && !before.isTime() &&
		m.decide(v == before, askCopy, &contexts{uint32(before.unit), m.copies & 7, s.key, join(before.hash(), uint32(before.scale))}, 0) {
		m.copies = m.copies<<1 | 1
		return before
	}
	m.copies <<= 1
	if from.unit == noValue || !m.flag(v.form == from.form, askSameForm, join(uint32(id), from.form.hash()), join3(uint32(from.unit), uint32(known), uint32(bits.Len8(mo.count)))) {
		v.form = m.form(v.form, id, from.form)
	} else {
		v.form = from.form
	}
	switch {
	case m.err != nil:
		return value{}
	case v.unit == contextTail:
		return value{form: v.form}
	case v.isID():
		return value{n: m.entry(v, id, src), form: v.form}
	}
	last, related := from.in(v.form)
	if !related {
		// A null has interrupted the series, or this is its first value.
		if last, related = mo.recent[0].in(v.form); !related && v.isTime() {
			last, _ = value{n: m.latestTime, form: form{unit: millisTime}}.in(v.form)
		}
	}
	if v.countsLike(from.form) && known != newSubject {
		v.n = last + m.step(v.n-last, id, mo, last, v.form)
	} else {
		v.n = last + m.firstStep(v.n-last, id, last, v.form, related)
	}
	if v.isTime() {
		m.latestTime, _ = v.in(form{unit: millisTime})
	}
	if v.grid != none {
		between := v.grid.between(v.n)
		v.nudge = int8(one(m.flag(v.nudge != 0, askRounding, join(uint32(id), between), between)))
		return v
	}
	if !v.nudged {
		v.nudge = 0
		return v
	}
	nudge := m.symbol(uint32(v.nudge)+4, 3, askDetail, contexts{0, join(1, uint32(id)), v.hash(), join(v.hash(), uint32(id))})
	v.nudge = int8(nudge) - 4
	return v
}

func (m *model) form(f form, id int32, from form) form {
	key := m.series[id].key
	ctx := contexts{1, join(2, uint32(from.unit)), join3(3, key, from.hash()), join(4, m.latestForm.hash())}
	f.unit = unit(m.symbol(uint32(f.unit), unitBits, askDetail, ctx))
	ctx[1] = from.hash()
	if ctx = ctx.with(uint32(f.unit) << 8); f.isTime() || f.isNumber() && f.unit != floatBits {
		f.scale = uint8(m.symbol(uint32(f.scale), 5, askDetail, ctx))
	} else {
		f.scale = 0
	}
	f.nudged = f.unit > floatBits && m.symbol(one(f.nudged), 1, askDetail, ctx.with(1<<16)) != 0
	if f.mayHaveGrid() && m.symbol(one(f.grid != none), 1, askDetail, ctx.with(1<<17+uint32(f.scale))) != 0 {
		f.grid = grid(m.symbol(uint32(f.grid), gridBits, askDetail, ctx.with(1<<18+uint32(f.scale))))
	}
	if int(f.grid) >= len(grids) || f.unit == noValue || f.unit >= unitCount || f.scale > maxScale {
		m.fail("unknown form of value")
	}
	m.latestForm = f
	return f
}
