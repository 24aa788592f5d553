package store

import (
	"errors"
	"fmt"
	"path/filepath"
)

// maxSnapshot bounds what ReadFile allocates, far above any state that we keep.
const maxSnapshot = 256 << 20

// WriteFile replaces a snapshot, making its folder if need be. After a power cut
// the file is the old one or the new one, and the new one if WriteFile succeeded.
func WriteFile(disk FS, path string, data []byte) error {
	if len(data) > maxSnapshot {
		return fmt.Errorf("%d bytes are too many for %s, which holds %d", len(data), path, maxSnapshot)
	}
	if err := disk.MkdirAll(filepath.Dir(path)); err != nil {
		return err
	}
	body := append(le.AppendUint32(nil, uint32(len(data))), pack(data)...)
	return replace(disk, path, path+".new", wrap(nil, snapshotMagic, body))
}

// ReadFile reads a snapshot. Its error matches fs.ErrNotExist, ErrDamaged or
// ErrVersion, or else the disk cannot be read just now.
func ReadFile(disk FS, path string) ([]byte, error) {
	stored, err := readAll(disk, path, maxSnapshot+maxSnapshot/64)
	if err != nil {
		return nil, err
	}
	body, err := unwrap(stored, snapshotMagic)
	if errors.Is(err, ErrVersion) {
		return nil, fmt.Errorf("%s was %w", path, err)
	}
	if len(body) >= 4 && le.Uint32(body) <= maxSnapshot {
		if data, err := new(unpacker).unpack(body[4:], int(le.Uint32(body))); err == nil {
			return data, nil
		}
	}
	return nil, fmt.Errorf("%w: %s", ErrDamaged, path)
}
