package signalkio

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/signalk"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// The table is saved rarely, to spare an SD card: after this long, or sooner
// once so much has been read that reading it again would take seconds.
const (
	checkpointEvery   = 30 * time.Minute
	checkpointBytes   = 64 << 20
	checkpointAtLeast = time.Minute
)

// OutputConfig describes an output.
type OutputConfig struct {
	// Name is the output's name to the journal.
	Name string
	// Server's Write is ignored. Its StateDir also keeps the latest values, and is required.
	Server signalk.Config
	// ReplayHistory writes superseded values too, and then restores the latest.
	ReplayHistory bool
	// Echoes may be nil if no input reads this server.
	Echoes *Echoes
	Status *status.Cell[status.Endpoint]
}

// Output checks a configuration, and returns what makes its actor, given the journal.
func Output(config OutputConfig) (func(journal *runtime.Ref) runtime.Spec, error) {
	config.Server.Write = true
	config.Server.Disk = cmp.Or(config.Server.Disk, store.OS())
	client, err := signalk.NewClient(config.Server)
	if err != nil {
		return nil, err
	}
	if config.Server.StateDir == "" {
		return nil, errors.New("a Signal K output needs a state folder")
	}
	kept, loaded := new(reports), config.Echoes.addOutput()
	return func(journal *runtime.Ref) runtime.Spec {
		return runtime.Spec{Name: "output:signalk:" + digest(config.Name), Isolated: true, New: func() runtime.Actor {
			return &output{OutputConfig: config, client: client, journal: journal, loaded: loaded, link: &link{status: config.Status, reports: kept}}
		}}
	}, nil
}

func digest(name string) string {
	sum := sha256.Sum256([]byte(name))
	return hex.EncodeToString(sum[:6])
}

// output loses nothing by a restart: it reads its checkpoint, and the journal from there.
type output struct {
	OutputConfig
	*link
	client  *signalk.Client
	journal *runtime.Ref
	// loaded tells Echoes that it has what earlier runs wrote. It is nil once called.
	loaded func()

	feed     *feed // nil until Opened
	fetching bool
	// inHand is how many deltas are being written.
	inHand uint64

	bookmark  bookmark
	committed uint64
	savedAt   time.Time
	unsaved   int64 // bytes read since

	stopping, stopped bool
}

func (o *output) Receive(ctx *runtime.Context, message runtime.Message) {
	if o.stopped {
		return
	}
	switch m := message.(type) {
	case runtime.Started:
		o.journal.Tell(messages.Open{Output: o.Name})
	case messages.Opened:
		if o.feed == nil {
			o.open(ctx, m)
		}
	case messages.Delivery:
		if o.fetching && !o.stopping {
			o.take(ctx, m)
		}
	case messages.StopOutput:
		o.stopping = true
	case runtime.Stopped:
		return
	}
	switch o.receive(message) {
	case linkUp:
		o.feed.connected()
	case linkDown:
		o.feed.disconnected()
		o.inHand = 0
	case linkWrote:
		o.handled()
	}
	if o.feed != nil {
		o.step(ctx)
	}
}

func (o *output) checkpointPath() string {
	return filepath.Join(o.Server.StateDir, "signalk-"+digest(o.Name)+".latest")
}

func (o *output) open(ctx *runtime.Context, m messages.Opened) {
	t, read := newTable(), m.Position
	fresh := json.Unmarshal(m.State, &o.bookmark) != nil || o.bookmark.Version != checkpointVersion
	if fresh {
		lineage := make([]byte, 8)
		_, _ = io.ReadFull(ctx.Entropy(), lineage) // it never fails
		o.bookmark = bookmark{Version: checkpointVersion, Lineage: hex.EncodeToString(lineage), Keep: m.Position}
	} else {
		t, read = o.recall(ctx)
	}
	o.feed, o.savedAt = newFeed(ctx.Now(), o.ReplayHistory, t, read, m.Position, fresh), ctx.Now()
	o.commit()
	o.start(ctx, o.client, func([]byte) {})
}

// recall returns the last checkpoint, or else as much as the journal has kept.
func (o *output) recall(ctx *runtime.Context) (*table, uint64) {
	text, err := store.ReadFile(o.Server.Disk, o.checkpointPath())
	if err == nil {
		var t *table
		var position uint64
		if t, position, err = decodeCheckpoint(text, o.bookmark.Lineage); err == nil {
			return t, max(position, o.bookmark.Keep)
		}
	}
	if !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, errOtherJournal) {
		ctx.Log().Warn("cannot read the saved latest values; those that have not changed lately cannot be restored", "error", err)
	}
	return newTable(), o.bookmark.Keep
}

func (o *output) take(ctx *runtime.Context, m messages.Delivery) {
	o.fetching = false
	for i := range m.Batches {
		o.unsaved += int64(len(m.Batches[i].Lines))
		o.Echoes.addRemote(m.Batches[i].Self)
	}
	counts := o.feed.take(ctx.Now(), m)
	o.status.Update(func(s *status.Endpoint) { s.Skipped += counts.skipped })
	if counts.unreadable > 0 {
		o.refuse(counts.unreadable, "the journal holds a line that is not a delta")
	}
}

func (o *output) handled() {
	o.feed.handled()
	o.status.Update(func(s *status.Endpoint) { s.Deltas += o.inHand })
	o.inHand = 0
}

func (o *output) step(ctx *runtime.Context) {
	now := ctx.Now()
	o.feed.advance(now)
	if o.loaded != nil && o.feed.upToDate {
		o.recallEchoes()
	}
	if o.free() && !o.write(ctx, o.render(ctx, o.feed.next(now))) {
		o.handled() // Any frames were all refused.
	}
	if o.stopping && o.inHand == 0 {
		o.save(ctx)
		o.commit()
		o.journal.Tell(messages.OutputStopped{Output: o.Name})
		o.stopped = true
		return
	}
	if since := now.Sub(o.savedAt); since >= checkpointEvery || since >= checkpointAtLeast && o.unsaved >= checkpointBytes {
		o.save(ctx)
	}
	if o.feed.place != o.committed {
		o.commit()
	}
	if o.feed.idle() && !o.fetching && !o.stopping {
		o.fetching = true
		o.journal.Tell(messages.Fetch{Output: o.Name, From: o.feed.read})
	}
	if o.busy {
		ctx.WakeAt(time.Time{}) // The end of the write comes first.
	} else {
		ctx.WakeAt(o.feed.deadline())
	}
}

// recallEchoes tells Echoes what the server's cache may hold from earlier runs.
func (o *output) recallEchoes() {
	if o.Echoes.wanted() {
		for _, from := range o.feed.table.senders {
			o.Echoes.addRemote(from.Self)
		}
		for _, f := range o.feed.table.current() {
			o.Echoes.remember(f.render(true))
		}
	}
	o.loaded()
	o.loaded = nil
}

func (o *output) render(ctx *runtime.Context, frames []frame) [][]byte {
	var texts [][]byte
	relabels := relabelsSources(o.conn.Hello)
	for _, f := range frames {
		if !mayWrite(f.context, o.conn.Self) {
			reason := fmt.Sprintf("the context %.200q is, or could be taken for, the Signal K server's own vessel; give that server an MMSI or UUID of its own (Server > Settings), or the vessel another with --self", f.context)
			o.refuse(1, reason)
			ctx.Complain("a delta was not written", "reason", reason)
			continue
		}
		text := f.render(relabels)
		o.Echoes.remember(text)
		texts = append(texts, text)
	}
	o.inHand = uint64(len(texts))
	return texts
}

// relabelsSources is true of a server that may replace the label of a "source"
// object with the name of our socket, and then show that in place of "$source".
// Version 2.23 does, and 2.31 does not.
func relabelsSources(hello signalk.Hello) bool {
	var major, minor int
	_, err := fmt.Sscanf(hello.Version, "%d.%d", &major, &minor)
	return err == nil && hello.Software == "signalk-server" && (major < 2 || major == 2 && minor < 31)
}

// save writes a checkpoint, unless history still waits to be written, and lets the journal go up to it.
func (o *output) save(ctx *runtime.Context) {
	if o.unsaved > 0 && (o.feed.idle() || !o.ReplayHistory) {
		o.savedAt = ctx.Now()
		err := store.WriteFile(o.Server.Disk, o.checkpointPath(), encodeCheckpoint(o.feed.table, o.bookmark.Lineage, o.feed.read))
		if err != nil {
			ctx.Complain("cannot save the latest values; the journal is kept instead", "error", err)
		} else {
			o.unsaved, o.bookmark.Keep = 0, min(o.feed.read, o.feed.place)
		}
		o.commit()
	}
}

func (o *output) commit() {
	state, _ := json.Marshal(o.bookmark) // plain fields always marshal
	o.committed = o.feed.place
	// A Keep of 0 would keep nothing, and no batch is at 0.
	o.journal.Tell(messages.Commit{Output: o.Name, Position: o.committed, Keep: max(o.bookmark.Keep, 1), State: state})
}
