package shore

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const watchlistVersion = 1

// watchlist is the vessels that the lookout knows. It outlives the lookout and
// is kept on disk, so that an outage raises one alert whatever restarts during it.
type watchlist struct {
	vessels         []*watched
	byName          map[string]*watched
	loaded, changed bool
}

type storedWatchlist struct {
	Version int             `json:"version"`
	Vessels []storedWatched `json:"vessels"`
}

type storedWatched struct {
	Name         string    `json:"name"`
	Self         string    `json:"self"`
	QuietSeconds int64     `json:"quietSeconds"`
	Offline      bool      `json:"offline"`
	LastContact  time.Time `json:"lastContact"`
}

func (l *lookout) watchlistPath() string { return filepath.Join(l.StateDir, "watchlist") }

// load gives each vessel that was online its whole silence again, counted from now.
func (l *lookout) load(ctx *runtime.Context) {
	if l.loaded {
		return
	}
	l.loaded = true
	var stored storedWatchlist
	text, err := store.ReadFile(l.Disk, l.watchlistPath())
	if err == nil {
		if err = json.Unmarshal(text, &stored); err == nil && stored.Version != watchlistVersion {
			err = fmt.Errorf("%w (format %d)", store.ErrVersion, stored.Version)
		}
	}
	if err != nil {
		if !errors.Is(err, fs.ErrNotExist) {
			ctx.Log().Warn("cannot read which vessels were online; each is watched again once it is heard", "error", err)
		}
		return
	}
	for _, s := range stored.Vessels {
		v := &watched{heardAt: ctx.Now(), offline: s.Offline, recalled: true}
		v.sender, v.quiet = sender{name: s.Name, self: s.Self, figures: l.Status.Vessel(s.Name)}, time.Duration(s.QuietSeconds)*time.Second
		l.byName[s.Name], l.vessels = v, append(l.vessels, v)
		v.figures.Update(func(r *status.Remote) {
			if r.LastContact.IsZero() {
				r.Self, r.LastContact = s.Self, s.LastContact
			}
		})
	}
}

func (l *lookout) save(ctx *runtime.Context) {
	if len(l.vessels) == 0 {
		return
	}
	stored := storedWatchlist{Version: watchlistVersion}
	for _, v := range l.vessels {
		stored.Vessels = append(stored.Vessels, storedWatched{v.name, v.self, int64(v.quiet / time.Second), v.offline, v.figures.Load().LastContact})
	}
	text, err := json.Marshal(stored)
	if err == nil {
		err = store.WriteFile(l.Disk, l.watchlistPath(), text)
	}
	if l.changed = err != nil; l.changed {
		ctx.Complain("cannot save which vessels are online", "error", err)
	}
}
