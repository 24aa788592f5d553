package dense

// An NMEA 2000 field is often finer than the reading in it: a compass that
// measures tenths of a degree fills a field of 0.0001 rad, so only one number in
// 17.45 ever appears. A value on such a grid is coded as the reading. Devices
// round or truncate as they please, so its nudge says whether to add one.

// grid indexes grids; 0 is none.
type grid uint8

const (
	gridBits     = 3
	gridFraction = 24 // bits of fraction in a pitch
	// maxOnGrid keeps the arithmetic within 64 bits.
	maxOnGrid = 1 << 31
)

// Coarser grids come first.
var grids = [...]struct {
	scale uint8
	pitch int64
	proof int8 // fits in a row that are unlikely to be chance
}{
	{},
	{4, 2928176586, 3},                   // degrees, in radians
	{4, 292817659, 5},                    // tenths of a degree
	{2, 86309456, 10},                    // tenths of a knot, in m/s
	{7, 50<<gridFraction/3 + 1, 5},       // ten-thousandths of a minute of arc, as AIS sends them
	{8, 3125 << gridFraction / 1000, 16}, // PGN 127251's own unit, which servers round to 8 places
}

// reading returns the point of the grid that is closest to n.
func (g grid) reading(n int64) int64 {
	size := (min(max(n, -n), maxOnGrid)<<gridFraction + grids[g].pitch/2) / grids[g].pitch
	if n < 0 {
		return -size
	}
	return size
}

// offGrid returns the same number in a form without a grid.
func (v value) offGrid() value {
	if v.grid == none {
		return v
	}
	n := max(v.n, -v.n)*grids[v.grid].pitch>>gridFraction + int64(v.nudge)
	if v.n < 0 {
		n = -n
	}
	return value{n: n, form: form{unit: v.unit, scale: v.scale}}
}

// between returns how far a point of the grid lies past a whole number, in eighths.
func (g grid) between(reading int64) uint32 {
	return uint32(max(reading, -reading) * grids[g].pitch >> (gridFraction - 3) & 7)
}

func (f form) mayHaveGrid() bool {
	return (f.unit == plainDecimal || f.unit == signedAngle) && !f.nudged
}

// snap returns v on the coarsest grid that a series' values have been fitting.
// streaks counts those fits.
func (v value) snap(streaks *[len(grids)]int8) value {
	best := v
	for g := grid(len(grids) - 1); g > none; g-- {
		if grids[g].scale != v.scale {
			continue
		}
		on := value{n: g.reading(v.n), form: form{unit: v.unit, scale: v.scale, grid: g}}
		if on.offGrid() != v {
			on.nudge = 1
		}
		switch proof := grids[g].proof; {
		case on.offGrid() != v && streaks[g] >= proof:
			streaks[g] = -2 * proof // each change of form costs bits
		case on.offGrid() != v:
			streaks[g] = min(streaks[g], 0)
		case streaks[g] >= proof:
			best = on
		default:
			streaks[g]++
		}
	}
	return best
}
