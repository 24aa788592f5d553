package fleet

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/fleet"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
)

func nameOf(i int) string    { return fmt.Sprintf("boat-%d", i) }
func contextOf(i int) string { return fmt.Sprintf("vessels.urn:mrn:imo:mmsi:%d", 999000000+i) }

// registry is a list of vessels as its keeper sees it.
type registry struct {
	t     testing.TB
	dir   string
	place string
	keys  int
}

// newRegistry keeps the list at a place, or with "" in a new file.
func newRegistry(t testing.TB, place string) *registry {
	r := &registry{t: t, dir: t.TempDir(), place: place}
	if place == "" {
		r.place = filepath.Join(r.dir, "fleet.json")
	}
	return r
}

func (r *registry) update(name string, change func(fleet.List) error) {
	r.t.Helper()
	store, err := fleet.Open(r.place)
	require.NoError(r.t, err)
	defer store.Close()
	require.NoError(r.t, store.Update(r.t.Context(), name, change))
}

func (r *registry) save(key fleet.Key, err error) (saved config.Key) {
	require.NoError(r.t, err)
	r.keys++
	saved.File = filepath.Join(r.dir, fmt.Sprint("key-", r.keys))
	require.NoError(r.t, os.WriteFile(saved.File, []byte(key), 0o600))
	return saved
}

func (r *registry) add(i int) (key config.Key) {
	r.update(nameOf(i), func(list fleet.List) error {
		key = r.save(list.Add(nameOf(i), contextOf(i)))
		return nil
	})
	return key
}

// addMany enrols vessels 0 to count-1 in one change, which only a file allows.
func (r *registry) addMany(count int) (keys []config.Key) {
	r.update("", func(list fleet.List) error {
		for i := range count {
			keys = append(keys, r.save(list.Add(nameOf(i), contextOf(i))))
		}
		return nil
	})
	return keys
}

func (r *registry) rotate(i int, now time.Time, overlap time.Duration) (key config.Key) {
	r.update(nameOf(i), func(list fleet.List) error {
		key = r.save(list.Rotate(nameOf(i), now, overlap))
		return nil
	})
	return key
}

func (r *registry) revoke(i int) {
	r.update(nameOf(i), func(list fleet.List) error { return list.Revoke(nameOf(i)) })
}

func TestMain(m *testing.M) { live.Main(m) }

// eventually waits in real time.
func eventually(t testing.TB, condition func() bool, what string) {
	t.Helper()
	live.Await(t, what, condition)
}
