package leanside

import (
	"encoding/binary"
	"errors"
	"sort"

	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

// A lane is a stream of blocks, each after its length. Repair is by byte offset,
// so that data can be sent again in smaller datagrams.

// window is how far a lane may run ahead of what the shore has stored. It bounds
// both ends' memory. The backlog's covers 100 Mbit/s and a second's wait for the disk.
var window = [messages.Lanes]uint64{4 << 20, 4 << 20, 16 << 20}

const (
	// maxBlock is above what dense makes of the most text that it takes.
	maxBlock = 3 << 20
	// maxHoles bounds the work that scattered chunks can cause.
	maxHoles = 4096
)

// outStream is the vessel's end of a lane.
type outStream struct {
	// buffer holds the stream from base on; all below base has arrived.
	buffer []byte
	base   uint64
	sent   uint64 // all below has been sent at least once
	// missing is what was sent and is not known to have arrived; repair is the part of it given up for lost.
	missing, repair spans.Set
	// ends has the end of each block that is not stored yet; the first is block number stored.
	ends            []uint64
	stored, drained uint64
	storedEnd       uint64
}

func (s *outStream) end() uint64 { return s.base + uint64(len(s.buffer)) }

func (s *outStream) write(block []byte) {
	s.buffer = append(binary.AppendUvarint(s.buffer, uint64(len(block))), block...)
	s.ends = append(s.ends, s.end())
}

// next is what to send: repairs first, then new bytes within the window.
func (s *outStream) next(lane messages.Lane) (r messages.Range, isRepair bool) {
	if len(s.repair) > 0 {
		return s.repair[0], true
	}
	return messages.Range{First: s.sent, End: min(s.end(), s.storedEnd+window[lane])}, false
}

func (s *outStream) hasWork(lane messages.Lane) bool {
	r, _ := s.next(lane)
	return r.First < r.End
}

// take returns up to room bytes of r as a chunk, and notes that they are sent.
func (s *outStream) take(lane messages.Lane, r messages.Range, room int) lean.Chunk {
	r.End = min(r.End, r.First+uint64(room))
	s.repair.Remove(r)
	if r.End > s.sent {
		s.missing.Add(messages.Range{First: s.sent, End: r.End})
		s.sent = r.End
	}
	return lean.Chunk{Lane: int(lane), Offset: r.First, Bytes: s.buffer[r.First-s.base : r.End-s.base]}
}

func (s *outStream) arrived(r messages.Range) {
	s.missing.Remove(r)
	s.repair.Remove(r)
	base := s.sent
	if len(s.missing) > 0 {
		base = s.missing[0].First
	}
	if s.buffer, s.base = s.buffer[base-s.base:], base; len(s.buffer) == 0 {
		s.buffer = nil
	}
}

func (s *outStream) lost(r messages.Range) { s.repair.AddAll(s.missing.Within(r)) }

// drain reports whether one more block has now been sent in full.
func (s *outStream) drain() bool {
	if i := s.drained - s.stored; i < uint64(len(s.ends)) && s.ends[i] <= s.sent {
		s.drained++
		return true
	}
	return false
}

// store takes the shore's count of stored blocks, and reports whether it rose.
func (s *outStream) store(count uint64) bool {
	if count <= s.stored || count > s.drained {
		return false
	}
	s.storedEnd, s.ends, s.stored = s.ends[count-s.stored-1], s.ends[count-s.stored:], count
	s.arrived(messages.Range{End: s.storedEnd})
	return true
}

// blockAt is the number of the block that holds an offset.
func (s *outStream) blockAt(offset uint64) uint64 {
	return s.stored + uint64(sort.Search(len(s.ends), func(i int) bool { return s.ends[i] > offset }))
}

// inStream is the shore's end of a lane.
type inStream struct {
	// buffer holds the stream from base on, with holes; all below base is delivered.
	buffer    []byte
	base      uint64
	have      spans.Set
	delivered uint64 // blocks
}

var errBadLength = errors.New("a block's length is invalid")

// fits reports whether a chunk can be kept.
func (s *inStream) fits(chunk lean.Chunk) bool {
	return chunk.Offset+uint64(len(chunk.Bytes)) <= s.base+window[chunk.Lane] &&
		(len(s.have) < maxHoles || chunk.Offset <= s.have[0].End)
}

// write keeps a chunk that fits, and reports whether any of it was new.
func (s *inStream) write(chunk lean.Chunk) bool {
	r := messages.Range{First: max(chunk.Offset, s.base), End: chunk.Offset + uint64(len(chunk.Bytes))}
	if r.First >= r.End || spans.Count(s.have.Within(r)) == r.End-r.First {
		return false
	}
	if short := int(r.End-s.base) - len(s.buffer); short > 0 {
		s.buffer = append(s.buffer, make([]byte, short)...)
	}
	copy(s.buffer[r.First-s.base:], chunk.Bytes[r.First-chunk.Offset:])
	s.have.Add(r)
	return true
}

func (s *inStream) hasHole() bool { return len(s.have) > 1 || len(s.have) == 1 && s.have[0].First > 0 }

// read returns the next block, or nil if it is not complete.
func (s *inStream) read() ([]byte, error) {
	if len(s.have) == 0 || s.have[0].First > 0 {
		return nil, nil
	}
	whole := s.buffer[:s.have[0].End-s.base]
	length, size := binary.Uvarint(whole)
	if size < 0 || length > maxBlock {
		return nil, errBadLength
	}
	end := size + int(length)
	if size == 0 || end > len(whole) {
		return nil, nil
	}
	s.base += uint64(end)
	s.delivered++
	if s.buffer = s.buffer[end:]; len(s.buffer) == 0 {
		s.buffer = nil
	}
	return whole[size:end:end], nil
}
