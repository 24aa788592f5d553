package store

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"slices"
)

// Open opens the log in a folder, or starts one.
//
// The run's numbers start far above any known before, by a random step, so that
// those handed out and then lost to a power cut or a restored backup are not
// used again.
//
// A disk that is full or cannot be written is no error here: Sync reports it.
// Open fails, having changed nothing, with ErrVersion, or if what is there cannot
// be read, which must not pass for an empty log; then try again later.
func Open(disk FS, dir string, o Options) (*Log, error) {
	if o.MaxBytes < 0 {
		return nil, fmt.Errorf("the size limit of %s is negative", dir)
	}
	var random [16]byte
	if _, err := io.ReadFull(cmp.Or(o.Rand, rand.Reader), random[:]); err != nil {
		return nil, fmt.Errorf("no random numbers: %w", err)
	}
	l := &Log{disk: disk, dir: dir, maxBytes: cmp.Or(o.MaxBytes, DefaultMaxBytes), cold: o.Cold}
	names, err := disk.List(dir)
	if err != nil && !absent(err) {
		return nil, err
	}
	if err := l.identity.load(disk, l.path(identityName)); err != nil {
		return nil, err
	}
	if err := l.load(names); err != nil {
		return nil, err
	}

	highest := l.identity.saved
	for _, s := range l.segments {
		highest = max(highest, s.end)
	}
	if highest > lastRunAfter {
		return nil, fmt.Errorf("%s has used up its record numbers; move the state folder away", dir)
	}
	l.identity.id = cmp.Or(l.identity.id, le.Uint64(random[8:]), 1)
	l.runStep = runGap + le.Uint64(random[:])%maxRunStep
	l.startRun(highest)
	l.keepQuota()
	return l, nil
}

// StartAbove tells the log of a number that the caller has stored elsewhere, and
// must come before any Append. A run on a failing disk may have left no other
// trace of its numbers, and new records below them would pass for old.
func (l *Log) StartAbove(number uint64) {
	if number > l.runStart && number <= lastRunAfter {
		l.startRun(number)
	}
}

func (l *Log) startRun(highest uint64) {
	l.runStart = highest + l.runStep
	l.open = blockAt(l.runStart)
	_ = l.Sync() // The caller's first Sync meets the same error.
}

// load finds the segments. It only reads.
func (l *Log) load(names []string) error {
	for _, name := range names {
		s := parseName(name)
		switch {
		case s == nil && name != keptTemporary:
		case s == nil, s.kept && hasOriginal(names, s): // An eviction was cut short.
			l.doomed = append(l.doomed, name)
		default:
			l.segments = append(l.segments, s)
		}
	}
	// Newest first, as each segment is limited by the next.
	limit := uint64(math.MaxUint64)
	for i, s := range slices.Backward(l.segments) {
		info, err := l.disk.Stat(l.path(s.name))
		if err != nil {
			return err
		}
		s.size = info.Size
		if len(s.held) == 0 || i == len(l.segments)-1 || l.identity.id == 0 {
			losses, err := l.inspect(s, limit)
			for tries := 1; err != nil && s.failures > 0 && tries < 2*badSectorTries; tries++ {
				losses, err = l.inspect(s, limit)
			}
			if err != nil {
				return err
			}
			l.losses = append(losses, l.losses...)
		}
		if len(s.held) > 0 {
			limit = s.first
		}
		l.stored += s.size
	}
	for _, s := range l.segments {
		if len(s.held) == 0 {
			l.identity.saved = max(l.identity.saved, s.first)
			l.doomed = append(l.doomed, s.name)
			l.stored -= s.size
		}
	}
	l.segments = slices.DeleteFunc(l.segments, func(s *segment) bool { return len(s.held) == 0 })
	return nil
}

// hasOriginal looks beside a kept file, in the sorted names, for the segment it came from.
func hasOriginal(names []string, kept *segment) bool {
	i, _ := slices.BinarySearch(names, kept.name)
	return slices.ContainsFunc(names[max(i-1, 0):min(i+2, len(names))], func(name string) bool {
		s := parseName(name)
		return s != nil && !s.kept && s.first == kept.first
	})
}

// inspect checks a segment's header and, unless it is sealed, finds its blocks
// below limit. Those above were written again, to the next segment, after a failure.
func (l *Log) inspect(s *segment, limit uint64) ([]Loss, error) {
	c, err := l.scan(s)
	if err != nil {
		return nil, err
	}
	defer c.close()
	id, err := c.identity()
	if err != nil {
		return nil, err
	}
	l.identity.id = cmp.Or(l.identity.id, id)
	if len(s.held) > 0 {
		return nil, nil
	}

	// found is the segment as far as it is proven. What follows a bad place stays in
	// doubt until a block written after a sync shows that the place is no torn tail.
	found := *s
	found.size, found.unsettled = segmentHeaderSize, &mark{number: s.first}
	var losses, doubtfulLosses []Loss
	var doubtful []header
	for offset, sound := found.size, (mark{number: s.first, offset: found.size}); ; {
		h, at, err := c.next(offset)
		if errors.Is(err, io.EOF) || err == nil && h.End > limit {
			break
		}
		if err != nil {
			return nil, err
		}
		if offset = at + h.diskSize(); h.First < sound.number {
			continue
		}
		if !s.kept { // A kept file was synced whole, so its blocks are checked when read.
			packed, err := c.payload(h, at)
			if err != nil {
				return nil, err
			}
			if len(packed) < h.packedSize || checksum(0, packed) != h.packedSum {
				continue
			}
		}
		if at != sound.offset {
			lost := Loss{Span: Span{First: sound.number, End: h.First}, Cause: l.damage(s)}
			if s.kept {
				lost.First = lost.End
			}
			doubtfulLosses = append(doubtfulLosses, lost)
		}
		sound, doubtful = mark{number: h.End, offset: offset}, append(doubtful, h)
		if h.afterSync && at > segmentHeaderSize {
			found.unsettled = &mark{number: h.First, offset: at}
		}
		if len(doubtfulLosses) == 0 || h.afterSync || s.kept {
			for _, h := range doubtful {
				found.include(h)
			}
			found.size, losses = offset, append(losses, doubtfulLosses...)
			doubtful, doubtfulLosses = doubtful[:0], nil
		}
	}
	if s.kept {
		found.unsettled = nil
	}
	*s = found
	return losses, nil
}

// settle makes durable what earlier runs wrote last. It writes those bytes again,
// since after a failed fsync they can be in the page cache and nowhere else.
func (l *Log) settle() error {
	for _, s := range l.segments {
		if s.unsettled == nil {
			continue
		}
		if err := l.rewrite(s); err != nil && !absent(err) {
			return err
		}
		s.unsettled = nil
		l.seal(s)
	}
	return nil
}

func (l *Log) rewrite(s *segment) error {
	file, err := l.disk.OpenFile(l.path(s.name), os.O_RDWR, 0)
	if err != nil {
		return err
	}
	defer file.Close()
	if err := Rewrite(file, s.unsettled.offset, s.size); err != nil {
		return err
	}
	if err := file.Truncate(s.size); err != nil {
		return err
	}
	if err := file.Sync(); err != nil {
		return err
	}
	return l.disk.SyncDir(l.dir)
}

// Rewrite writes part of a file over itself, so that the next Sync covers it
// even if an earlier one failed.
func Rewrite(file File, from, to int64) error {
	buffer := make([]byte, max(0, min(to-from, maxBlock)))
	for from < to {
		part := buffer[:min(to-from, maxBlock)]
		if n, err := file.ReadAt(part, from); n < len(part) {
			return err
		}
		if _, err := file.WriteAt(part, from); err != nil {
			return err
		}
		from += int64(len(part))
	}
	return nil
}
