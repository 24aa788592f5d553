package airhooklink

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"

	"github.com/edgelinkd/edgelinkd/actors/internal/arq"
)

// On a serial line a packet and its CRC-32 are rewritten without zero bytes, by
// consistent overhead byte stuffing, and put between two zeros. So a receiver
// that joins late or hears noise is in step again at the next zero.
//
// Stuffing splits the bytes at each zero, and after fullRun others. Each run is
// led by its length plus one; any but a full or a last run stood before a zero.
const (
	checksumSize = 4
	fullRun      = 254
)

// framedSize is the most that a packet takes on the line. It is exact up to 249 bytes.
func framedSize(packet int) int {
	stuffed := packet + checksumSize
	return 1 + (1 + stuffed + stuffed/fullRun) + 1
}

// largestFramed is the size of the largest packet that fits a frame.
func largestFramed(frame int) int {
	packet := frame
	for framedSize(packet) > frame {
		packet--
	}
	return packet
}

func frame(packet []byte) []byte {
	rest := binary.BigEndian.AppendUint32(bytes.Clone(packet), crc32.ChecksumIEEE(packet))
	framed := make([]byte, 1, framedSize(len(packet)))
	for {
		run, _, zero := bytes.Cut(rest[:min(len(rest), fullRun)], []byte{0})
		framed, rest = append(append(framed, byte(len(run)+1)), run...), rest[len(run):]
		if zero {
			rest = rest[1:]
		} else if len(rest) == 0 {
			return append(framed, 0)
		}
	}
}

// unframe returns the packet in the bytes between two zeros, or nil if they are damaged.
func unframe(stuffed []byte) []byte {
	plain := make([]byte, 0, len(stuffed))
	for len(stuffed) > 0 {
		end := int(stuffed[0])
		if end > len(stuffed) {
			return nil
		}
		plain, stuffed = append(plain, stuffed[1:end]...), stuffed[end:]
		if end <= fullRun && len(stuffed) > 0 {
			plain = append(plain, 0)
		}
	}
	size := len(plain) - checksumSize
	if size <= 0 || crc32.ChecksumIEEE(plain[:size]) != binary.BigEndian.Uint32(plain[size:]) {
		return nil
	}
	return plain[:size]
}

// deframer finds packets in a stream of bytes.
type deframer struct{ pending []byte }

// add returns the sound packets that some more bytes complete.
func (d *deframer) add(data []byte) (packets [][]byte) {
	for _, b := range data {
		switch {
		case b == 0:
			if packet := unframe(d.pending); packet != nil {
				packets = append(packets, packet)
			}
			d.pending = d.pending[:0]
		case len(d.pending) < framedSize(arq.MaxPacket): // beyond that the checksum fails
			d.pending = append(d.pending, b)
		}
	}
	return packets
}
