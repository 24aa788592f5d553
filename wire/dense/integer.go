package dense

import "math/bits"

// The parts of an integer, as offsets from its question.
const (
	partZero = iota
	partSign
	partLength
	partTopBit
	partLowBit
	integerParts
)

// maxWalk is how far an integer's length is sought step by step before it is spelt out.
const maxWalk = 5

// forecast is what is known about an integer before it is coded.
type forecast struct {
	question question
	contexts contexts // the last is replaced by where guess lies
	length   int      // its likely length in bits
	depth    int      // how many bits below the top one are worth predicting
	guess    int64
	spread   int // the usual length in bits of guess's error
	nonzero  bool
}

// integer codes v as: zero or not, its sign, its length in bits, then those bits.
// Every decision but the first asks whether the magnitude reaches some
// threshold, so the guess informs each one by its distance from that threshold.
func (m *mixer) integer(v int64, f *forecast) int64 {
	guess := min(max(f.guess, -1<<60), 1<<60)
	blur := max(f.spread-1, 0) & 63
	ask := func(bit bool, part question, node uint32, threshold uint64, width int) bool {
		distance := 2*(guess-int64(min(threshold, 1<<60))) + int64(one(part > partSign))
		// The guess's context is the same at every node, so it cancels the node's salt.
		where := magnitude(distance>>blur)<<8 | uint32(min(max(width-f.spread+2, 0), 5))<<4 | uint32(min(f.spread, 3))<<2 | node&3
		f.contexts[inputs-1] = where - node<<9*nodeSalt
		return m.decide(bit, f.question+part, &f.contexts, node)
	}
	if !f.nonzero && ask(v == 0, partZero, 0, 0, 0) {
		return 0
	}
	size := uint64(v)
	negative := ask(v < 0, partSign, 0, 0, 0)
	if negative {
		size, guess = -size, -guess
	}

	side := one(negative) << 2
	longer := func(than int, walk uint32) bool {
		return ask(bits.Len64(size) > than, partLength, uint32(than)<<3|side|walk, 1<<than, than)
	}
	length, steps := min(max(f.length, 1), 63), 0
	if longer(length, 0) {
		for length++; length < 64 && steps < maxWalk && longer(length, 1); steps++ {
			length++
		}
	} else {
		for ; length > 1 && steps < maxWalk && !longer(length-1, 2); steps++ {
			length--
		}
	}
	if steps == maxWalk {
		length = 1 + int(m.symbol(uint32(bits.Len64(size)-1), 6, askDetail, contexts{uint32(f.question), f.contexts[0]}))
	}

	top, left := uint64(1), length-1
	for part := question(partTopBit); left > 0 && length-left <= f.depth; part = partLowBit {
		left--
		node := uint32(top)<<10 | uint32(length)<<3 | side | 3
		top = top<<1 | uint64(one(ask(size>>left&1 != 0, part, node, (top<<1|1)<<left, left)))
	}
	size = top<<left | m.raw(size, left)
	if negative {
		size = -size
	}
	return int64(size)
}

// lengthOf returns the length in bits of v's magnitude.
func lengthOf(v int64) int {
	if v < 0 {
		v = -v
	}
	return bits.Len64(uint64(v))
}

// magnitude sorts v into a few classes by its sign and length, for use as a context.
func magnitude(v int64) uint32 { return uint32(min(lengthOf(v), 7))<<1 | one(v < 0) }

// roughly keeps v's sign, length and top three bits, for use as a context.
func roughly(v int64) uint32 {
	drop := max(lengthOf(v)-3, 0)
	return uint32(v>>drop)<<8 | uint32(drop)
}
