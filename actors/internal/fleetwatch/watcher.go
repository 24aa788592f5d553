// Package fleetwatch is the actor that keeps a shore's keys in step with its list of vessels.
package fleetwatch

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/shore"
	"github.com/edgelinkd/edgelinkd/internal/fleet"
	"github.com/edgelinkd/edgelinkd/internal/natsconn"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	pollEvery = time.Second
	// startPatience is how long the shore waits for NATS before it listens with the list that it saved.
	startPatience = 3 * time.Second
)

// Config is a list of vessels and the shore that uses it.
type Config struct {
	// Place is a file or a NATS URL.
	Place string
	// Shared is the keys that work whatever the list says.
	Shared []pipe.Credential
	// The last good list is saved at Copy, on Disk.
	Disk   store.FS
	Copy   string
	Status *status.Cell[status.Receiving]
}

// Check refuses a bad URL, and a file that cannot be used unless an earlier run
// saved a copy. It connects to nothing.
func (c Config) Check() error {
	source, err := fleet.Open(c.Place)
	if err != nil || natsconn.IsURL(c.Place) {
		return err
	}
	if _, err = source.Poll(context.Background(), nil); err != nil {
		if _, copyErr := c.recall(source); copyErr == nil {
			return nil
		}
	}
	return err
}

// The copy starts with its source's name, so that one list's keys are never taken for another's.
func copyHeader(source fleet.Store) []byte { return []byte(source.String() + "\n") }

func (c Config) recall(source fleet.Store) (fleet.List, error) {
	saved, err := store.ReadFile(c.Disk, c.Copy)
	if err != nil {
		return nil, err
	}
	text, same := bytes.CutPrefix(saved, copyHeader(source))
	if !same {
		return nil, fs.ErrNotExist
	}
	return fleet.Parse(text)
}

// Spec describes the actor. With a file it runs in a simulation too. A restart reads the list again.
func (c Config) Spec(to *runtime.Ref) runtime.Spec {
	return runtime.Spec{Name: "fleet", New: func() runtime.Actor { return &watcher{Config: c, shore: to} }}
}

// polled is the result of a [fleet.Store]'s Poll.
type polled struct {
	list fleet.List
	err  error
}

type watcher struct {
	Config
	shore *runtime.Ref
	// file is nil if a task polls.
	file    fleet.Store
	header  []byte
	list    fleet.List
	unsaved bool
	// told is what the shore has; it is due again when stale, or at endsAt by the calendar.
	told    []pipe.Credential
	stale   bool
	endsAt  time.Time
	failing bool
}

func (w *watcher) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		if w.start(ctx); w.file == nil {
			ctx.WakeAt(ctx.Now().Add(startPatience))
			return
		}
		w.pollFile(ctx)
	case runtime.Tick:
		w.pollFile(ctx)
	case polled:
		w.take(ctx, m)
	default:
		return
	}
	if w.stale || runtime.Due(w.endsAt, ctx.Wall()) {
		w.tell(ctx)
	}
	if w.unsaved {
		err := store.WriteFile(w.Disk, w.Copy, slices.Concat(w.header, w.list.Encode()))
		if w.unsaved = err != nil; w.unsaved {
			ctx.Complain("cannot save a copy of the list of vessels", "error", err)
		}
	}
	ctx.WakeAt(ctx.Now().Add(pollEvery))
}

func (w *watcher) start(ctx *runtime.Context) {
	source, err := fleet.Open(w.Place)
	if source == nil {
		panic(err) // Check has passed. A secret that has since gone missing is left for Poll to report.
	}
	w.header, w.stale = copyHeader(source), true
	if w.list, err = w.recall(source); err != nil && !errors.Is(err, fs.ErrNotExist) {
		ctx.Log().Warn("cannot use the saved copy of the list of vessels", "error", err)
	}
	w.Status.Update(func(s *status.Receiving) {
		s.Fleet = &status.Fleet{Source: source.String(), Vessels: len(w.list), Problem: "the list has not been read yet"}
	})
	if !natsconn.IsURL(w.Place) {
		w.file = source
		return
	}
	self, last := ctx.Self(), w.list
	ctx.Go(func(task context.Context) {
		defer source.Close()
		for pace := time.NewTicker(pollEvery); task.Err() == nil; {
			list, err := source.Poll(task, last)
			if list != nil {
				last = list
			}
			if task.Err() == nil {
				self.Tell(polled{list, err})
			}
			select {
			case <-pace.C:
			case <-task.Done():
			}
		}
	})
}

func (w *watcher) pollFile(ctx *runtime.Context) {
	if w.file != nil {
		list, err := w.file.Poll(context.Background(), w.list)
		w.take(ctx, polled{list, err})
	}
}

func (w *watcher) take(ctx *runtime.Context, m polled) {
	if m.list != nil {
		w.unsaved = w.unsaved || w.list == nil || !bytes.Equal(m.list.Encode(), w.list.Encode())
		w.list, w.stale = m.list, true
	}
	problem := ""
	if m.err != nil {
		problem = m.err.Error()
		ctx.Complain("cannot read the list of vessels; the last good one stays in force", "vessels", len(w.list), "error", m.err)
	} else if w.failing {
		ctx.Log().Info("the list of vessels can be read again")
	}
	w.failing = m.err != nil
	w.Status.Update(func(s *status.Receiving) {
		s.Fleet = &status.Fleet{Source: s.Fleet.Source, Vessels: len(w.list), Problem: problem}
	})
}

func (w *watcher) tell(ctx *runtime.Context) {
	credentials := append([]pipe.Credential{}, w.Shared...)
	w.stale, w.endsAt = false, time.Time{}
	for _, v := range w.list.Sorted() {
		keys, endsAt := v.Keys(ctx.Wall())
		w.endsAt = runtime.Earliest(w.endsAt, endsAt)
		for _, text := range keys {
			key, _ := text.Parse() // The list has been checked.
			if slices.Contains(w.Shared, pipe.Credential{Key: key}) {
				ctx.Complain("ignoring a vessel's key, because it is also the shared key; rotate it", "vessel", v.Name)
				continue
			}
			credentials = append(credentials, pipe.Credential{Key: key, Vessel: v.Name, Self: v.Context})
		}
	}
	if w.told == nil || !slices.Equal(credentials, w.told) {
		w.told = credentials
		w.shore.Tell(shore.SetCredentials(credentials))
		ctx.Log().Info("serving the fleet", "vessels", len(w.list), "keys", len(credentials))
	}
}
