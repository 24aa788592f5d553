package lineio

import (
	"bytes"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/store"
)

// hashedBytes is how much of a file's end identifies it: about ten deltas.
const hashedBytes = 4 << 10

const secondsADay = 24 * 60 * 60

func dayOf(wall time.Time) int32 { return int32(wall.Unix() / secondsADay) }

// lineFile is an output file:
//
//	| whole lines, accounted for | tail |
//	0                          size    end
//
// There is a tail only after a crash: what we wrote since the last checkpoint.
// It is kept as far as the journal's replay agrees with it.
type lineFile struct {
	disk store.FS
	path string
	file store.File
	checkpoint
	end int64
	// recent is the last hashedBytes before size.
	recent []byte
	dirty  bool
}

// openLineFile goes on from a checkpoint if this is its file. Any other
// contents are somebody else's, and are only added to.
func openLineFile(disk store.FS, path string, saved checkpoint, today int32) (*lineFile, error) {
	file, err := disk.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o666)
	if err != nil {
		return nil, err
	}
	f := &lineFile{disk: disk, path: path, file: file, checkpoint: saved}
	if err = f.recover(today); err == nil {
		err = disk.SyncDir(filepath.Dir(path))
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	return f, nil
}

func (f *lineFile) recover(today int32) (err error) {
	if f.end, err = f.file.Size(); err != nil {
		return err
	}
	known, err := f.recognise()
	if err != nil || known && f.claimed {
		return err
	}
	if !known {
		f.day = today
	}
	f.claimed, f.size, f.head, f.dirty = false, f.end, nil, true
	if err := f.readRecent(); err != nil {
		return err
	}
	if f.size > 0 && !bytes.HasSuffix(f.recent, newline) {
		if err := f.write(newline); err != nil {
			return err
		}
	}
	// The claim to come rests on these bytes, so they must be on disk.
	if err := store.Rewrite(f.file, f.size-int64(len(f.recent)), f.size); err != nil {
		return err
	}
	return f.sync()
}

// recognise reports whether the checkpoint describes this file.
func (f *lineFile) recognise() (bool, error) {
	if f.end < f.size {
		return false, nil
	}
	if f.size > 0 {
		err := f.readRecent()
		return err == nil && hash(f.recent) == f.sum, err
	}
	start, err := f.read(0, min(f.end, int64(len(f.head))))
	for i, b := range start {
		if b != f.head[i] && b != 0 { // A power cut can leave zeros.
			return false, nil
		}
	}
	return len(start) > 0, err
}

func (f *lineFile) read(from, to int64) ([]byte, error) {
	data := make([]byte, to-from)
	if n, err := f.file.ReadAt(data, from); n < len(data) {
		return nil, fmt.Errorf("cannot read %s back: %w", f.path, err)
	} else if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return data, nil
}

func (f *lineFile) readRecent() (err error) {
	f.recent, err = f.read(max(0, f.size-hashedBytes), f.size)
	return err
}

func hash(data []byte) uint64 {
	h := fnv.New64a()
	h.Write(data)
	return h.Sum64()
}

func (f *lineFile) hasTail() bool { return f.end > f.size }

// reconcile cuts the tail at the first line in which it differs from the lines
// that come next, and returns how many bytes of them are already there.
func (f *lineFile) reconcile(lines []byte) (int, error) {
	if !f.hasTail() {
		return 0, nil
	}
	tail, err := f.read(f.size, min(f.end, f.size+int64(len(lines))))
	if err != nil || bytes.HasPrefix(lines, tail) {
		return len(tail), err
	}
	same := 0
	for tail[same] == lines[same] {
		same++
	}
	same = bytes.LastIndexByte(lines[:same], '\n') + 1
	return same, f.cut(f.size + int64(same))
}

func (f *lineFile) cut(end int64) error {
	if err := f.file.Truncate(end); err != nil {
		return err
	}
	f.end, f.dirty = end, true
	return f.sync()
}

// write also goes over a tail that matches, as that may be in the page cache
// and nowhere else, after a failed fsync.
func (f *lineFile) write(lines []byte) error {
	f.dirty = true
	if _, err := f.file.WriteAt(lines, f.size); err != nil {
		_ = f.file.Truncate(f.end) // Leaves no torn line while the disk is full.
		return err
	}
	f.size += int64(len(lines))
	f.end = max(f.end, f.size)
	lines = lines[max(0, len(lines)-hashedBytes):]
	f.recent = append(append(f.recent[:0], f.recent[max(0, len(f.recent)+len(lines)-hashedBytes):]...), lines...)
	return nil
}

func (f *lineFile) sync() error {
	if f.dirty {
		if err := f.file.Sync(); err != nil {
			return err
		}
	}
	f.dirty, f.sum = false, hash(f.recent)
	if f.size > 0 {
		f.head = nil
	}
	return nil
}

// disturbed reports whether someone has moved, cut or added to the file.
func (f *lineFile) disturbed() (bool, error) {
	info, err := f.disk.Stat(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return true, nil
	}
	return err == nil && info.Size != f.end, err
}

// rotate renames deltas.jsonl, once closed, to deltas-2026-01-31-0001.jsonl:
// the day on which it was begun, and a number above any other of that day.
func (f *lineFile) rotate() error {
	dir, extension := filepath.Dir(f.path), filepath.Ext(f.path)
	date := time.Unix(int64(f.day)*secondsADay, 0).UTC().Format(time.DateOnly)
	prefix := strings.TrimSuffix(filepath.Base(f.path), extension) + "-" + date + "-"
	names, err := f.disk.List(dir)
	if err != nil {
		return err
	}
	var highest uint64
	for _, name := range names {
		if rest, ours := strings.CutPrefix(name, prefix); ours {
			digits, _, _ := strings.Cut(rest, ".") // It may have been compressed since.
			if number, err := strconv.ParseUint(digits, 10, 63); err == nil {
				highest = max(highest, number)
			}
		}
	}
	return f.disk.Rename(f.path, filepath.Join(dir, fmt.Sprintf("%s%04d%s", prefix, highest+1, extension)))
}
