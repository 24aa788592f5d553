package dense

import "sync"

// inputs is the number of contexts that each decision is predicted from.
const inputs = 6

// contexts are hashes of what is known when a decision is made.
type contexts [inputs]uint32

// question is a kind of decision. Each has its own mixing weights.
type question uint32

const (
	askNewStream question = iota
	askFirstStream
	askLaterStream
	askQueuedStream
	askSame
	askTwin
	askRecent
	askSameForm
	askMultiple
	askKnown
	askUUID
	askSameClock
	askFirstByte
	askLaterByte
	askLiteral
	askDetail

	// An integer takes a question for each of its parts.
	askCount     = askDetail + 1
	askIndex     = askCount + integerParts
	askGap       = askIndex + integerParts
	askStep      = askGap + integerParts
	askFirstStep = askStep + integerParts
	questions    = askFirstStep + integerParts
)

// A counter is the history of one context: from the top, a 16-bit probability,
// 11 bits of the context's hash, and how often it has been seen.
type counter uint32

const (
	countMask = 1<<5 - 1
	checkMask = 1<<16 - 1 - countMask

	// Log odds are in 256ths, and reach odds of about 60,000 to 1.
	maxLogit = 11<<8 - 1

	// Weights are in 65,536ths. The limit keeps sums within 32 bits.
	maxWeight   = 1 << 19
	confidences = 6
)

// mixer predicts a bit by adding up the log odds of its contexts' counters,
// weighted by how well such counters have done at this question.
type mixer struct {
	coder
	*curves
	counters []counter // a power of two, in pairs
	prior    []counter // read-only: what the vocabulary taught
	weights  [questions][inputs][confidences]int32
	asked    [questions]uint16
}

type curves struct {
	probability [2*maxLogit + 1]uint16
	logit       [1 << 12]int16
	rate        [countMask + 1]int32
	confidence  [countMask + 1]uint8
}

// sharedCurves tabulates the logistic function in integers, so that every processor agrees.
var sharedCurves = sync.OnceValue(func() *curves {
	const one, decay = 1 << 30, 1069555701 // decay is exp(-1/256)
	c := new(curves)
	for x, odds := 0, int64(one); x <= maxLogit; x, odds = x+1, odds*decay/one {
		p := min(certain*one/(one+odds), certain-1)
		c.probability[maxLogit+x], c.probability[maxLogit-x] = uint16(p), uint16(certain-p)
	}
	x := 0
	for i := range c.logit {
		for int(c.probability[x]) < i<<4+8 {
			x++
		}
		c.logit[i] = int16(x - maxLogit)
	}
	for count := range c.rate {
		c.rate[count] = int32(2 * (1 << 15) / (2*count + 3))
		for _, step := range [confidences - 1]int{2, 3, 5, 10, 24} {
			if count >= step {
				c.confidence[count]++
			}
		}
	}
	c.rate[countMask] = int32(1 << 15 / 48)
	return c
})

func (m *mixer) initWeights() {
	for q := range m.weights {
		for i := range inputs {
			for c := range confidences {
				m.weights[q][i][c] = int32(50+8*c) << 8
			}
		}
	}
}

// decide codes one bit and learns from it.
func (m *mixer) decide(bit bool, q question, ctx *contexts) bool {
	var (
		cells   [inputs]*counter
		weights [inputs]*int32
		logits  [inputs]int32
		sum     int32
	)
	set := &m.weights[q]
	for i := range inputs {
		h := (ctx[i] + uint32(q)<<3 + uint32(i)) * 0x9e3779b1
		h = (h ^ h>>15) * 0x85ebca6b
		cell := m.find(h, q)
		cells[i] = cell
		weights[i] = &set[i][m.confidence[*cell&countMask]]
		logits[i] = int32(m.logit[*cell>>20])
		sum += logits[i] * *weights[i] >> 8
	}
	p := int32(m.probability[min(max(sum>>8, -maxLogit), maxLogit)+maxLogit])
	bit = m.bit(bit, uint32(p))

	var target int32
	if bit {
		target = certain - 1
	}
	for _, cell := range cells {
		c := *cell
		old := int32(c >> 16)
		old += (target - old) * m.rate[c&countMask] >> 15
		*cell = counter(old)<<16 | c&checkMask | min(c&countMask+1, countMask)
	}
	if miss := target - p; miss > 64 || miss < -64 {
		// Weights move fast while a question is new.
		m.asked[q] = min(m.asked[q]+1, 1<<15)
		miss = miss * int32(12+40*256/(int(m.asked[q])+256)) >> 8
		for i, w := range weights {
			*w = min(max(*w+(miss*logits[i]+1<<11)>>12, -maxWeight), maxWeight)
		}
	}
	return bit
}

// find returns a context's counter. A new one replaces the less used of a pair.
func (m *mixer) find(h uint32, q question) *counter {
	check := counter(h) & checkMask
	at := h >> 12 & uint32(len(m.counters)-1)
	first := &m.counters[at]
	if *first&checkMask == check && *first != 0 {
		return first
	}
	second := &m.counters[at^1]
	if *second&checkMask == check && *second != 0 {
		return second
	}
	if *second&countMask < *first&countMask {
		first = second
	}
	*first = certain/2<<16 | check
	if m.prior != nil && q >= askFirstByte && q <= askLiteral {
		at = h >> 12 & uint32(len(m.prior)-1)
		for _, c := range [...]counter{m.prior[at], m.prior[at^1]} {
			if c&checkMask == check && c != 0 {
				*first = c&^countMask | min(c&countMask, counter(12))
			}
		}
	}
	return first
}

// flag codes a rare or cheap decision from two contexts, one narrow and one broad.
func (m *mixer) flag(bit bool, q question, narrow, broad uint32) bool {
	return m.decide(bit, q, &contexts{narrow, narrow, broad, broad})
}

// symbol codes the low count bits of v, each in the context of those above it.
func (m *mixer) symbol(v uint32, count int, q question, ctx contexts) uint32 {
	node := uint32(1)
	for i := count - 1; i >= 0; i-- {
		at := ctx.with(node)
		node = node<<1 | one(m.decide(v>>i&1 != 0, q, &at))
	}
	return node - 1<<count
}

func (c *contexts) with(node uint32) (out contexts) {
	node *= 0x2545f491
	for i := range out {
		out[i] = c[i] + node
	}
	return out
}

// join hashes two values into one.
func join(a, b uint32) uint32 {
	h := (a + 0x7f4a7c15) * 0x9e3779b1
	return (h ^ h>>15 + b) * 0xc2b2ae35
}

func join3(a, b, c uint32) uint32 { return join(join(a, b), c) }

func hashBytes(h uint32, text []byte) uint32 {
	for _, c := range text {
		h = join(h, uint32(c))
	}
	return h
}

func one(b bool) uint32 {
	if b {
		return 1
	}
	return 0
}
