package fleet

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"

	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/textfile"
)

const (
	lockRetry = 20 * time.Millisecond
	// maxFile is what textfile reads: over 100,000 vessels.
	maxFile = 16 << 20
)

// file is a list in a file that only its owner can read.
type file struct {
	path string
	// seen is the file as it was last parsed, and fault is what was wrong with it.
	seen  fs.FileInfo
	fault error
}

func newFile(path string) (Store, error) {
	if path == "" || path == "-" {
		return nil, errors.New("a fleet needs a file's name or a nats:// URL")
	}
	path, err := filepath.Abs(path)
	return &file{path: path}, err
}

func (f *file) String() string { return f.path }
func (f *file) Close()         {}

func (f *file) Poll(context.Context, List) (List, error) {
	info, err := os.Stat(f.path)
	if err == nil && f.seen != nil && os.SameFile(info, f.seen) && info.Size() == f.seen.Size() && info.ModTime().Equal(f.seen.ModTime()) {
		return nil, f.fault
	}
	list, err := f.read()
	if f.seen, f.fault = info, err; errors.As(err, new(*fs.PathError)) {
		f.seen = nil // A change of permissions does not show in the stamp.
	}
	return list, err
}

func (f *file) read() (List, error) {
	text, err := textfile.Read(f.path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w at %s; `edgelinkd fleet add` starts one", ErrNoList, f.path)
	} else if err != nil {
		return nil, err
	}
	list, err := Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.path, err)
	}
	return list, nil
}

func (f *file) Update(ctx context.Context, _ string, change func(List) error) error {
	path := f.path
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	// The list is replaced by renaming, so the lock is a file of its own.
	lock := flock.New(path + ".lock")
	if _, err := lock.TryLockContext(ctx, lockRetry); err != nil {
		return fmt.Errorf("cannot lock %s: %w", f.path, err)
	}
	defer lock.Close()
	list, err := f.read()
	if errors.Is(err, ErrNoList) {
		list = List{}
	} else if err != nil {
		return err
	}
	if err := change(list); err != nil {
		return err
	}
	text := list.Encode()
	if len(text) > maxFile {
		return fmt.Errorf("%s is full at %d MiB; keep a fleet of this size in NATS", f.path, maxFile>>20)
	}
	if err := replace(path, text); err != nil {
		return fmt.Errorf("cannot write %s: %w", f.path, err)
	}
	return nil
}

// replace leaves the old file or the new one after a power cut. The new one has mode 0600.
func replace(path string, text []byte) error {
	temporary, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".new-*")
	if err != nil {
		return err
	}
	defer os.Remove(temporary.Name())
	if old, err := os.Stat(path); err == nil {
		keepOwner(old, temporary.Name(), path+".lock")
	}
	_, err = temporary.Write(text)
	if err = errors.Join(err, temporary.Sync(), temporary.Close()); err != nil {
		return err
	}
	if err := os.Rename(temporary.Name(), path); err != nil {
		return err
	}
	return store.OS().SyncDir(filepath.Dir(path))
}
