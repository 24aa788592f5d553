package store

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

const (
	// MaxSlotValue is the most that a Slot holds.
	MaxSlotValue = 4 << 10
	// copySize gives each copy pages of its own.
	copySize = 2 * pageSize
)

// Slot is a small value that is overwritten in place, which needs no new space
// on most file systems. The file has two copies. Stores go to one until a Sync,
// and then to the other, so a power cut can never tear the last synced value.
type Slot struct {
	disk FS
	path string
	file File

	value    []byte
	damaged  bool
	sequence uint64
	// spare is the copy that may be overwritten.
	spare int64
	// found is the newest copy as OpenSlot read it, until it is known to be synced.
	found []byte
	// ready says that the file is at full size and durable.
	ready bool
	// The value is dirty until synced, and unwritten if it must be written first.
	dirty, unwritten bool
}

// OpenSlot reads a slot, and makes its file and folder if it can. It fails with
// ErrVersion or if the file cannot be read, but not because it cannot be written.
func OpenSlot(disk FS, path string) (*Slot, error) {
	s, err := readSlot(disk, path)
	if err == nil && s.found == nil {
		_ = s.prepare() // Claims the space while there is some. Store tries again.
	}
	return s, err
}

func readSlot(disk FS, path string) (*Slot, error) {
	data, err := readAll(disk, path, 2*copySize)
	if err != nil && !absent(err) {
		return nil, err
	}
	s := &Slot{disk: disk, path: path}
	for i, part := range slices.Collect(slices.Chunk(data, copySize)) {
		body, err := unwrap(part, slotMagic)
		if errors.Is(err, ErrVersion) {
			return nil, fmt.Errorf("%s was %w", path, err)
		}
		if len(body) >= 8 && le.Uint64(body) > s.sequence {
			s.found = bytes.Clone(part[:envelopeSize+len(body)])
			s.sequence, s.value, s.spare = le.Uint64(body), bytes.Clone(body[8:]), int64(1-i)
		}
	}
	s.damaged = s.found == nil && len(bytes.TrimLeft(data, "\x00")) > 0
	return s, nil
}

// Load returns the value last stored, which must not be changed, or nil if there
// is none. If the file had no sound copy, perhaps because the very first Store
// was torn, it returns ErrDamaged until the next Store.
func (s *Slot) Load() ([]byte, error) {
	if s.damaged {
		return nil, fmt.Errorf("%w: %s", ErrDamaged, s.path)
	}
	return s.value, nil
}

// Store writes a value, so that it survives the process. If the disk fails,
// Load returns the value all the same, and Sync tries again.
func (s *Slot) Store(value []byte) error {
	if len(value) > MaxSlotValue {
		return fmt.Errorf("%d bytes are too many for %s, which holds %d", len(value), s.path, MaxSlotValue)
	}
	s.value, s.damaged, s.dirty, s.unwritten = bytes.Clone(value), false, true, true
	return s.write()
}

func (s *Slot) write() error {
	if err := s.prepare(); err != nil {
		return err
	}
	s.sequence++
	data := wrap(nil, slotMagic, append(le.AppendUint64(nil, s.sequence), s.value...))
	if _, err := s.file.WriteAt(data, s.spare*copySize); err != nil {
		s.release()
		return err
	}
	s.unwritten = false
	return nil
}

// prepare opens the file. The first time, it also makes sure of the copy that
// was found, which an earlier run may not have synced, before the other is overwritten.
func (s *Slot) prepare() (err error) {
	if s.file == nil {
		if err := s.disk.MkdirAll(filepath.Dir(s.path)); err != nil {
			return err
		}
		if s.file, err = s.disk.OpenFile(s.path, os.O_WRONLY|os.O_CREATE, privateFile); err != nil {
			return err
		}
	}
	if s.ready {
		return nil
	}
	size, err := s.file.Size()
	if err == nil && size < 2*copySize {
		_, err = s.file.WriteAt(make([]byte, 2*copySize-size), size)
	}
	if err == nil && s.found != nil {
		_, err = s.file.WriteAt(s.found, (1-s.spare)*copySize)
	}
	if err == nil {
		err = s.file.Sync()
	}
	if err == nil {
		err = s.disk.SyncDir(filepath.Dir(s.path))
	}
	if err != nil {
		s.release()
		return err
	}
	s.ready, s.found = true, nil
	return nil
}

// Sync makes the value survive a power cut. It is free if nothing was stored.
func (s *Slot) Sync() error {
	if !s.dirty {
		return nil
	}
	if s.unwritten || s.file == nil {
		if err := s.write(); err != nil {
			return err
		}
	}
	if err := s.file.Sync(); err != nil {
		s.release()
		return err
	}
	s.dirty, s.spare = false, 1-s.spare
	return nil
}

// Close syncs and closes the file.
func (s *Slot) Close() error {
	defer s.release()
	return s.Sync()
}

func (s *Slot) release() {
	if s.file != nil {
		s.file.Close()
		s.file = nil
	}
}
