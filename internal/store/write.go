package store

import (
	"cmp"
	"fmt"
	"os"
	"slices"
)

const (
	// maxSegment is about an hour at 30 deltas a second: the unit of eviction,
	// and the most that Open reads after a crash.
	maxSegment = 4 << 20
	// maxPending bounds the compressed blocks that wait in memory for a failing disk.
	maxPending = 4 << 20
	// maxUnsynced keeps a flood on a healthy disk within maxPending.
	maxUnsynced = maxPending / 2
	// blockOverhead is roughly the memory that a block takes beside its bytes.
	blockOverhead = 128
	// maxRecent bounds the records kept uncompressed for readers that keep up.
	maxRecent = 1 << 20
)

// Flush writes all records, so that they survive the process. After a failure
// it leaves the disk alone and returns that failure, until a Sync succeeds.
func (l *Log) Flush() error {
	l.closeBlock()
	if l.fault == nil {
		l.fault = l.write(false)
	}
	l.shed()
	return l.fault
}

// Sync makes all records durable, normally with one fsync, and with none if
// nothing has changed. It also retries all that failed before, so after an
// error call it again, about once a second, until it succeeds.
func (l *Log) Sync() error {
	l.closeBlock()
	l.doomed = slices.DeleteFunc(l.doomed, l.unlink)
	if l.fault = l.write(true); l.fault != nil {
		l.failedSyncs++
	} else if l.failedSyncs < fullDiskPatience {
		l.failedSyncs = 0 // Once patience has run out, the disk is taken to be simply too small.
	}
	l.shed()
	return cmp.Or(l.fault, l.settle(), l.identity.save(l.Next()))
}

func (l *Log) closeBlock() {
	b := l.open
	if b.First == b.End {
		return
	}
	l.open = blockAt(b.End)
	l.open.raw = b.raw[len(b.raw):]
	l.pending = append(l.pending, b.compressed())
	l.pendingBytes += l.pending[len(l.pending)-1].memory()
	lent := l.lent
	if l.lent = false; l.cold {
		if l.open.raw = nil; !lent && cap(b.raw) <= maxBlock {
			l.open.raw = b.raw[:0]
		}
		return
	}
	l.recent = append(l.recent, b)
	l.recentBytes += b.rawSize + blockOverhead
	for l.recentBytes > maxRecent && len(l.recent) > 1 {
		l.forget(l.recent[0].End)
	}
}

func (h header) memory() int64 { return int64(h.packedSize + blockOverhead) }

// forget drops the recent blocks that begin before a number.
func (l *Log) forget(before uint64) {
	for len(l.recent) > 0 && l.recent[0].First < before {
		l.recentBytes -= l.recent[0].rawSize + blockOverhead
		l.recent[0], l.recent = block{}, l.recent[1:]
	}
}

// write puts the pending blocks on disk. If it fails, no segment is left open,
// and whatever is still pending will go to a new one.
func (l *Log) write(sync bool) error {
	for {
		err := l.writePending()
		if err == nil && sync {
			err = l.commit()
		}
		if err == nil {
			return nil
		}
		if l.written > 0 {
			_ = l.commit() // Keeps what was written before the failure, if it can.
		}
		l.closeSegment()
		if !diskFull(err) || !l.makeRoom() {
			return err
		}
	}
}

func (l *Log) writePending() error {
	for l.written < len(l.pending) {
		b := l.pending[l.written]
		if l.file == nil {
			if err := l.createSegment(b.First); err != nil {
				return err
			}
		}
		s := l.segments[len(l.segments)-1]
		offset, data := s.size+l.unsynced, l.scratch[:0]
		if offset == 0 {
			data = append(data, segmentHeader(l.ID(), s.first)...)
		}
		b.afterSync = l.written == 0
		data = b.appendTo(data, s.first, offset+int64(len(data)))
		if cap(data) <= maxBlock {
			l.scratch = data
		}
		if _, err := l.file.WriteAt(data, offset); err != nil {
			return err
		}
		l.written++
		l.unsynced += int64(len(data))

		full := s.size+l.unsynced >= l.segmentSize()
		if full || l.unsynced+int64(l.written)*blockOverhead >= maxUnsynced {
			if err := l.commit(); err != nil {
				return err
			}
		}
		if full {
			l.closeSegment()
		}
		l.keepQuota()
	}
	return nil
}

func (l *Log) createSegment(first uint64) error {
	if err := l.disk.MkdirAll(l.dir); err != nil {
		return err
	}
	s := newSegment(first, false)
	file, err := l.disk.OpenFile(l.path(s.name), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, privateFile)
	if err != nil {
		return err
	}
	l.reprieve(s.name)
	l.file, l.segments = file, append(l.segments, s)
	return nil
}

// commit syncs the written blocks and hands them from pending to their segment.
// If it fails they count as unwritten, and the segment must be closed.
func (l *Log) commit() error {
	if l.written == 0 {
		return nil
	}
	s, blocks, size := l.segments[len(l.segments)-1], l.pending[:l.written], l.unsynced
	l.written, l.unsynced = 0, 0
	err := l.file.Sync()
	if err == nil && s.size == 0 {
		err = l.disk.SyncDir(l.dir)
	}
	if err != nil {
		return err
	}
	s.note(mark{number: blocks[0].First, offset: s.size})
	for i := range blocks {
		s.include(blocks[i].header)
		l.pendingBytes -= blocks[i].memory()
	}
	s.size += size
	l.stored += size
	l.freedInVain = 0
	l.pending = slices.Delete(l.pending, 0, len(blocks))
	return nil
}

// closeSegment ends the segment being written at its synced size.
func (l *Log) closeSegment() {
	if l.file == nil {
		return
	}
	s := l.segments[len(l.segments)-1]
	if size, err := l.file.Size(); err != nil || size != s.size {
		_ = l.file.Truncate(s.size) // Open copes with what is left if this fails.
	}
	l.file.Close()
	l.file = nil
	if s.size == 0 {
		l.remove(len(l.segments) - 1)
	} else {
		l.seal(s)
	}
}

// seal puts a synced segment's extent in its name. That only spares Open a
// scan, so it need not succeed or be durable.
func (l *Log) seal(s *segment) {
	gapless := len(s.held) == 1 && s.held[0] == Span{First: s.first, End: s.end}
	if name := s.sealedName(); gapless && l.disk.Rename(l.path(s.name), l.path(name)) == nil {
		s.name = name
	}
}

// shed keeps the pending blocks within bounds while the disk fails. The oldest
// go first, but their precious records stay, in up to a quarter of the room.
func (l *Log) shed() {
	if l.fault == nil || l.pendingBytes <= maxPending {
		return
	}
	cause := fmt.Errorf("%w: %w", ErrUnwritable, l.fault)
	var saved reserve
	// Going well below the bound makes this rare, and spares the newest block.
	for len(l.pending) > 1 && l.pendingBytes+saved.memory > maxPending-maxPending/16 {
		b := l.pending[0]
		l.pending[0], l.pending = block{}, l.pending[1:]
		l.pendingBytes -= b.memory()
		l.forget(b.End)
		saved.lost.Add(b.Span)
		if b.preciousEnd != 0 {
			saved.add(must(l.unpacker.expand(b)), maxPending/4)
		}
	}
	l.pending = append(saved.blocks, l.pending...)
	l.pendingBytes += saved.memory
	l.lose(saved.lost, cause)
}
