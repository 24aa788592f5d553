package store

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"

	"github.com/gofrs/flock"
)

// A vessel's track is nobody else's business.
const (
	privateFile = 0o600
	privateDir  = 0o700
)

// FS is the part of a file system that is needed to keep data through a power
// cut. Errors match those of package os under [errors.Is].
type FS interface {
	// OpenFile takes the flags of [os.OpenFile], except O_APPEND.
	OpenFile(path string, flag int, perm fs.FileMode) (File, error)
	// Stat follows symbolic links.
	Stat(path string) (Info, error)
	// List returns the names in a folder, sorted.
	List(dir string) ([]string, error)
	// MkdirAll makes a folder and its parents, durably.
	MkdirAll(dir string) error
	// Rename replaces any file at the new path, which is in the same folder.
	Rename(from, to string) error
	Remove(path string) error
	// SyncDir makes the folder's creations, renames and removals durable.
	SyncDir(dir string) error
}

// Info describes a file.
type Info struct {
	Size int64
	// Stream is true for a pipe, socket or device.
	Stream bool
}

// File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Size() (int64, error)
	Truncate(size int64) error
	// Sync makes the contents durable. If it fails, what was written since the
	// last Sync may never reach the disk, although it reads back and a later
	// Sync succeeds: it has to be written again.
	Sync() error
}

// OS is the real file system.
func OS() FS { return osFS{} }

type osFS struct{}

type osFile struct{ *os.File }

func (f osFile) Size() (int64, error) {
	info, err := f.Stat()
	if err != nil {
		return 0, err
	}
	return info.Size(), nil
}

func (osFS) OpenFile(path string, flag int, perm fs.FileMode) (File, error) {
	file, err := os.OpenFile(path, flag, perm)
	if err != nil {
		return nil, err
	}
	return osFile{file}, nil
}

func (osFS) Stat(path string) (Info, error) {
	info, err := os.Stat(path)
	if err != nil {
		return Info{}, err
	}
	return Info{Size: info.Size(), Stream: !info.Mode().IsRegular() && !info.IsDir()}, nil
}

func (osFS) List(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	names := make([]string, len(entries))
	for i, entry := range entries {
		names[i] = entry.Name()
	}
	return names, nil
}

func (o osFS) MkdirAll(dir string) error {
	if info, err := os.Stat(dir); err == nil && info.IsDir() {
		return nil
	}
	dir = filepath.Clean(dir)
	parent := filepath.Dir(dir)
	if parent != dir {
		if err := o.MkdirAll(parent); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(dir, privateDir); err != nil {
		return err
	}
	return o.SyncDir(parent)
}

func (osFS) Rename(from, to string) error { return os.Rename(from, to) }
func (osFS) Remove(path string) error     { return os.Remove(path) }

// SyncDir does nothing where a folder cannot be synced: on Windows, on some
// network and FUSE mounts, and without permission to list it.
func (osFS) SyncDir(dir string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	folder, err := os.Open(dir)
	if err == nil {
		err = folder.Sync()
		folder.Close()
	}
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, fs.ErrPermission) {
		return nil
	}
	return err
}

func diskFull(err error) bool {
	const windowsHandleDiskFull, windowsDiskFull = syscall.Errno(39), syscall.Errno(112)
	if runtime.GOOS == "windows" && (errors.Is(err, windowsHandleDiskFull) || errors.Is(err, windowsDiskFull)) {
		return true
	}
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

// ErrLocked says that another process has the folder.
var ErrLocked = errors.New("is in use by another edgelinkd; stop that one, or choose another folder with --state-dir")

// Lock makes a state folder if need be and claims it, until Close or the end of
// the process. Keep the result: the claim also ends if it is garbage collected.
func Lock(dir string) (io.Closer, error) {
	if err := OS().MkdirAll(dir); err != nil {
		return nil, fmt.Errorf("cannot make the state folder %s: %w", dir, err)
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	held, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("cannot lock the state folder %s: %w", dir, err)
	}
	if !held {
		return nil, fmt.Errorf("the state folder %s %w", dir, ErrLocked)
	}
	return lock, nil
}

// readAll reads a small file, or the first limit bytes of a larger one.
func readAll(disk FS, path string, limit int64) ([]byte, error) {
	file, err := disk.OpenFile(path, os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	size, err := file.Size()
	if err != nil {
		return nil, err
	}
	data := make([]byte, min(size, limit))
	n, err := file.ReadAt(data, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return data[:n], nil
}

// replace puts a whole, durable file at path, by way of a temporary one beside it.
func replace(disk FS, path, temporary string, data []byte) error {
	file, err := disk.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, privateFile)
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(data, 0); err == nil {
		err = file.Sync()
	}
	if err = cmp.Or(err, file.Close()); err == nil {
		err = disk.Rename(temporary, path)
	}
	if err != nil {
		_ = disk.Remove(temporary)
		return err
	}
	return disk.SyncDir(filepath.Dir(path))
}

// absent reports whether an error shows that nothing is at a path.
func absent(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) }
