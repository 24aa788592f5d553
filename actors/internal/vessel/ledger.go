package vessel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/messages"
)

const (
	progressVersion = 1
	// savedRanges fit a slot at 12 bytes each. The rest are saved as one, and so
	// partly sent again after a restart, for the shore to recognise.
	savedRanges = 200
)

// ledger is the spool's truth: the log, and what in it the shore has not
// confirmed. It outlives the spool actor's restarts.
type ledger struct {
	log  *store.Log
	slot *store.Slot
	progress

	// owed counts the input's batches that are spooled and not yet Accepted.
	owed                         int
	acceptAt, syncAt, progressAt time.Time
	ended                        *messages.InputEnded
	// barriers wait for the next sync.
	barriers []messages.Barrier
}

func openLedger(config Config, entropy io.Reader) (*ledger, error) {
	log, err := store.Open(config.Disk, filepath.Join(config.StateDir, "spool"), store.Options{MaxBytes: config.SpoolBytes, Cold: true, Rand: entropy})
	if err != nil {
		return nil, err
	}
	l := &ledger{log: log}
	var saved progress
	if l.slot, err = store.OpenSlot(config.Disk, filepath.Join(config.StateDir, "progress")); err != nil {
		return nil, errors.Join(err, log.Close())
	}
	stored, _ := l.slot.Load() // A damaged record is as good as none: more is sent again than need be.
	if saved, err = parseProgress(stored, log.ID()); err != nil {
		return nil, errors.Join(err, log.Close(), l.slot.Close())
	}
	l.self, l.protocol = saved.self, saved.protocol
	if n := len(saved.unconfirmed); n > 0 {
		log.StartAbove(saved.unconfirmed[n-1].First)
	}
	for _, held := range log.Held() {
		l.unconfirmed.AddAll(saved.unconfirmed.Within(held))
	}
	if config.Self != "" {
		l.self = config.Self
	} else if l.self == "" {
		l.self = pipe.MadeUpSelf(log.ID())
	}
	return l, nil
}

// encodeProgress lists what is unconfirmed, ending with every offset yet to come.
func (l *ledger) encodeProgress() []byte {
	ranges := slices.Clone(l.unconfirmed[:min(len(l.unconfirmed), savedRanges)])
	open := messages.Range{First: l.log.Next(), End: math.MaxUint64}
	if len(l.unconfirmed) > savedRanges {
		open.First = l.unconfirmed[savedRanges].First
	}
	ranges.Add(open)
	stored := spans.Append(binary.BigEndian.AppendUint64([]byte{progressVersion}, l.log.ID()), 0, ranges)
	return fmt.Appendf(stored, "%s %s", l.protocol, l.self)
}

// progress is what a vessel remembers besides its spool.
type progress struct {
	unconfirmed spans.Set
	self        string
	protocol    spoken
}

// parseProgress takes everything for unconfirmed if there is no record for this spool.
func parseProgress(stored []byte, spool uint64) (progress, error) {
	if len(stored) > 0 && stored[0] != progressVersion {
		return progress{}, fmt.Errorf("the record of progress was %w (format %d)", store.ErrVersion, stored[0])
	}
	if len(stored) > 9 && binary.BigEndian.Uint64(stored[1:]) == spool {
		if ranges, rest, err := spans.Parse(stored[9:], 0); err == nil {
			protocol, self, _ := strings.Cut(string(rest), " ")
			saved := progress{self: self, protocol: spoken(protocol)}
			saved.unconfirmed.AddAll(ranges)
			return saved, nil
		}
	}
	return progress{unconfirmed: spans.Set{{End: math.MaxUint64}}}, nil
}

// forget takes offsets off the ledger, and returns how many were on it.
func (l *ledger) forget(ranges ...messages.Range) (count uint64) {
	for _, r := range ranges {
		count += spans.Count(l.unconfirmed.Within(r))
		l.unconfirmed.Remove(r)
	}
	return count
}

func (l *ledger) saveProgress() error { return l.slot.Store(l.encodeProgress()) }

// read returns one batch of records from the start of ranges, and how much of them that covers.
func (l *ledger) read(ranges []messages.Range) (records []store.Record, covered []messages.Range, err error) {
	wanted, size := spans.Set(ranges), 0
	from, end := ranges[0].First, ranges[len(ranges)-1].End
	for size < messages.MaxBatchText/2 && from < end && err == nil {
		from = wanted.Next(from)
		var run []store.Record
		if run, err = l.log.Read(from, messages.MaxBatchText-size); len(run) == 0 && err == nil {
			from = end
		}
		for _, record := range run {
			if from = record.Number + 1; wanted.Has(record.Number) {
				records, size = append(records, record), size+len(record.Data)
			}
		}
	}
	return records, wanted.Within(messages.Range{End: from}), err
}

// alarms returns the oldest unconfirmed alarms, up to about a batch.
func (l *ledger) alarms() (records []store.Record) {
	for from, size := uint64(0), 0; size < messages.MaxBatchText; {
		rest := l.unconfirmed.Next(from)
		if rest == 0 {
			break
		}
		// After an error they go with the backlog.
		run, _ := l.log.ReadPrecious(rest, messages.MaxBatchText)
		if len(run) == 0 {
			break
		}
		for _, record := range run {
			if from = record.Number + 1; l.unconfirmed.Has(record.Number) {
				records, size = append(records, record), size+len(record.Data)
			}
		}
	}
	return records
}

func (l *ledger) close() error { return errors.Join(l.saveProgress(), l.log.Close(), l.slot.Close()) }
