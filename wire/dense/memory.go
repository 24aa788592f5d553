package dense

// memo is a series' last value for a subject that is not its current one: an
// AIS target, or a satellite in a list.
type memo struct {
	n       int64
	key     uint32 // never 0
	step    int32
	changes uint16
	form    form
	nudge   int8
}

const (
	// maxMemos holds a dozen values for each of 5,000 targets, in 1.5 MiB.
	maxMemos = 1 << 16
	minMemos = 1 << 7
	memoWays = 8
)

// memory is a cache of memos. Each bucket is in order of use, and forgets its oldest.
type memory struct {
	memos []memo
	used  int
}

func (m *memory) bucket(key uint32) []memo {
	at := int(key>>12) & (len(m.memos) - 1) &^ (memoWays - 1)
	return m.memos[at : at+memoWays]
}

func (m *memory) load(key uint32) (memo, bool) {
	bucket := m.bucket(key)
	for i := range bucket {
		if bucket[i].key == key|1 {
			return bucket[i], true
		}
	}
	return memo{}, false
}

func (m *memory) store(fresh memo) {
	if 3*m.used >= 2*len(m.memos) && len(m.memos) < maxMemos {
		old := m.memos
		*m = memory{memos: make([]memo, max(2*len(old), minMemos))}
		for i := len(old) - 1; i >= 0; i-- {
			if old[i].key != 0 {
				m.store(old[i])
			}
		}
	}
	fresh.key |= 1
	bucket, at := m.bucket(fresh.key), 0
	for at < memoWays-1 && bucket[at].key != fresh.key && bucket[at].key != 0 {
		at++
	}
	if bucket[at].key == 0 {
		m.used++
	}
	copy(bucket[1:at+1], bucket)
	bucket[0] = fresh
}
