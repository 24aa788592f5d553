package dense

// inputs is the number of contexts that each decision is predicted from.
const inputs = 4

// nodeSalt spreads the nodes of one context over the table.
const nodeSalt = 0x2545f491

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
	askCopy
	askSameForm
	askMultiple
	askKnown
	askUUID
	askSameClock
	askRounding
	askFirstByte
	askLaterByte
	askLiteral
	askIndex
	askDetail

	// An integer takes a question for each of its parts.
	askCount     = askDetail + 1
	askGap       = askCount + integerParts
	askStep      = askGap + integerParts
	askFirstStep = askStep + integerParts
	questions    = askFirstStep + integerParts
)

// A counter is the history of one context: from the top, a 16-bit probability,
// a check made of 10 bits of the context's hash and usedBit, and how often it has been seen.
type counter uint32

const (
	countMask = 1<<5 - 1
	checkMask = 1<<16 - 1 - countMask
	usedBit   = countMask + 1 // set in every check

	// Log odds are in 256ths, and reach odds of about 60,000 to 1.
	maxLogit = 11<<8 - 1

	// Weights are in 65,536ths. The limit keeps sums within 32 bits.
	maxWeight   = 1 << 19
	confidences = 6 // classes of count, each with its own weight

	// A counter that has been seen countMask times follows about this many decisions.
	counterMemory = 48
	// A counter from the vocabulary counts for no more than this: this boat soon outweighs it.
	priorCount = 3
	// A probability this close to 0 or certain is used without mixing.
	nearCertain = 768
	// A prediction this close to the truth leaves the weights alone.
	smallMiss = 512
	// The weights' learning rate falls from the sum of these to the first.
	settledRate, earlyRate = 16, 140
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

// curves are the tables that all mixers share.
type curves struct {
	probability [2*maxLogit + 1]uint16
	logit       [1 << 12]int16
	rate        [countMask + 1]int32
	confidence  [countMask + 1]uint8
}

// newCurves tabulates the logistic function in integers, so that every processor agrees.
func newCurves() *curves {
	const whole, decay = 1 << 30, 1069555701 // decay is exp(-1/256)
	c := new(curves)
	for x, odds := 0, int64(whole); x <= maxLogit; x, odds = x+1, odds*decay/whole {
		p := min(certain*whole/(whole+odds), certain-1)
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
	c.rate[countMask] = 1 << 15 / counterMemory
	return c
}

func (m *mixer) initWeights() {
	for q := range m.weights {
		for i := range inputs {
			for c := range confidences {
				m.weights[q][i][c] = int32(70+8*c) << 8 // about a third each, more with confidence
			}
		}
	}
}

// decide codes one bit and learns from it. node tells apart the decisions that share contexts.
// It is a third of the codec's time, and so is written out for the four inputs.
func (m *mixer) decide(bit bool, q question, ctx *contexts, node uint32) bool {
	salt := (node<<9 + uint32(q)) * nodeSalt
	h0, h1, h2, h3 := scatter(ctx[0]+salt, 0), scatter(ctx[1]+salt, 1), scatter(ctx[2]+salt, 2), scatter(ctx[3]+salt, 3)
	cell0 := m.find(h0)
	if !cell0.counts(h0) {
		cell0 = m.claim(h0, q)
	}
	c0 := *cell0
	if c0&countMask == countMask && uint16(c0>>16)+nearCertain < 2*nearCertain {
		// The first context is all but certain, and mixing would only cost time.
		return m.direct(bit, cell0)
	}
	// Finding all before claiming any lets the processor wait for their memory together.
	cell1, cell2, cell3 := m.find(h1), m.find(h2), m.find(h3)
	if !cell1.counts(h1) {
		cell1 = m.claim(h1, q)
	}
	if !cell2.counts(h2) {
		cell2 = m.claim(h2, q)
	}
	if !cell3.counts(h3) {
		cell3 = m.claim(h3, q)
	}
	c1, c2, c3 := *cell1, *cell2, *cell3

	set, curves := &m.weights[q], m.curves
	w0, x0 := &set[0][curves.confidence[c0&countMask]], int32(curves.logit[c0>>20])
	w1, x1 := &set[1][curves.confidence[c1&countMask]], int32(curves.logit[c1>>20])
	w2, x2 := &set[2][curves.confidence[c2&countMask]], int32(curves.logit[c2>>20])
	w3, x3 := &set[3][curves.confidence[c3&countMask]], int32(curves.logit[c3>>20])
	sum := x0**w0>>8 + x1**w1>>8 + x2**w2>>8 + x3**w3>>8
	p := int32(curves.probability[min(max(sum>>8, -maxLogit), maxLogit)+maxLogit])
	bit = m.bit(bit, uint32(p))

	target := int32(one(bit)) * (certain - 1)
	*cell0, *cell1, *cell2, *cell3 = c0.toward(target, curves), c1.toward(target, curves), c2.toward(target, curves), c3.toward(target, curves)
	if miss := target - p; uint32(miss+smallMiss) > 2*smallMiss {
		// Weights move fast while a question is new.
		m.asked[q] = min(m.asked[q]+1, 1<<15)
		miss = miss * (settledRate + earlyRate*256/(int32(m.asked[q])+256)) >> 8
		*w0, *w1, *w2, *w3 = nudged(*w0, miss*x0), nudged(*w1, miss*x1), nudged(*w2, miss*x2), nudged(*w3, miss*x3)
	}
	return bit
}

func nudged(weight, gradient int32) int32 {
	return min(max(weight+(gradient+1<<11)>>12, -maxWeight), maxWeight)
}

// scatter hashes one input's context.
func scatter(context uint32, input uint64) uint32 {
	return uint32((uint64(context)<<3 + input) * 0x9e3779b97f4a7c15 >> 32)
}

// find returns a hash's counter if its pair has one, and otherwise either.
func (m *mixer) find(h uint32) *counter {
	at := h >> 12 & uint32(len(m.counters)-1)
	return &m.counters[at^one(!m.counters[at].counts(h))]
}

func checkOf(h uint32) counter         { return counter(h)&checkMask | usedBit }
func (c counter) counts(h uint32) bool { return c&checkMask == checkOf(h) }

// direct codes one bit from one counter.
func (m *mixer) direct(bit bool, cell *counter) bool {
	bit = m.bit(bit, min(max(uint32(*cell>>16), 32), certain-32))
	*cell = cell.toward(int32(one(bit))*(certain-1), m.curves)
	return bit
}

func (c counter) toward(target int32, curves *curves) counter {
	step := (target - int32(c>>16)) * curves.rate[c&countMask] >> 15
	return c + counter(step)<<16 + counter(one(c&countMask != countMask))
}

// claim gives a new context the less used counter of its pair.
func (m *mixer) claim(h uint32, q question) *counter {
	at, check := h>>12&uint32(len(m.counters)-1), checkOf(h)
	cell := &m.counters[at^one(m.counters[at^1]&countMask < m.counters[at]&countMask)]
	*cell = certain/2<<16 | check
	if m.prior != nil && q >= askFirstByte && q <= askLiteral {
		at = h >> 12 & uint32(len(m.prior)-1)
		if c := m.prior[at^one(m.prior[at]&checkMask != check)]; c&checkMask == check {
			*cell = c&^countMask | min(c&countMask, priorCount)
		}
	}
	return cell
}

// flag codes a rare or cheap decision from two contexts, one narrow and one broad.
func (m *mixer) flag(bit bool, q question, narrow, broad uint32) bool {
	return m.decide(bit, q, &contexts{narrow, broad}, 0)
}

// symbol codes the low count bits of v, each in the context of those above it.
func (m *mixer) symbol(v uint32, count int, q question, ctx contexts) uint32 {
	node := uint32(1)
	for i := count - 1; i >= 0; i-- {
		node = node<<1 | one(m.decide(v>>i&1 != 0, q, &ctx, node))
	}
	return node - 1<<count
}

func (c *contexts) with(node uint32) (out contexts) {
	node = join(node, 0)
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

// one is 1 for true and 0 for false.
func one(b bool) uint32 {
	if b {
		return 1
	}
	return 0
}
