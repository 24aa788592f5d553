package store

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"syscall"
)

const (
	pageSize  = 4 << 10
	readAhead = 16 << 10
	// badSectorTries is how often in a row a segment must fail to read, while
	// the disk is otherwise readable, before its failing pages count as damaged.
	// Without a limit one bad sector would hold up all behind it for ever.
	badSectorTries = 32
)

// scanner finds the blocks in a segment's file.
type scanner struct {
	log     *Log
	segment *segment
	file    File
	size    int64
	// window is the file's bytes from offset start.
	window []byte
	start  int64
	failed bool
}

func (l *Log) scan(s *segment) (*scanner, error) {
	file, err := l.disk.OpenFile(l.path(s.name), os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	return &scanner{log: l, segment: s, file: file, size: s.size, window: l.scratch[:0]}, nil
}

func (c *scanner) close() {
	c.file.Close()
	if !c.failed {
		c.segment.failures = 0
	}
	if cap(c.window) <= maxBlock {
		c.log.scratch = c.window
	}
}

// peek returns the bytes at offset, valid until the next call: at least n,
// unless the file ends sooner.
func (c *scanner) peek(offset int64, n int) ([]byte, error) {
	if offset >= c.size {
		return nil, nil
	}
	if offset >= c.start && min(offset+int64(n), c.size) <= c.start+int64(len(c.window)) {
		return c.window[offset-c.start:], nil
	}
	n = int(min(int64(max(n, readAhead)), c.size-offset))
	if cap(c.window) < n {
		c.window = make([]byte, n)
	}
	got, err := c.file.ReadAt(c.window[:n], offset)
	if errors.Is(err, io.EOF) {
		c.size = offset + int64(got)
	} else if err != nil {
		if !c.isBadSector(err) {
			c.window, c.failed = c.window[:0], true
			return nil, err
		}
		c.salvage(c.window[:n], offset)
		got = n
	}
	c.window, c.start = c.window[:got], offset
	return c.window, nil
}

func (c *scanner) isBadSector(err error) bool {
	if !errors.Is(err, syscall.EIO) {
		return false
	}
	if _, err := readAll(c.log.disk, c.log.path(identityName), 1); err != nil {
		c.segment.failures = 0
		return false
	}
	c.segment.failures++
	return c.segment.failures >= badSectorTries
}

// salvage reads page by page, leaving zeros, which fail their checksum, for those that fail.
func (c *scanner) salvage(dst []byte, offset int64) {
	for len(dst) > 0 {
		page := dst[:min(len(dst), pageSize-int(offset%pageSize))]
		if _, err := c.file.ReadAt(page, offset); err != nil {
			clear(page)
		}
		dst, offset = dst[len(page):], offset+int64(len(page))
	}
}

// identity reads the log's id from the file's header. It is 0 if that is
// damaged, which costs no records.
func (c *scanner) identity() (uint64, error) {
	data, err := c.peek(0, pageSize)
	if err != nil {
		return 0, err
	}
	body, err := unwrap(data, segmentMagic)
	if errors.Is(err, ErrVersion) {
		return 0, fmt.Errorf("%s was %w", c.log.path(c.segment.name), err)
	}
	if len(body) != segmentHeaderSize-envelopeSize {
		return 0, nil
	}
	return le.Uint64(body), nil
}

// next finds the first sound block header at or after offset, or returns io.EOF.
func (c *scanner) next(offset int64) (header, int64, error) {
	for {
		data, err := c.peek(offset, blockHeaderSize)
		if err != nil {
			return header{}, 0, err
		}
		if len(data) < blockHeaderSize {
			return header{}, 0, io.EOF
		}
		if h, ok := parseHeader(data, c.segment.first, offset); ok {
			return h, offset, nil
		}
		skip := bytes.IndexByte(data[1:], blockMagic[0])
		if skip < 0 {
			skip = len(data) - 1
		}
		offset += int64(1 + skip)
	}
}

// payload returns the packed bytes of the block at offset, unchecked and perhaps cut short.
func (c *scanner) payload(h header, offset int64) ([]byte, error) {
	data, err := c.peek(offset+blockHeaderSize, h.packedSize)
	return data[:min(len(data), h.packedSize)], err
}
