package store

import (
	"fmt"
	"slices"

	"github.com/edgelinkd/edgelinkd/internal/spans"
)

const (
	// keptShare is the part of the quota, one in so many, for the precious
	// records of evicted segments.
	keptShare = 8
	// These bound the memory for kept records and the time that Open spends on them.
	maxKeptSpans = 16384
	maxKeptFiles = 512
	// maxSegments is only reached by a crash loop or a flapping disk, as each
	// run and each failure starts a segment.
	maxSegments = 16384

	keptTemporary = "kept.new"
)

// Release says that the records before a number are no longer needed. Whole
// segments of them are deleted. The rest stay readable, and in Held, but in this
// run none of them is reported as a Loss.
func (l *Log) Release(before uint64) {
	l.released = max(l.released, min(before, l.Next()))
	for l.closedSegments() > 0 && l.segments[0].end <= l.released && l.dispensable(0) {
		l.remove(0)
	}
}

// dispensable is false for the newest segment while nothing else on disk
// records how high this run's numbers are.
func (l *Log) dispensable(i int) bool {
	return i < len(l.segments)-1 || l.identity.save(l.Next()) == nil
}

func (l *Log) closedSegments() int {
	if l.file != nil {
		return len(l.segments) - 1
	}
	return len(l.segments)
}

func (l *Log) remove(i int) {
	s := l.segments[i]
	l.segments = slices.Delete(l.segments, i, i+1)
	l.stored -= s.size
	if len(s.held) > 0 {
		l.forget(s.end)
	}
	l.cache = slices.DeleteFunc(l.cache, func(c cached) bool { return c.segment == s })
	l.discard(s.name)
}

func (l *Log) discard(name string) {
	if !l.unlink(name) && !slices.Contains(l.doomed, name) {
		l.doomed = append(l.doomed, name)
	}
}

// reprieve keeps a name that is about to be used again from being removed.
func (l *Log) reprieve(name string) {
	l.doomed = slices.DeleteFunc(l.doomed, func(doomed string) bool { return doomed == name })
}

func (l *Log) unlink(name string) bool {
	err := l.disk.Remove(l.path(name))
	return err == nil || absent(err)
}

func (l *Log) oldestPlain() int {
	return slices.IndexFunc(l.segments[:l.closedSegments()], func(s *segment) bool { return !s.kept })
}

// keepQuota never evicts the newest segment.
func (l *Log) keepQuota() {
	for l.Size() > l.maxBytes || len(l.segments) > maxSegments {
		// Wait a little for a disk that cannot save the precious records just now.
		force := l.Size() > l.maxBytes+2*l.segmentSize() || len(l.segments) > maxSegments
		i := l.oldestPlain()
		if i < 0 || i == len(l.segments)-1 || !l.evict(i, l.overQuota(), force) {
			return
		}
	}
}

func (l *Log) overQuota() error {
	return fmt.Errorf("%w: the limit of %d bytes was reached", ErrEvicted, l.maxBytes)
}

// fullDiskPatience is how many syncs fail before old data is given up for new. A disk
// that is full for a moment, as during an upgrade, then costs nothing.
const fullDiskPatience = 30

// makeRoom evicts a segment for a disk that stays full. It stops when that does not help,
// as when something else takes the space, so as not to trade all the backlog for nothing.
func (l *Log) makeRoom() bool {
	if l.failedSyncs < fullDiskPatience && l.pendingBytes < maxPending/2 {
		return false
	}
	i := l.oldestPlain()
	if i < 0 || l.freedInVain >= l.segmentSize()+l.pending[0].diskSize() || !l.dispensable(i) {
		return false
	}
	size, before := l.segments[i].size, l.stored
	if !l.evict(i, fmt.Errorf("%w: the disk is full", ErrEvicted), false) {
		return false
	}
	// Precious records free nothing, but that too must not go on for ever.
	l.freedInVain += max(before-l.stored, size/4)
	return true
}

// evict replaces a segment with a file of its precious records, if it has any.
// Unless forced, it declines when a disk error would lose them.
func (l *Log) evict(i int, cause error, force bool) bool {
	s := l.segments[i]
	var saved reserve
	err := l.walkSegment(s, l.released, true, func(b block) bool {
		saved.add(b, l.maxBytes/keptShare)
		return true
	})
	if err != nil && !force {
		return false
	}
	kept, err := l.writeKept(s.first, saved.blocks)
	if err != nil && !force && !diskFull(err) {
		return false
	}
	l.remove(i)
	if err != nil {
		kept, _ = l.writeKept(s.first, saved.blocks) // There may be room now.
	}
	if kept != nil {
		l.segments = slices.Insert(l.segments, i, kept)
		l.stored += kept.size
		s.held.RemoveAll(kept.held)
	}
	l.lose(s.held, cause)
	l.trimKept()
	return true
}

// writeKept returns nil if there is nothing to keep.
func (l *Log) writeKept(first uint64, blocks []block) (*segment, error) {
	if len(blocks) == 0 {
		return nil, nil
	}
	s, data := newSegment(first, true), segmentHeader(l.ID(), first)
	for _, b := range blocks {
		data = b.appendTo(data, first, int64(len(data)))
		s.include(b.header)
	}
	s.size = int64(len(data))
	l.reprieve(s.name)
	if err := replace(l.disk, l.path(s.name), l.path(keptTemporary), data); err != nil {
		l.discard(s.name)
		return nil, err
	}
	return s, nil
}

func (l *Log) trimKept() {
	var size int64
	var files, runs int
	for i := len(l.segments) - 1; i >= 0; i-- {
		if s := l.segments[i]; s.kept {
			size, files, runs = size+s.size, files+1, runs+len(s.held)
			if size > l.maxBytes/keptShare || files > maxKeptFiles || runs > maxKeptSpans {
				l.lose(s.held, l.overQuota())
				l.remove(i)
			}
		}
	}
}

// reserve gathers the newest precious records of blocks that are being dropped.
type reserve struct {
	blocks []block
	memory int64
	// lost is what the caller put there, less the records in blocks.
	lost spans.Set
}

func (r *reserve) add(raw block, room int64) {
	for _, run := range raw.preciousRuns() {
		r.blocks = append(r.blocks, run)
		r.memory += run.memory()
		r.lost.Remove(run.Span)
		for r.memory > room || len(r.blocks) > maxKeptSpans {
			r.memory -= r.blocks[0].memory()
			r.lost.Add(r.blocks[0].Span)
			r.blocks[0], r.blocks = block{}, r.blocks[1:]
		}
	}
}
