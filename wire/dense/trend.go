package dense

import "math/bits"

// The ways to predict the step from a series' last value to its next.
const (
	byNothing  = iota // a small step
	byStep            // the last step again: a position under way
	byCurve           // the last step, changed as it last changed: roll and pitch
	bySlope           // the average step: a noisy ramp
	byReversal        // half the last step undone: noise about a level
	byLead            // the step of the value before it in the delta: true heading after magnetic
	byTwin            // to where the twin is: the same quantity from another message
	predictors
)

const (
	slopeBits = 4
	// errorMemory is about how many steps a predictor is judged on.
	errorMemory = 16
	// clearLead is the saving, in 256ths of a bit, for which a prediction is subtracted.
	clearLead = 256
)

// trend is how a numeric series moves.
type trend struct {
	step     int64              // the last that was not zero
	bend     int64              // how it differed from the one before
	slope    int64              // average step, with slopeBits of fraction
	quantum  int64              // divides the recent steps; 0 before the first
	divisor  int64              // divides the steps since quantum was last renewed
	errors   [predictors]uint16 // average length of each predictor's error, in 256ths of a bit
	residual int16              // the last one coded, clamped
	steps    uint8
}

func (t *trend) rest() { t.slope -= t.slope >> 3 }

// rescale starts again after a change of form, from one step in the new form.
func (t *trend) rescale(step int64) {
	*t = trend{step: step}
	for i := range t.errors {
		t.errors[i] = logOf(step)
	}
}

// quanta divides a step by the quantum, to the nearest.
func (t *trend) quanta(step int64) int64 {
	if t.quantum <= 1 || t.steps < 3 {
		return step
	}
	if step < 0 {
		return (step - t.quantum/2) / t.quantum
	}
	return (step + t.quantum/2) / t.quantum
}

func (t *trend) learn(step int64, predictions [predictors]int64) {
	rate := int32(min(int(t.steps)+1, errorMemory))
	for i, p := range predictions {
		t.errors[i] = uint16(int32(t.errors[i]) + (int32(logOf(step-p))-int32(t.errors[i]))/rate)
	}
	t.step, t.bend = step, step-t.step
	t.slope += (step<<slopeBits - t.slope) >> 2
	t.quantum, t.divisor = gcd(t.quantum, step), gcd(t.divisor, step)
	// One stray value must not spoil the quantum for ever.
	if t.steps++; t.steps%16 == 0 {
		t.quantum, t.divisor, t.steps = t.divisor, 0, 16
	}
}

// logOf approximates 256*log2(1+|v|).
func logOf(v int64) uint16 {
	size := uint64(max(v, -v))&(1<<63-1) + 1
	zeros := bits.LeadingZeros64(size)
	return uint16(63-zeros)<<8 | uint16(size<<zeros>>55&0xff)
}

func gcd(a, b int64) int64 {
	if a == 1 {
		return 1
	}
	for b != 0 {
		a, b = b, a%b
	}
	return max(a, -a, 0)
}

func (m *model) predictions(mo *motion, last int64, f form) [predictors]int64 {
	t := &mo.trend
	p := [predictors]int64{byStep: t.step, byCurve: t.step + t.bend*3/4, bySlope: (t.slope + 1<<slopeBits>>1) >> slopeBits, byReversal: -t.step / 2, byLead: m.lead}
	if twin, ok := m.series[mo.twin].last.in(f); ok {
		p[byTwin] = twin - last
	}
	return p
}

// step codes the step of a series from its last value. The best predictor so
// far is subtracted if it is clearly better than none; the next best is the guess.
func (m *model) step(step int64, id int32, mo *motion, last int64, f form) int64 {
	t := mo.trend
	self := uint32(id)
	if t.steps < 3 || t.quantum <= 1 || !m.flag(step%t.quantum == 0, askMultiple, self, uint32(t.steps)) {
		t.quantum = 1
	}
	predictions := m.predictions(mo, last, f)
	base, other := byStep, byNothing
	for i := byCurve; i < predictors; i++ {
		if t.errors[i] < t.errors[base] {
			base = i
		}
	}
	if int(t.errors[base])+clearLead > int(t.errors[byNothing]) {
		base, other = byNothing, base
	} else {
		for i := range predictors {
			if i != base && t.errors[i] < t.errors[other] {
				other = i
			}
		}
	}
	lengthInQuanta := func(predictor int) int { return max(int(t.errors[predictor])-int(logOf(t.quantum-1)), 0) }
	expected := t.quanta(predictions[base])
	usual := lengthInQuanta(base)
	if t.steps == 0 && t.step == 0 {
		usual = min(lengthOf(last)/3, 16) << 8
	}
	self = join(self, uint32(base))
	shared := uint32(usual>>7)<<2 | one(base == byNothing)<<1 | one(t.steps < 2)
	residual := m.integer(step/t.quantum-expected, &forecast{
		question: askStep,
		contexts: contexts{
			join(self, one(m.series[id].calm > 0)),
			join(shared, magnitude(expected)&^1),
			join(self, magnitude(int64(t.residual))),
		},
		length:  (usual + 128) >> 8,
		depth:   2,
		guess:   t.quanta(predictions[other]) - expected,
		spread:  lengthInQuanta(other) >> 8,
		nonzero: expected == 0 && f == m.series[id].last.form && !f.nudged && f.grid == none,
	})
	mo.trend.residual = int16(min(max(residual, -1<<14), 1<<14))
	return (residual + expected) * t.quantum
}

// firstStep codes the step to a value that has no past of its own, from some related value or 0.
func (m *model) firstStep(step int64, id int32, from int64, f form, related bool) int64 {
	kind := join(f.hash(), one(related))
	length := min(3*int(f.scale)+2, 13)
	if f.unit == floatBits {
		length = 50
	}
	return m.integer(step, &forecast{
		question: askFirstStep,
		contexts: contexts{kind, join(kind, m.series[id].kin), one(related)},
		length:   length,
		depth:    2,
		guess:    -from,
	})
}
