// Package simdisk is a disk in memory that can lose power, fill up and fail.
//
// It promises no more than POSIX and a journalling file system do. A file's
// contents are durable after its Sync, and a folder's names after SyncDir.
// A Sync that fails behaves as on Linux: the writes still read back, but never
// reach the disk. Given the same calls and seed it does the same.
package simdisk

import (
	"bytes"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"syscall"

	"github.com/edgelinkd/edgelinkd/internal/store"
)

// Op is a kind of call that can be made to fail.
type Op string

// Sync covers SyncDir, and Stat covers Size.
const (
	Open     Op = "open"
	Create   Op = "create"
	Stat     Op = "stat"
	List     Op = "list"
	Read     Op = "read"
	Write    Op = "write"
	Truncate Op = "truncate"
	Sync     Op = "sync"
	Mkdir    Op = "mkdir"
	Rename   Op = "rename"
	Remove   Op = "remove"
)

// Changes reports whether a call of this kind fails on a read-only disk.
func (o Op) Changes() bool { return o != Open && o != Stat && o != List && o != Read }

// Disk is a [store.FS], safe for concurrent use.
type Disk struct {
	mu       sync.Mutex
	folders  map[string]*folder
	fail     func(Op, string) error
	capacity int64
	// boot counts crashes, each of which ends all open files.
	boot    int
	syncs   int
	written int64
}

type folder struct {
	files, durable map[string]*inode
	unsynced       []move
}

// move is a creation (no from), a removal (no to) or a rename.
type move struct {
	from, to string
	file     *inode
}

func (m move) apply(files map[string]*inode) {
	delete(files, m.from)
	if m.to != "" {
		files[m.to] = m.file
	}
}

func (f *folder) move(m move) {
	m.apply(f.files)
	f.unsynced = append(f.unsynced, m)
}

// New makes an empty disk of unlimited size, with a root and a current folder.
func New() *Disk {
	d := &Disk{folders: map[string]*folder{}, capacity: -1}
	d.mkdirAll(string(filepath.Separator))
	d.mkdirAll(".")
	return d
}

// Fail has each call first ask hook, which must not use the disk, for an error to
// fail with. With a [syscall.Errno] the disk is at fault: half of a write gets
// through, and a sync drops its writes. Any other error leaves no trace, as if
// the process had died before the call. A nil hook heals the disk.
func (d *Disk) Fail(hook func(op Op, path string) error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.fail = hook
}

// SetCapacity makes writes fail with ENOSPC where they would take the files
// beyond a total size. A negative capacity is unlimited.
func (d *Disk) SetCapacity(bytes int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.capacity = bytes
}

// Used is the total size of the files.
func (d *Disk) Used() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.used()
}

func (d *Disk) used() (total int64) {
	for _, folder := range d.folders {
		for _, file := range folder.files {
			total += int64(len(file.data))
		}
	}
	return total
}

// Syncs counts the calls of Sync and SyncDir that succeeded.
func (d *Disk) Syncs() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.syncs
}

// Written counts the bytes written.
func (d *Disk) Written() int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.written
}

// Crash cuts the power. Each folder keeps some first part of its unsynced changes;
// each file keeps all, none, a first part or scattered sectors of its own. Open
// files stop working. SIGKILL needs no call: it loses nothing that was written.
func (d *Disk) Crash(random *rand.Rand) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.boot++
	for _, dir := range slices.Sorted(maps.Keys(d.folders)) {
		f := d.folders[dir]
		for _, m := range f.unsynced[:random.IntN(len(f.unsynced)+1)] {
			m.apply(f.durable)
		}
		f.files, f.unsynced = maps.Clone(f.durable), nil
		for _, name := range slices.Sorted(maps.Keys(f.files)) {
			f.files[name].crash(random)
		}
	}
}

// Paths lists every file, sorted.
func (d *Disk) Paths() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	var paths []string
	for dir, folder := range d.folders {
		for name := range folder.files {
			paths = append(paths, filepath.Join(dir, name))
		}
	}
	slices.Sort(paths)
	return paths
}

// Contents copies a file, whatever faults are set. It is nil if there is none.
func (d *Disk) Contents(path string) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	if _, file := d.find(path); file != nil {
		return append([]byte{}, file.data...)
	}
	return nil
}

// Put makes or replaces a file and its folder, durably, whatever faults are set.
func (d *Disk) Put(path string, data []byte) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f := d.mkdirAll(filepath.Dir(path))
	f.move(move{to: filepath.Base(path), file: &inode{data: bytes.Clone(data), durable: bytes.Clone(data)}})
	f.sync()
}

// Corrupt inverts one byte of a file, which must exist and be long enough.
func (d *Disk) Corrupt(path string, offset int64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	_, file := d.find(path)
	file.data[offset] ^= 0xFF
	if offset < int64(len(file.durable)) {
		file.durable[offset] ^= 0xFF
	}
}

func (d *Disk) find(path string) (*folder, *inode) {
	f := d.folders[filepath.Dir(filepath.Clean(path))]
	if f == nil {
		return nil, nil
	}
	return f, f.files[filepath.Base(path)]
}

func (d *Disk) mkdirAll(dir string) *folder {
	dir = filepath.Clean(dir)
	if d.folders[dir] == nil {
		d.folders[dir] = &folder{files: map[string]*inode{}, durable: map[string]*inode{}}
		d.mkdirAll(filepath.Dir(dir))
	}
	return d.folders[dir]
}

func (f *folder) sync() {
	for _, m := range f.unsynced {
		m.apply(f.durable)
	}
	f.unsynced = nil
}

// do runs one call under the lock, unless the hook fails it.
func (d *Disk) do(op Op, path string, call func() error) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	err := d.injected(op, path)
	if err == nil {
		err = call()
	}
	return pathError(op, path, err)
}

func (d *Disk) injected(op Op, path string) error {
	if d.fail == nil {
		return nil
	}
	return d.fail(op, path)
}

func pathError(op Op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: string(op), Path: path, Err: err}
}

// OpenFile implements [store.FS].
func (d *Disk) OpenFile(path string, flag int, _ fs.FileMode) (opened store.File, err error) {
	op := Open
	if flag&os.O_CREATE != 0 {
		op = Create
	}
	err = d.do(op, path, func() error {
		folder, node := d.find(path)
		switch {
		case d.folders[filepath.Clean(path)] != nil:
			return syscall.EISDIR
		case folder == nil, node == nil && op != Create:
			return fs.ErrNotExist
		case node == nil:
			node = &inode{}
			folder.move(move{to: filepath.Base(path), file: node})
		case flag&os.O_EXCL != 0:
			return fs.ErrExist
		case flag&os.O_TRUNC != 0:
			node.change(change{})
		}
		opened = &file{disk: d, path: path, node: node, boot: d.boot, access: flag & (os.O_WRONLY | os.O_RDWR)}
		return nil
	})
	return opened, err
}

// Stat implements [store.FS].
func (d *Disk) Stat(path string) (info store.Info, err error) {
	err = d.do(Stat, path, func() error {
		if _, file := d.find(path); file != nil {
			info = store.Info{Size: int64(len(file.data))}
		} else if d.folders[filepath.Clean(path)] == nil {
			return fs.ErrNotExist
		}
		return nil
	})
	return info, err
}

// List implements [store.FS].
func (d *Disk) List(dir string) (names []string, err error) {
	dir = filepath.Clean(dir)
	err = d.do(List, dir, func() error {
		if d.folders[dir] == nil {
			return fs.ErrNotExist
		}
		names = slices.Collect(maps.Keys(d.folders[dir].files))
		for other := range d.folders {
			if other != dir && filepath.Dir(other) == dir {
				names = append(names, filepath.Base(other))
			}
		}
		slices.Sort(names)
		return nil
	})
	return names, err
}

// MkdirAll implements [store.FS].
func (d *Disk) MkdirAll(dir string) error {
	return d.do(Mkdir, dir, func() error {
		d.mkdirAll(dir)
		return nil
	})
}

// Rename implements [store.FS].
func (d *Disk) Rename(from, to string) error {
	return d.do(Rename, from, func() error {
		folder, file := d.find(from)
		if file == nil {
			return fs.ErrNotExist
		}
		if target, _ := d.find(to); target != folder {
			return syscall.EXDEV
		}
		folder.move(move{from: filepath.Base(from), to: filepath.Base(to), file: file})
		return nil
	})
}

// Remove implements [store.FS], for files.
func (d *Disk) Remove(path string) error {
	return d.do(Remove, path, func() error {
		folder, file := d.find(path)
		if file == nil {
			return fs.ErrNotExist
		}
		folder.move(move{from: filepath.Base(path)})
		return nil
	})
}

// SyncDir implements [store.FS].
func (d *Disk) SyncDir(dir string) error {
	return d.do(Sync, dir, func() error {
		folder := d.folders[filepath.Clean(dir)]
		if folder == nil {
			return fs.ErrNotExist
		}
		folder.sync()
		d.syncs++
		return nil
	})
}
