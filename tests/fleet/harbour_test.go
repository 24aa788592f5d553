package fleet

import (
	"io"
	"os"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/tests/internal/world"
)

// harbour is a simulated shore with a list of vessels, and no shared key.
type harbour struct {
	*world.World
	*registry
	shore *world.Shore
}

func newHarbour(t *testing.T) *harbour {
	h := &harbour{World: world.New(t, 1), registry: newRegistry(t, "")}
	h.shore = h.NewShore()
	h.shore.Config.Key, h.shore.Config.Fleet = config.Key{}, h.place
	return h
}

func cellular() *simnet.Link { return &simnet.Link{Name: "lte", Delay: 40 * time.Millisecond} }

// boat makes vessel i, which has yet to start.
func (h *harbour) boat(i int, key config.Key, link *simnet.Link) *world.Boat {
	b := h.NewBoat(link)
	b.Config.Key, b.Config.Self = key, contextOf(i)
	return b
}

// launch enrols vessels from 0 on, and starts them and the shore.
func (h *harbour) launch(count int, link func() *simnet.Link) (boats []*world.Boat) {
	for i, key := range h.addMany(count) {
		boats = append(boats, h.boat(i, key, link()))
		boats[i].Start()
	}
	h.shore.Start()
	h.Run(2 * time.Second)
	return boats
}

// sail has each boat log twice a second.
func (h *harbour) sail(span time.Duration, boats ...*world.Boat) {
	for end := h.Now().Add(span); h.Now().Before(end); h.Run(time.Second / 2) {
		for _, b := range boats {
			b.Log()
		}
	}
}

// arrivals lists what the shore's output has under a boat's context.
func (h *harbour) arrivals(b *world.Boat) []world.Arrival {
	return slices.DeleteFunc(slices.Clone(h.shore.History), func(a world.Arrival) bool { return !strings.Contains(a.JSON, `"`+b.Config.Self+`"`) })
}

// requireAll waits until the boats have nothing unconfirmed, and checks that all they said came once.
func (h *harbour) requireAll(boats ...*world.Boat) {
	h.t.Helper()
	h.Run(2 * time.Second)
	for _, b := range boats {
		h.RunUntil(5*time.Minute, func() bool { return b.Sending().Unconfirmed == 0 })
		var said, got []string
		for _, each := range b.Said {
			said = append(said, each.JSON)
		}
		for _, each := range h.arrivals(b) {
			got = append(got, each.JSON)
		}
		slices.Sort(said)
		slices.Sort(got)
		require.Equal(h.t, len(said), len(got), b.Config.Self)
		require.True(h.t, slices.Equal(said, got), b.Config.Self)
	}
}

// slowest is the longest that any of a boat's deltas took from its input to the output.
func (h *harbour) slowest(b *world.Boat) (longest time.Duration) {
	for _, a := range h.arrivals(b) {
		longest = max(longest, a.At.Sub(b.Said[world.NumberOf(a.JSON)].ReadAt))
	}
	return longest
}

func (h *harbour) receiving() status.Receiving { return h.shore.Status.Receiving.Load() }

func (h *harbour) warned(text string) bool {
	return slices.ContainsFunc(h.Warnings, func(warning string) bool { return strings.Contains(warning, text) })
}

func copyFolder(t *testing.T, from, to store.FS, dir string) {
	names, err := from.List(dir)
	require.NoError(t, err)
	require.NoError(t, to.MkdirAll(dir))
	for _, name := range names {
		name = path.Join(dir, name)
		if _, err := from.List(name); err == nil {
			copyFolder(t, from, to, name)
			continue
		}
		original, err := from.OpenFile(name, os.O_RDONLY, 0)
		require.NoError(t, err)
		duplicate, err := to.OpenFile(name, os.O_WRONLY|os.O_CREATE, 0o600)
		require.NoError(t, err)
		_, err = io.Copy(io.NewOffsetWriter(duplicate, 0), io.NewSectionReader(original, 0, 1<<30))
		require.NoError(t, err)
	}
}
