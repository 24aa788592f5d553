package main

import (
	"os"
	"runtime/debug"
	"slices"

	"github.com/edgelinkd/edgelinkd/internal/config"
)

// smallHeapPercent suits a heap that is mostly buffers and codec tables, which
// are cheap to mark. Go's default of 100 would double it.
const smallHeapPercent = 20

// withSmallHeap collects garbage early where memory is scarce, aboard or ashore
// with a fleet, unless GOGC says otherwise.
func withSmallHeap(load func() (config.Source, error)) func() (config.Source, error) {
	return func() (config.Source, error) {
		source, err := load()
		scarce := len(source.Vessels) > 0 || slices.ContainsFunc(source.Shores, func(s config.Shore) bool { return s.Fleet != "" })
		if err == nil && scarce && os.Getenv("GOGC") == "" {
			debug.SetGCPercent(smallHeapPercent)
		}
		return source, err
	}
}
