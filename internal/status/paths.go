package status

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// Paths beyond maxPaths, or longer than maxPathName, are counted together as OtherPaths.
	maxPaths    = 1024
	maxPathName = 200
	// latencySamples is how many of a path's latest waits are kept.
	latencySamples = 32
)

// OtherPaths names the paths that are not counted singly.
const OtherPaths = "(other)"

// Paths adds up what each Signal K path costs. Its zero value is ready.
type Paths struct {
	mu     sync.Mutex
	byName map[string]*pathTotals
}

type pathTotals struct {
	values, bytes float64
	waits         [latencySamples]float32
	waitCount     int
}

// Path is one path's share of the encoded bytes, and how long its values waited aboard.
type Path struct {
	Path   string  `json:"path"`
	Values float64 `json:"values"`
	Bytes  float64 `json:"bytes"`
	// WaitsMS is its latest times from input to encoding, sorted. Backlog is left out.
	WaitsMS []float64 `json:"waitsMs,omitempty"`
}

// AddDelta shares a delta's bytes evenly among its values. It stands for weight
// deltas like it. A negative wait is not known.
func (p *Paths) AddDelta(d delta.Delta, weight, bytes float64, wait time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	values := 0.0
	for range d.Values() {
		values++
	}
	for v := range d.Values() {
		p.add(v.Path, weight, weight*bytes/values, wait)
	}
}

func (p *Paths) add(path []byte, values, bytes float64, wait time.Duration) {
	totals := p.byName[string(path)]
	if totals == nil {
		name := string(path)
		if len(p.byName) >= maxPaths || len(name) > maxPathName {
			name = OtherPaths
		}
		if p.byName == nil {
			p.byName = map[string]*pathTotals{}
		}
		totals = cmp.Or(p.byName[name], new(pathTotals))
		p.byName[name] = totals
	}
	totals.values += values
	totals.bytes += bytes
	if wait >= 0 {
		totals.waits[totals.waitCount%latencySamples] = float32(wait.Seconds() * 1000)
		if totals.waitCount++; totals.waitCount == 2*latencySamples {
			totals.waitCount = latencySamples
		}
	}
}

// Reset starts the count afresh.
func (p *Paths) Reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.byName = nil
}

// Costliest lists the paths, most bytes first.
func (p *Paths) Costliest() []Path {
	p.mu.Lock()
	defer p.mu.Unlock()
	paths := make([]Path, 0, len(p.byName))
	for name, totals := range p.byName {
		path := Path{Path: name, Values: totals.values, Bytes: totals.bytes}
		for _, wait := range totals.waits[:min(totals.waitCount, latencySamples)] {
			path.WaitsMS = append(path.WaitsMS, float64(wait))
		}
		slices.Sort(path.WaitsMS)
		paths = append(paths, path)
	}
	slices.SortFunc(paths, func(a, b Path) int { return cmp.Or(cmp.Compare(b.Bytes, a.Bytes), strings.Compare(a.Path, b.Path)) })
	return paths
}
