package shore

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/messages"
)

// A journal record is a version, a byte of flags above the lane, the batch's
// numbers, names and offsets, and then its lines.
const (
	recordVersion = 1
	laneMask      = 3
	previewFlag   = 4
	enrolledFlag  = 8
)

var errDamaged = errors.New("damaged record")

// record is a batch in the journal.
type record struct {
	messages.Batch
	// enrolled is set if Vessel is a name in the fleet, proved by its key.
	enrolled bool
}

func (r record) append(dst []byte) []byte {
	flags := byte(r.Lane)
	if r.Preview {
		flags |= previewFlag
	}
	if r.enrolled {
		flags |= enrolledFlag
	}
	dst = append(dst, recordVersion, flags)
	for _, number := range [...]uint64{r.Spool, r.Run, r.Fingerprint} {
		dst = binary.AppendUvarint(dst, number)
	}
	dst = appendText(appendText(dst, r.Vessel), r.Self)
	return append(spans.Append(dst, r.Run, r.Offsets), r.Lines...)
}

func parseRecord(stored store.Record) (record, error) {
	f, err := versioned(stored.Data, recordVersion)
	if err != nil {
		return record{}, err
	}
	flags := f.number()
	r := record{enrolled: flags&enrolledFlag != 0, Batch: messages.Batch{
		Position: stored.Number, Lane: messages.Lane(flags & laneMask), Preview: flags&previewFlag != 0,
		Spool: f.number(), Run: f.number(), Fingerprint: f.number(), Vessel: f.text(), Self: f.text(),
	}}
	r.Offsets, r.Lines = f.ranges(r.Run), f.rest
	if f.failed || r.Lane >= messages.Lanes {
		return record{}, errDamaged
	}
	return r, nil
}

// filter returns the batch with only the deltas that keep returns a line for.
func filter(batch messages.Batch, keep func(offset uint64, line []byte) []byte) messages.Batch {
	kept := batch
	kept.Lines, kept.Offsets = make([]byte, 0, len(batch.Lines)), nil
	for offset, line := range batch.Deltas() {
		if line = keep(offset, line); line == nil {
			continue
		}
		if kept.Lines = append(append(kept.Lines, line...), '\n'); batch.Offsets != nil {
			kept.Offsets = spans.Extend(kept.Offsets, offset)
		}
	}
	return kept
}

func appendText(dst []byte, text string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

// fields reads the shore's stored formats. A failure is remembered, to be checked once.
type fields struct {
	rest   []byte
	failed bool
}

func versioned(stored []byte, version byte) (*fields, error) {
	if len(stored) == 0 {
		return nil, errDamaged
	}
	if stored[0] != version {
		return nil, fmt.Errorf("%w (format %d)", store.ErrVersion, stored[0])
	}
	return &fields{rest: stored[1:]}, nil
}

func (f *fields) number() uint64 {
	value, size := binary.Uvarint(f.rest)
	if size <= 0 {
		f.failed = true
		return 0
	}
	f.rest = f.rest[size:]
	return value
}

// count reads a number of things that take at least a byte each.
func (f *fields) count() int {
	count := f.number()
	if count > uint64(len(f.rest)) {
		f.failed = true
		return 0
	}
	return int(count)
}

func (f *fields) text() string {
	size := f.count()
	text := string(f.rest[:size])
	f.rest = f.rest[size:]
	return text
}

func (f *fields) ranges(base uint64) []messages.Range {
	ranges, rest, err := spans.Parse(f.rest, base)
	if f.rest, f.failed = rest, f.failed || err != nil; len(ranges) == 0 {
		return nil
	}
	return ranges
}
