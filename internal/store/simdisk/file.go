package simdisk

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"syscall"
)

const sectorSize = 512

// inode is a file's contents: as read, and as a power cut would find them.
type inode struct {
	data, durable []byte
	unsynced      []change
}

// change writes data at offset, or if there is none, sets the size to offset.
type change struct {
	offset int
	data   []byte
}

func (c change) apply(contents []byte) []byte {
	if end := c.offset + len(c.data); end > len(contents) {
		contents = append(contents, make([]byte, end-len(contents))...)
	} else if len(c.data) == 0 {
		return contents[:end]
	}
	copy(contents[c.offset:], c.data)
	return contents
}

func (n *inode) change(c change) {
	n.data = c.apply(n.data)
	n.unsynced = append(n.unsynced, c)
}

func (n *inode) persist(changes []change) {
	for _, c := range changes {
		n.durable = c.apply(n.durable)
	}
}

func (n *inode) crash(random *rand.Rand) {
	if len(n.unsynced) > 0 {
		switch random.IntN(4) {
		case 0:
			n.persist(n.unsynced)
		case 1:
			n.tear(random)
		case 2:
			n.scatter(random)
		}
	}
	n.data, n.unsynced = append(n.data[:0], n.durable...), nil
}

// tear keeps the changes up to some byte of one of them.
func (n *inode) tear(random *rand.Rand) {
	whole := random.IntN(len(n.unsynced))
	n.persist(n.unsynced[:whole])
	if c := n.unsynced[whole]; len(c.data) > 0 {
		n.persist([]change{{c.offset, c.data[:1+random.IntN(len(c.data))]}})
	}
}

// scatter keeps most sectors, leaving old bytes or zeros in the others.
func (n *inode) scatter(random *rand.Rand) {
	for _, c := range n.unsynced {
		for {
			part := c.data[:min(len(c.data), sectorSize-c.offset%sectorSize)]
			if random.IntN(4) > 0 {
				n.persist([]change{{c.offset, part}})
			}
			if c = (change{c.offset + len(part), c.data[len(part):]}); len(c.data) == 0 {
				break
			}
		}
	}
}

type file struct {
	disk   *Disk
	path   string
	node   *inode
	boot   int
	access int
	closed bool
}

// check fails a call on a file that is closed, or is not open for it.
func (f *file) check(op Op) error {
	if f.closed || f.boot != f.disk.boot {
		return fs.ErrClosed
	}
	if op == Read && f.access == os.O_WRONLY || (op == Write || op == Truncate) && f.access == os.O_RDONLY {
		return fs.ErrPermission
	}
	return f.disk.injected(op, f.path)
}

// do runs one call under the lock. It tells the call if the disk is at fault.
func (f *file) do(op Op, call func(fault bool) error) error {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	err := f.check(op)
	if err == nil {
		err = call(false)
	} else if _, fault := errors.AsType[syscall.Errno](err); fault && (op == Write || op == Sync) {
		_ = call(true)
	}
	return pathError(op, f.path, err)
}

func (f *file) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.do(Read, func(bool) error {
		n = copy(p, f.node.data[min(offset, int64(len(f.node.data))):])
		return nil
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (f *file) WriteAt(p []byte, offset int64) (n int, err error) {
	err = f.do(Write, func(fault bool) (err error) {
		if n = len(p); fault {
			n /= 2
		}
		if d := f.disk; d.capacity >= 0 {
			if room := int64(len(f.node.data)) + max(0, d.capacity-d.used()) - offset; int64(n) > room {
				n, err = int(max(0, room)), syscall.ENOSPC
			}
		}
		if n > 0 {
			f.node.change(change{int(offset), bytes.Clone(p[:n])})
			f.disk.written += int64(n)
		}
		return err
	})
	return n, err
}

func (f *file) Size() (size int64, err error) {
	err = f.do(Stat, func(bool) error {
		size = int64(len(f.node.data))
		return nil
	})
	return size, err
}

func (f *file) Truncate(size int64) error {
	return f.do(Truncate, func(bool) error {
		f.node.change(change{offset: int(size)})
		return nil
	})
}

func (f *file) Sync() error {
	return f.do(Sync, func(fault bool) error {
		if !fault {
			f.node.persist(f.node.unsynced)
			// The size is metadata, which outlives a failed sync.
			f.node.persist([]change{{offset: len(f.node.data)}})
			f.disk.syncs++
		}
		f.node.unsynced = nil
		return nil
	})
}

func (f *file) Close() error {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	f.closed = true
	return nil
}
