package shore

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log/slog"
	"path/filepath"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/messages"
)

const (
	cursorVersion = 1
	// A checkpoint is due after this much new data, and at least checkpointRatio
	// times its own size. That bounds both the wear and the work at the next start.
	checkpointBytes, checkpointRatio = 16 << 20, 8
	readBytes                        = 1 << 20
)

// book is the journal's truth: the log, what it has seen, and each output's
// place. It outlives the journal actor's restarts.
type book struct {
	log  *store.Log
	seen *seen
	// end is one above the last record's position.
	end uint64

	disk           store.FS
	checkpointPath string
	checkpointed   uint64 // the position that the checkpoint stands at
	checkpointIn   int64  // bytes until the next
	checkpointGap  int64

	cursors  []*cursor
	receipts []receipt
	// spans holds the traces of the latest sampled records, which are not stored.
	spans                       map[uint64]trace.SpanContext
	syncedAt, syncAt, cursorsAt time.Time
	closing                     closing
}

// cursor is an output's place.
type cursor struct {
	Output
	index     int
	slot      *store.Slot
	committed messages.Commit
	// needed is where the journal must be kept from, by the last commit that a power cut cannot take back.
	needed  uint64
	waiting *messages.Commit // for the journal's sync
	fetch   *messages.Fetch
	// given is where the output has been served up to.
	given   uint64
	stopped bool
}

func openBook(config Config, entropy io.Reader, log *slog.Logger) (*book, error) {
	journal, err := store.Open(config.Disk, filepath.Join(config.StateDir, "journal"), store.Options{MaxBytes: config.JournalBytes, Rand: entropy})
	if err != nil {
		return nil, err
	}
	b := &book{
		log: journal, seen: newSeen(), disk: config.Disk, checkpointPath: filepath.Join(config.StateDir, "seen"),
		checkpointGap: min(checkpointBytes, config.JournalBytes/4), spans: map[uint64]trace.SpanContext{},
	}
	b.checkpointIn = b.checkpointGap
	if held := journal.Held(); len(held) > 0 {
		b.end = held[len(held)-1].End
	}
	err = b.recallSeen(log)
	for i := 0; i < len(config.Outputs) && err == nil; i++ {
		err = b.openCursor(config, i, log)
	}
	if err != nil {
		return nil, errors.Join(err, b.closeFiles())
	}
	return b, nil
}

func (b *book) recallSeen(log *slog.Logger) error {
	stored, err := store.ReadFile(b.disk, b.checkpointPath)
	if err == nil {
		var saved *seen
		var journal, position uint64
		if saved, journal, position, err = parseCheckpoint(stored); err == nil && journal == b.log.ID() {
			b.seen, b.checkpointed = saved, position
		}
	}
	switch {
	case errors.Is(err, store.ErrVersion):
		return fmt.Errorf("%s: %w", b.checkpointPath, err)
	case errors.Is(err, store.ErrDamaged), errors.Is(err, errDamaged):
		log.Warn("the list of deltas seen is damaged; rebuilding it from the journal", "error", err)
	case err != nil && !errors.Is(err, fs.ErrNotExist):
		return err
	}
	for from := b.checkpointed; ; {
		records, next, err := b.read(from)
		if err != nil || next == from {
			return err
		}
		for _, r := range records {
			b.seen.add(r)
			b.checkpointIn -= int64(len(r.Lines))
		}
		from = next
	}
}

// read returns some records from a position on, and where the next ones start.
func (b *book) read(from uint64) (records []record, next uint64, err error) {
	stored, err := b.log.Read(from, readBytes)
	next = from
	for _, each := range stored {
		r, err := parseRecord(each)
		if err != nil {
			// It passed its checksum, so another release wrote it: stop rather than skip.
			return records, next, fmt.Errorf("journal record %d: %w", each.Number, err)
		}
		records, next = append(records, r), each.Number+1
	}
	return records, next, err
}

func (b *book) openCursor(config Config, index int, log *slog.Logger) error {
	c := &cursor{Output: config.Outputs[index], index: index}
	path := filepath.Join(config.StateDir, "place-"+FileName(c.Name))
	slot, err := store.OpenSlot(config.Disk, path)
	if err != nil {
		return err
	}
	c.slot, b.cursors = slot, append(b.cursors, c)
	stored, err := slot.Load()
	if err != nil {
		log.Warn("an output's place is damaged, so it starts at the oldest data in the journal", "output", c.Name, "error", err)
	}
	if stored == nil {
		return nil
	}
	f, err := versioned(stored, cursorVersion)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	if journal := f.number(); journal == b.log.ID() {
		c.committed = messages.Commit{Position: f.number(), Keep: f.number()}
		c.committed.State, c.given = f.rest, c.committed.Position
		b.log.StartAbove(c.given)
	}
	return nil
}

// FileName stands for an output's name, which may be any text, in the state folder.
func FileName(output string) string {
	sum := sha256.Sum256([]byte(output))
	return fmt.Sprintf("%x", sum[:8])
}

func (b *book) commit(c *cursor, commit messages.Commit) error {
	if len(commit.State) > messages.MaxOutputState {
		return fmt.Errorf("an output's state is limited to %d bytes", messages.MaxOutputState)
	}
	c.committed = commit
	stored := []byte{cursorVersion}
	for _, number := range [...]uint64{b.log.ID(), commit.Position, commit.Keep} {
		stored = binary.AppendUvarint(stored, number)
	}
	if err := c.slot.Store(append(stored, commit.State...)); err != nil || !commit.Durable {
		return err
	}
	return c.sync()
}

func (c *cursor) sync() error {
	err := c.slot.Sync()
	if err == nil {
		c.needed = min(c.committed.Position, cmp.Or(c.committed.Keep, c.committed.Position))
	}
	return err
}

// checkpoint must follow a sync, so that it never knows of a record that a power cut could take.
func (b *book) checkpoint() error {
	if b.checkpointed >= b.end || b.log.Durable() < b.end {
		return nil
	}
	stored := b.seen.checkpoint(b.log.ID(), b.end)
	b.checkpointIn = max(b.checkpointGap, checkpointRatio*int64(len(stored)))
	if err := store.WriteFile(b.disk, b.checkpointPath, stored); err != nil {
		return err
	}
	b.checkpointed = b.end
	return nil
}

// release frees what neither an output nor the next start needs.
func (b *book) release() {
	needed := b.checkpointed
	for _, c := range b.cursors {
		needed = min(needed, c.needed)
	}
	b.log.Release(needed)
}

func (b *book) close() error {
	return errors.Join(b.log.Sync(), b.checkpoint(), b.closeFiles())
}

func (b *book) closeFiles() error {
	err := b.log.Close()
	for _, c := range b.cursors {
		err = errors.Join(err, c.slot.Close())
	}
	return err
}
