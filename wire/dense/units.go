package dense

import "math"

// unit says how a value's integer becomes its text.
type unit uint8

const (
	noValue     unit = iota
	stringID         // an entry of the string table, which also holds true, false, null and odd numbers
	templateID       // an entry of the template table
	contextTail      // the context after its last colon: an MMSI
	millisTime       // since 1970, written with scale digits of fraction
	nanosTime
	fixedDecimal   // n/10^scale with every digit written: 1.50
	pointedDecimal // without trailing zeros but with a point, as Python writes it: 1.0
	plainDecimal   // as JavaScript writes it

	// The rest are float64s, written as JavaScript writes them.
	floatBits // n is the IEEE 754 bits

	// n/10^scale is an instrument's reading, which a server converted to SI units.
	unconverted
	degrees
	knots
	signedAngle
	arcMinutes
	perMinute
	kilometresPerHour
	nauticalMiles
	feet
	degreesPerMinute
	litresPerHour
	singlePrecision
	exactDegrees
	exactKnots
	unitCount
)

const unitBits = 5

// divisors convert the units that are plain ratios. The rounded figures are the
// ones that Signal K's NMEA 0183 parser uses.
var divisors = [unitCount]float64{
	unconverted:       1,
	degrees:           57.2957795,
	knots:             1.943844,
	arcMinutes:        60,
	perMinute:         60,
	kilometresPerHour: 3.6,
	nauticalMiles:     0.539956803 / 1000,
	feet:              3.2808,
	degreesPerMinute:  57.2957795 * 60,
	litresPerHour:     3600000,
	singlePrecision:   1,
	exactDegrees:      180 / math.Pi,
	exactKnots:        3600.0 / 1852,
}

// maxScale is the highest power of ten that a float64 holds exactly.
const maxScale = 22

// float returns the number that a numeric value stands for.
//
// Both ends must get the same bits. IEEE 754 fixes the result of each operation,
// but Go may fuse a product with a sum, so no product here feeds one.
func (v value) float() float64 {
	if v.unit == floatBits {
		return math.Float64frombits(uint64(v.n))
	}
	power := math.Pow10(int(v.scale))
	x := float64(v.n) / power
	switch v.unit {
	case fixedDecimal, pointedDecimal, plainDecimal:
	case signedAngle:
		if x > math.Pi {
			x -= 2 * math.Pi
		}
	case arcMinutes:
		perDegree := 60 * int64(math.Pow10(min(int(v.scale), 15)))
		x = float64(v.n/perDegree) + float64(v.n%perDegree)/power/60
	case singlePrecision:
		x = float64(float32(x))
	default:
		x /= divisors[v.unit]
	}
	return math.Float64frombits(math.Float64bits(x) + uint64(int64(v.nudge)))
}

// nearest returns the integer that comes closest to x in a numeric form, or false if there is none.
func (f form) nearest(x float64) (int64, bool) {
	switch f.unit {
	case floatBits:
		return int64(math.Float64bits(x)), true
	case fixedDecimal, pointedDecimal, plainDecimal:
	case signedAngle:
		if x < 0 {
			x += 2 * math.Pi
		}
	default:
		x *= divisors[f.unit]
	}
	x = math.Round(float64(x * math.Pow10(int(f.scale))))
	if !(math.Abs(x) < 1e18) {
		return 0, false
	}
	return int64(x), true
}

// maxNudge is how many float64 steps a value may lie from its conversion. Sums
// and other orders of operation, as in 4.3100000000000005, land that close.
const maxNudge = 3

// fit expresses x exactly in a converted form, if it can.
func (f form) fit(x float64) (value, bool) {
	n, ok := f.nearest(x)
	v := value{n: n, form: f}
	off := int64(math.Float64bits(x) - math.Float64bits(v.float()))
	v.nudge = int8(off)
	return v, ok && (off == 0 || f.nudged && off >= -maxNudge && off <= maxNudge)
}

// findUnit looks for the shortest reading that converts to x.
func findUnit(x float64, usual form) (best value, found bool) {
	// Longer readings than this would match by chance, and save little.
	limit := int64(1e11)
	for u := unconverted; u < unitCount; u++ {
		f := form{unit: u, nudged: true}
		for f.scale = 0; f.scale <= 9; f.scale++ {
			if n, _ := f.nearest(x); max(n, -n) >= limit || u == singlePrecision && max(n, -n) >= 1e6 {
				break
			}
			v, ok := f.fit(x)
			if !ok {
				continue
			}
			v.nudged = v.nudge != 0
			if u == usual.unit {
				v.nudged = v.nudged || usual.nudged
				if wider, ok := (form{unit: u, scale: max(usual.scale, v.scale), nudged: v.nudged}).fit(x); ok {
					return wider, true
				}
			}
			// A later, rarer unit has to be clearly shorter.
			best, found, limit = v, true, max(v.n, -v.n)/8
			break
		}
	}
	return best, found
}
