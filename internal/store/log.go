// Package store keeps data through crashes and power cuts: a [Log] for the spool
// and the journal, a [Slot] for a small value that changes often, and
// [WriteFile] for snapshots. docs/storage.md has the formats.
//
// A record moves through a Log like this:
//
//	Append → open block → Flush: compressed, pending, written → Sync: in a segment
//
// A block stays pending, in memory, until a sync that covers it has succeeded,
// so that any failure on the way can be answered by writing it again.
package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"path/filepath"

	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/messages"
)

// DefaultMaxBytes is the quota of a Log whose Options name none.
const DefaultMaxBytes = 1 << 30

// Options configures a Log.
type Options struct {
	// MaxBytes bounds the segments' total size.
	MaxBytes int64
	// Cold says that the newest records are seldom read, so none is kept uncompressed for that.
	Cold bool
	// Rand is read during Open. It is crypto/rand if nil.
	Rand io.Reader
}

// Span is the record numbers from First up to, and not including, End.
type Span = messages.Range

// Record is one entry of a Log. Data never changes and may go to other
// goroutines. It pins its whole block in memory, so copy what is kept for long.
type Record struct {
	Number   uint64
	Data     []byte
	Precious bool
}

// Loss is records that the Log no longer holds, though they were not released.
// The Span is empty if it is not known which they were.
type Loss struct {
	Span
	// Cause matches ErrEvicted, ErrUnwritable or ErrDamaged.
	Cause error
}

var (
	// ErrEvicted marks the oldest records, dropped for the quota or a full disk.
	ErrEvicted = errors.New("dropped to make room")
	// ErrUnwritable marks records that never reached the disk.
	ErrUnwritable = errors.New("could not be written to disk")
)

// Log is an append-only sequence of numbered records, for one goroutine.
type Log struct {
	disk     FS
	dir      string
	maxBytes int64
	cold     bool
	identity identity
	runStart uint64
	runStep  uint64
	released uint64
	losses   []Loss

	// segments is oldest first. If file is set, the last is being written.
	segments []*segment
	// stored is the sum of their sizes.
	stored int64
	// doomed names files that could not be removed yet.
	doomed []string
	// freedInVain is what was evicted for a full disk since the last good write.
	freedInVain int64
	// failedSyncs counts those in a row.
	failedSyncs int

	open block
	// lent is set once a reader may hold records of the open block.
	lent         bool
	pending      []block
	pendingBytes int64
	file         File
	// The first written of the pending blocks are in file, in unsynced bytes.
	written  int
	unsynced int64
	// fault is the last failure to write, until a Sync succeeds.
	fault error

	// recent is the newest closed blocks, raw.
	recent      []block
	recentBytes int
	cache       []cached
	unpacker    unpacker
	scratch     []byte
}

// ID is random, never 0, and made with the folder.
func (l *Log) ID() uint64 { return l.identity.id }

// RunStart is the first number of this run.
func (l *Log) RunStart() uint64 { return l.runStart }

// Next is the number that the next record will get.
func (l *Log) Next() uint64 { return l.open.End }

// Durable is the number below which every record is synced or reported lost.
// It is below RunStart only while an earlier run's last writes cannot be synced.
func (l *Log) Durable() uint64 {
	for _, s := range l.segments {
		if s.unsettled != nil {
			return s.unsettled.number
		}
	}
	if len(l.pending) > 0 {
		return l.pending[0].First
	}
	return l.open.First
}

// Size is the bytes in the segments.
func (l *Log) Size() int64 { return l.stored + l.unsynced }

// Held lists the numbers that Read can return, as rising spans that do not touch.
func (l *Log) Held() []Span {
	var held spans.Set
	for _, s := range l.segments {
		held.AddAll(s.held)
	}
	for i := range l.pending {
		held.Add(l.pending[i].Span)
	}
	held.Add(l.open.Span)
	return held
}

// Losses returns each Loss once. Any method that appends, writes or reads can add one.
func (l *Log) Losses() []Loss {
	losses := l.losses
	l.losses = nil
	return losses
}

func (l *Log) lose(lost []Span, cause error) {
	for _, span := range lost {
		if span.First = max(span.First, l.released); span.First >= span.End {
			continue
		}
		if last := len(l.losses) - 1; last >= 0 && l.losses[last].End == span.First && l.losses[last].Cause.Error() == cause.Error() {
			l.losses[last].End = span.End
		} else {
			l.losses = append(l.losses, Loss{Span: span, Cause: cause})
		}
	}
}

// Append copies a record and returns its number. It writes a block when one is
// full; the next Flush or Sync returns any error. A record over MaxRecord is a Loss.
func (l *Log) Append(data []byte, precious bool) uint64 {
	number, need := l.Next(), len(data)+binary.MaxVarintLen32
	if len(l.open.raw)+need > l.blockSize() {
		_ = l.Flush()
	}
	if len(data) > MaxRecord {
		l.open = blockAt(number + 1)
		l.lose([]Span{{First: number, End: number + 1}}, fmt.Errorf("%w: a record of %d bytes is over the limit of %d", ErrUnwritable, len(data), MaxRecord))
		return number
	}
	if raw := l.open.raw; cap(raw)-len(raw) < need {
		// Successive blocks share a slab, which is as large as the traffic warrants.
		size := min(max(pageSize, 4*(len(raw)+need), 2*l.recentBytes), l.blockSize())
		l.open.raw = append(make([]byte, 0, max(size, len(raw)+need)), raw...)
	}
	l.open.add(data, precious)
	return number
}

// The sizes are small parts of the quota, so that a small one is kept too.
func (l *Log) blockSize() int     { return int(min(maxBlock, l.segmentSize())) }
func (l *Log) segmentSize() int64 { return min(maxSegment, max(l.maxBytes/16, 1<<10)) }

func (l *Log) path(name string) string { return filepath.Join(l.dir, name) }

// Close syncs, and seals the last segment so that Open need not scan it.
func (l *Log) Close() error {
	err := l.Sync()
	l.closeSegment()
	return err
}
