package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/config"
)

const (
	// calmPercent suits a heap that is mostly buffers and codec tables, which
	// are cheap to mark. Go's default of 100 would double it.
	calmPercent = 20
	// In a flood that would mean a hundred collections a second, and a third more CPU.
	floodPercent = 50
	// It is a flood if, at calmPercent, collections would come closer than this.
	floodGap = 100 * time.Millisecond
)

// withSmallHeap collects garbage early where memory is scarce, aboard or ashore
// with a fleet, unless GOGC says otherwise.
func withSmallHeap(load func() (config.Source, error)) func() (config.Source, error) {
	begin := sync.OnceFunc(func() { collectAt(calmPercent) })
	return func() (config.Source, error) {
		source, err := load()
		scarce := len(source.Vessels) > 0 || slices.ContainsFunc(source.Shores, func(s config.Shore) bool { return s.Fleet != "" })
		if err == nil && scarce && os.Getenv("GOGC") == "" {
			begin()
		}
		return source, err
	}
}

// collectAt sets the heap's growth before the next collection, which then chooses again.
func collectAt(percent int) {
	debug.SetGCPercent(percent)
	afterCollection(percent, time.Now())
}

func afterCollection(percent int, since time.Time) {
	// Something with a pointer is never batched with other allocations, so the next collection frees it.
	runtime.AddCleanup(new(*byte), func(since time.Time) {
		if next := nextPercent(percent, time.Since(since)); next != percent {
			collectAt(next)
		} else {
			afterCollection(percent, time.Now())
		}
	}, since)
}

func nextPercent(percent int, gap time.Duration) int {
	if gap*calmPercent < floodGap*time.Duration(percent) {
		return floodPercent
	}
	return calmPercent
}
