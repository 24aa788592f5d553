package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// formatVersion covers every file of this package, and the dictionary.
const formatVersion = 1

// The first bytes of each kind of file.
const (
	segmentMagic  = "ELDg"
	slotMagic     = "ELDs"
	snapshotMagic = "ELDf"
)

// envelopeSize is what wrap adds: magic, version, length and checksum.
const envelopeSize = 16

var (
	// ErrDamaged marks stored data that fails its checks.
	ErrDamaged = errors.New("damaged on disk")
	// ErrVersion marks a sound file in a format that this program does not know.
	ErrVersion = errors.New("written by another version of edgelinkd")
)

var le = binary.LittleEndian

func checksum(seed uint32, data []byte) uint32 {
	return crc32.Update(seed, crc32.MakeTable(crc32.Castagnoli), data)
}

// wrap appends body in the envelope that all versions share, so that a version
// we do not know can be told from a flipped bit.
func wrap(dst []byte, magic string, body []byte) []byte {
	start := len(dst)
	dst = append(dst, magic...)
	dst = le.AppendUint32(dst, formatVersion)
	dst = le.AppendUint32(dst, uint32(len(body)))
	dst = append(dst, body...)
	return le.AppendUint32(dst, checksum(0, dst[start:]))
}

// unwrap returns the body of the envelope at the start of data.
func unwrap(data []byte, magic string) ([]byte, error) {
	if len(data) < envelopeSize || string(data[:4]) != magic || uint64(le.Uint32(data[8:])) > uint64(len(data)-envelopeSize) {
		return nil, ErrDamaged
	}
	end := 12 + int(le.Uint32(data[8:]))
	if le.Uint32(data[end:]) != checksum(0, data[:end]) {
		return nil, ErrDamaged
	}
	if version := le.Uint32(data[4:]); version != formatVersion {
		return nil, fmt.Errorf("%w (format %d; this one reads %d); run that version, or move the state folder away", ErrVersion, version, formatVersion)
	}
	return data[12:end], nil
}
