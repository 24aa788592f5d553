package dense

// clock is a source of timestamps. A boat may have several that disagree: the
// server's, a gateway's, a GPS's.
type clock struct {
	time int64  // its last timestamp
	now  int64  // the model's time then
	turn uint32 // when it was last used
}

const (
	// Clock 0 is none: the timestamp is coded as a series of its own.
	clockBits = 2
	// A longer gap between timestamps is taken for a different clock.
	maxGap = 3600_000
	// Gateways deliver messages in bursts, within which gaps are at most this.
	burstGap = 2
)

// timing predicts timestamps.
type timing struct {
	clocks      [1 << clockBits]clock
	latestClock uint8
	latestTime  int64 // from any clock or series
	gap         int64 // the last one
	burst       int64 // when the current burst began
	burstSize   uint32
}

var stampForm = form{unit: millisTime, scale: 3}

// chooseClock picks the clock that an encoder codes a timestamp against.
func (m *model) chooseClock(v, last value) uint8 {
	// A GPS's round times follow their own rhythm better than any clock.
	if v.form != stampForm || v.n%100 == 0 && last.n%100 == 0 {
		return none
	}
	best, bestScore := uint8(none), int64(0)
	for id := uint8(1); id < 1<<clockBits; id++ {
		c := &m.clocks[id]
		idle := int64(m.turn - c.turn)
		score := 2<<32 - idle // the least recently used is replaced
		if gap := v.n - c.time; gap > -1000 && gap < 1000 {
			score = idle - 2<<32
		} else if gap > -1000 && gap < maxGap {
			score = gap
		}
		if best == none || score < bestScore {
			best, bestScore = id, score
		}
	}
	return best
}

// timestamp codes an update's time as a gap from the last time on its clock.
func (m *model) timestamp(id int32, v value, src []byte) value {
	streamID := m.recentStreams[0]
	st, s := &m.streams[streamID], &m.series[id]
	var which uint8
	if !m.decoding {
		which = m.chooseClock(v, s.last)
	}
	if st.heard < 0 {
		st.clock = m.latestClock
	}
	if !m.flag(which == st.clock, askSameClock, one(st.heard < 0)<<1|one(st.clock == none), streamID) {
		st.clock = uint8(m.raw(uint64(which), clockBits))
	}
	if st.clock == none {
		return m.next(id, m.turnTo(id, anySubject), v, src)
	}

	c := &m.clocks[st.clock]
	previous := m.recentStreams[1]
	known := one(st.period > 0)<<1 | one(st.device == m.streams[previous].device)
	wait := st.due - c.now
	gap := m.integer(v.n-c.time, &forecast{
		question: askGap,
		contexts: contexts{
			join(streamID, previous),
			uint32(m.gap),
			join3(roughly(c.now-m.burst), m.burstSize, known&1),
		},
		length: 4,
		depth:  8,
		guess:  wait,
		spread: int(st.jitter >> 8),
	})
	c.time += gap
	c.turn = m.turn
	if gap > -maxGap && gap < maxGap {
		c.now += gap
	} else {
		c.now = m.now
	}
	m.now = max(m.now, c.now)
	if m.burstSize = min(m.burstSize+1, 4); gap > burstGap {
		m.burst, m.burstSize = c.now, 0
	}
	m.gap = gap
	m.latestClock, m.latestTime = st.clock, c.time
	s.last = value{n: c.time, form: stampForm}
	return s.last
}
