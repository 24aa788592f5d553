package congestion

import (
	"cmp"
	"time"
)

// Adaptive lets the batch interval follow the link, as Edge Link's AIMD rule does.
type Adaptive struct {
	Min, Max time.Duration
	// TargetDelay is compared with the queueing delay, not the whole round trip,
	// so that distance is not taken for congestion.
	TargetDelay time.Duration
}

// Edge Link's constants. Its increase of 50% is held to its largest step, 20%.
const (
	adjustEvery = 5 * time.Second
	smoothing   = 0.2
	shorter     = 0.95
	longer      = 1.2
	highLoss    = 0.05
)

// interval chooses the time between live batches.
type interval struct {
	adaptive *Adaptive // nil for a fixed interval
	nominal  time.Duration
	adapted  time.Duration
	delay    float64
	loss     float64
}

func (i *interval) setNominal(nominal time.Duration) {
	if nominal != i.nominal {
		*i = interval{adaptive: i.adaptive, nominal: nominal, adapted: nominal}
	}
}

func (i *interval) observe(queue time.Duration, loss float64) {
	i.delay += smoothing * (float64(queue) - i.delay)
	i.loss += smoothing * (loss - i.loss)
}

// adjust takes one step. Loss counts only together with a queue: alone it is the radio's.
func (i *interval) adjust() {
	switch target := float64(i.adaptive.TargetDelay); {
	case i.delay > 1.5*target || i.delay >= target && i.loss > highLoss:
		i.adapted = time.Duration(float64(i.adapted) * longer)
	case i.delay < target:
		i.adapted = time.Duration(float64(i.adapted) * shorter)
	}
	i.adapted = min(max(i.adapted, cmp.Or(i.adaptive.Min, i.nominal)), max(i.adaptive.Max, i.nominal))
}
