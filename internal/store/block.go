package store

import (
	"encoding/binary"
	"iter"
	"math"
)

const (
	// MaxRecord is the largest record: twice the text of the largest journal batch.
	MaxRecord = 4 << 20
	// maxBlock is the size at which a block is ended, and so the most that one
	// flipped bit costs. A larger record has a block to itself.
	maxBlock = 128 << 10
	// maxPayload bounds a block, compressed or not.
	maxPayload = MaxRecord + MaxRecord/64

	blockMagic      = "\xF5\xE1\xD7"
	blockHeaderSize = 36
)

// header describes a block: records with consecutive numbers.
type header struct {
	Span
	// preciousEnd is one past the last precious record, or 0 if there is none.
	preciousEnd         uint64
	rawSize, packedSize int
	packedSum           uint32
	// afterSync says that all before this block was synced when it was written.
	// A bad place before such a block is damage, and not a torn tail.
	afterSync bool
}

// block holds records as raw bytes, packed bytes, or both. Raw, each record is
// a uvarint of twice its length, plus 1 if precious, and then its data.
type block struct {
	header
	raw, packed []byte
}

func blockAt(number uint64) block {
	return block{header: header{Span: Span{First: number, End: number}}}
}

func (b *block) add(data []byte, precious bool) {
	b.End++
	prefix := uint64(len(data)) << 1
	if precious {
		prefix, b.preciousEnd = prefix|1, b.End
	}
	b.raw = append(binary.AppendUvarint(b.raw, prefix), data...)
	b.rawSize = len(b.raw)
}

// compressed is the block with packed bytes in place of raw ones.
func (b block) compressed() block {
	b.raw, b.packed = nil, pack(b.raw)
	b.packedSize, b.packedSum = len(b.packed), checksum(0, b.packed)
	return b
}

// expand is the block with raw bytes in place of packed ones, once they pass every check.
func (u *unpacker) expand(b block) (block, error) {
	if checksum(0, b.packed) != b.packedSum {
		return block{}, ErrDamaged
	}
	raw, err := u.unpack(b.packed, b.rawSize)
	if err != nil {
		return block{}, err
	}
	b.raw, b.packed = raw, nil
	end := b.First
	for range b.records() {
		end++
	}
	if end != b.End {
		return block{}, ErrDamaged
	}
	return b, nil
}

// records stops early at malformed bytes.
func (b block) records() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		for number, rest := b.First, b.raw; len(rest) > 0; number++ {
			prefix, n := binary.Uvarint(rest)
			if n <= 0 || prefix>>1 > uint64(len(rest)-n) {
				return
			}
			end := n + int(prefix>>1)
			if !yield(Record{Number: number, Data: rest[n:end:end], Precious: prefix&1 == 1}) {
				return
			}
			rest = rest[end:]
		}
	}
}

// preciousRuns makes a compressed block of each run of precious records in a raw block.
func (b block) preciousRuns() []block {
	var runs []block
	for record := range b.records() {
		if !record.Precious {
			continue
		}
		if len(runs) == 0 || runs[len(runs)-1].End != record.Number {
			runs = append(runs, blockAt(record.Number))
		}
		runs[len(runs)-1].add(record.Data, true)
	}
	for i := range runs {
		runs[i] = runs[i].compressed()
	}
	return runs
}

func (h header) diskSize() int64 { return int64(blockHeaderSize + h.packedSize) }

// placeSeed ties a header to its segment and offset, so that neither a record's
// contents nor the remains of a deleted file can pass for one.
func placeSeed(segment uint64, offset int64) uint32 {
	return uint32(segment) ^ uint32(segment>>32) ^ uint32(offset)
}

// appendTo encodes a compressed block for one place.
func (b block) appendTo(dst []byte, segment uint64, offset int64) []byte {
	start := len(dst)
	var flags byte
	if b.afterSync {
		flags = 1
	}
	dst = append(append(dst, blockMagic...), flags)
	dst = le.AppendUint64(dst, b.First)
	dst = le.AppendUint32(dst, uint32(b.End-b.First))
	dst = le.AppendUint32(dst, uint32(max(b.preciousEnd, b.First)-b.First))
	dst = le.AppendUint32(dst, uint32(b.rawSize))
	dst = le.AppendUint32(dst, uint32(b.packedSize))
	dst = le.AppendUint32(dst, b.packedSum)
	dst = le.AppendUint32(dst, checksum(placeSeed(segment, offset), dst[start:]))
	return append(dst, b.packed...)
}

func parseHeader(data []byte, segment uint64, offset int64) (header, bool) {
	if len(data) < blockHeaderSize || string(data[:3]) != blockMagic || le.Uint32(data[32:]) != checksum(placeSeed(segment, offset), data[:32]) {
		return header{}, false
	}
	first, count, precious := le.Uint64(data[4:]), le.Uint32(data[12:]), le.Uint32(data[16:])
	raw, packed := le.Uint32(data[20:]), le.Uint32(data[24:])
	if first < segment || first > math.MaxInt64 || count == 0 || count > raw || precious > count || raw > maxPayload || packed > maxPayload {
		return header{}, false
	}
	h := header{
		Span:    Span{First: first, End: first + uint64(count)},
		rawSize: int(raw), packedSize: int(packed), packedSum: le.Uint32(data[28:]), afterSync: data[3]&1 == 1,
	}
	if precious > 0 {
		h.preciousEnd = first + uint64(precious)
	}
	return h, true
}
