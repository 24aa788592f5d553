package dense

import (
	"bytes"
	"math"
	"strconv"
	"time"
)

// form is how a scalar is written. A series seldom changes it.
type form struct {
	unit   unit
	scale  uint8 // decimal places
	grid   grid
	nudged bool // values in this form carry a nudge
}

// value is a JSON scalar as an integer in some form.
type value struct {
	n int64
	form
	nudge int8
}

func (f form) isNumber() bool { return f.unit >= fixedDecimal }
func (f form) isTime() bool   { return f.unit == millisTime || f.unit == nanosTime }
func (f form) isID() bool     { return f.unit == stringID || f.unit == templateID }

// countsLike reports whether the same integer means much the same in both forms.
func (f form) countsLike(g form) bool {
	return f.unit == g.unit && f.grid == g.grid && (f.scale == g.scale || f.isTime())
}

func (f form) hash() uint32 {
	return uint32(f.grid)<<16 | uint32(f.unit)<<8 | uint32(f.scale)<<1 | one(f.nudged)
}

func (v value) hash() uint32 { return join(uint32(v.n), uint32(v.n>>32)+uint32(v.unit)) }

// in returns the integer that comes closest to v in another form, if they are comparable.
func (v value) in(f form) (int64, bool) {
	switch {
	case v.countsLike(f):
		return v.n, true
	case v.isNumber() && f.isNumber():
		n, ok := f.nearest(v.offGrid().float())
		if f.grid != none {
			n = f.grid.reading(n)
		}
		return n, ok
	case v.unit == millisTime && f.unit == nanosTime:
		return v.n * 1e6, true
	case v.unit == nanosTime && f.unit == millisTime:
		return v.n / 1e6, true
	}
	return 0, false
}

// appendNumber appends a numeric value, or reports that JSON cannot express it.
func (v value) appendNumber(dst []byte) ([]byte, bool) {
	if v = v.offGrid(); v.unit >= floatBits {
		x := v.float()
		return appendFloat(dst, x), !math.IsNaN(x) && !math.IsInf(x, 0)
	}
	size, scale := uint64(v.n), int(v.scale)
	if v.n < 0 {
		dst, size = append(dst, '-'), -size
	}
	for v.unit != fixedDecimal && scale > 0 && size%10 == 0 {
		size, scale = size/10, scale-1
	}
	var buf [maxScale + 2]byte
	at := len(buf)
	for places := 0; size > 0 || places <= scale; places++ {
		if places == scale && scale > 0 {
			at--
			buf[at] = '.'
		}
		at--
		buf[at], size = '0'+byte(size%10), size/10
	}
	dst = append(dst, buf[at:]...)
	if v.unit == pointedDecimal && scale == 0 {
		dst = append(dst, ".0"...)
	}
	return dst, true
}

// appendFloat writes the shortest text that reads back as x, in JavaScript's style.
func appendFloat(dst []byte, x float64) []byte {
	if size := math.Abs(x); size == 0 || size >= 1e-6 && size < 1e21 {
		return strconv.AppendFloat(dst, x, 'f', -1, 64)
	}
	dst = strconv.AppendFloat(dst, x, 'e', -1, 64)
	if n := len(dst); dst[n-2] == '0' && dst[n-3] == '-' {
		dst = append(dst[:n-2], dst[n-1])
	}
	return dst
}

// parseDecimal reads a valid JSON number that has no exponent and fits 18 digits.
func parseDecimal(text []byte) (v value, ok bool) {
	v.unit = plainDecimal
	for i, c := range text {
		switch {
		case c-'0' < 10 && v.n < 1e17:
			v.n = v.n*10 + int64(c-'0')
		case c == '.' && len(text)-i-1 <= maxScale:
			v.scale = uint8(len(text) - i - 1)
		case c != '-':
			return v, false
		}
	}
	if v.scale > 0 && v.n%10 == 0 {
		if v.unit = fixedDecimal; v.scale == 1 {
			v.unit = pointedDecimal
		}
	}
	if text[0] == '-' {
		v.n = -v.n
		return v, v.n != 0
	}
	return v, true
}

// widen rewrites a parsed decimal in another decimal form, if its text stays the same.
func (v value) widen(f form) (value, bool) {
	switch {
	case v.scale > f.scale:
		return v, false
	case f.unit == fixedDecimal:
		return value{n: v.n, form: f}, v.scale == f.scale
	case f.unit == plainDecimal && v.unit == plainDecimal:
	case f.unit == pointedDecimal && v.unit != fixedDecimal && v.scale > 0:
	default:
		return v, false
	}
	n := v.n
	for range f.scale - v.scale {
		if max(n, -n) >= 1e17 {
			return v, false
		}
		n *= 10
	}
	return value{n: n, form: f}, true
}

// Readings seldom have more digits than this. A longer number is probably computed.
const longNumber = 1e10

// parseNumber chooses a value for a JSON number, in its series' usual form if
// that suits. A series of arbitrary floats searches the units only if asked to.
func parseNumber(text []byte, usual form, search bool) (value, bool) {
	decimal, isDecimal := parseDecimal(text)
	short := isDecimal && max(decimal.n, -decimal.n) < longNumber
	if isDecimal && usual.isNumber() && usual.unit < floatBits {
		if v, ok := decimal.widen(usual); ok && (short || !search) {
			return v, true
		}
		if v, ok := decimal.widen(form{unit: usual.unit, scale: decimal.scale}); ok && short && decimal.scale > usual.scale {
			return v, true
		}
	}
	if short && usual.unit <= floatBits {
		return decimal, true
	}

	var buf [32]byte
	x, err := strconv.ParseFloat(string(text[:min(len(text), len(buf))]), 64)
	if err != nil || !bytes.Equal(appendFloat(buf[:0], x), text) {
		return decimal, isDecimal
	}
	if usual.unit > floatBits {
		if v, ok := usual.fit(x); ok {
			return v, true
		}
	}
	if search || usual.unit != floatBits {
		if v, ok := findUnit(x, usual); ok && (!short || v.unit == usual.unit) {
			return v, true
		}
	}
	if isDecimal && max(decimal.n, -decimal.n) < 1e14 && (short || usual.unit != floatBits) {
		if v, ok := decimal.widen(usual); ok {
			return v, true
		}
		return decimal, true
	}
	return value{n: int64(math.Float64bits(x)), form: form{unit: floatBits}}, true
}

// calendar converts times to and from text. It remembers the last minute, which
// nearly every timestamp shares with the one before.
type calendar struct {
	minute int64 // since 1970
	text   [len(minuteLayout)]byte
}

const (
	minuteLayout = `"2006-01-02T15:04:`
	// Nanoseconds since 1970 fit an int64 until 2262.
	lastMinute = math.MaxInt64/int64(time.Minute) - 1
)

func (c *calendar) turnTo(minute int64) {
	if minute != c.minute || c.text[0] == 0 {
		c.minute = minute
		time.Unix(minute*60, 0).UTC().AppendFormat(c.text[:0], minuteLayout)
	}
}

// parse reads a quoted UTC time with up to nine digits of fraction.
func (c *calendar) parse(text []byte) (value, bool) {
	const head = len(minuteLayout)
	if len(text) < head+len(`05Z"`) || len(text) > head+len(`05.999999999Z"`) || text[len(text)-2] != 'Z' {
		return value{}, false
	}
	if !bytes.Equal(text[:head], c.text[:]) {
		t, err := time.Parse(minuteLayout, string(text[:head]))
		if err != nil || t.Unix() < 0 || t.Unix()/60 > lastMinute {
			return value{}, false
		}
		if c.turnTo(t.Unix() / 60); !bytes.Equal(text[:head], c.text[:]) {
			return value{}, false
		}
	}
	seconds := text[head : len(text)-2]
	v := value{form: form{unit: nanosTime, scale: uint8(max(len(seconds)-3, 0))}}
	for i, digit := range seconds {
		if i == 2 && digit == '.' && v.scale > 0 {
			continue
		}
		if i == 2 || digit-'0' >= 10 {
			return value{}, false
		}
		v.n = v.n*10 + int64(digit-'0')
	}
	v.n = v.n*nanosPerDigit[v.scale] + c.minute*int64(time.Minute)
	if v.n%1e6 == 0 {
		v.n, v.unit = v.n/1e6, millisTime
	}
	return v, seconds[0] < '6'
}

var nanosPerDigit = [...]int64{1e9, 1e8, 1e7, 1e6, 1e5, 1e4, 1e3, 100, 10, 1}

// append appends a time, or reports that it is out of range.
func (c *calendar) append(dst []byte, v value) ([]byte, bool) {
	minute, nanos := v.n/int64(time.Minute), v.n%int64(time.Minute)
	if v.unit == millisTime {
		minute, nanos = v.n/60000, v.n%60000*1e6
	}
	if v.n < 0 || minute > lastMinute || v.scale > 9 {
		return dst, false
	}
	c.turnTo(minute)
	seconds, fraction := byte(nanos/1e9), uint32(nanos%1e9)
	dst = append(append(dst, c.text[:]...), '0'+seconds/10, '0'+seconds%10)
	if v.scale > 0 {
		dst = append(dst, '.')
	}
	for range v.scale {
		dst, fraction = append(dst, '0'+byte(fraction/1e8)), fraction%1e8*10
	}
	return append(dst, 'Z', '"'), true
}
