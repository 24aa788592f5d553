package edgelink

import (
	"slices"
	"strconv"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// Edge Link's smart batching.
const (
	maxBatch = 50
	// fill is the share of a datagram that a batch aims at, so that few have to be compressed twice.
	fill      = 0.85
	smoothing = 0.2
	// firstRatio is the guess at compressed bytes for each byte of JSON, until one is measured.
	firstRatio = 0.1
)

// Format is how a Packer serialises.
type Format struct{ MessagePack, PathDictionary bool }

// Flags returns the flags of a packet whose payload has this format.
func (f Format) Flags() Flags {
	flags := FlagCompressed | FlagEncrypted
	if f.MessagePack {
		flags |= FlagMessagePack
	}
	if f.PathDictionary {
		flags |= FlagPathDictionary
	}
	return flags
}

// Packer turns deltas into payloads that each fit a datagram.
type Packer struct {
	format Format
	limit  int
	// ratio is the running average of compressed bytes for each byte of JSON.
	ratio      float64
	envelopes  uint32
	text       node
	compressor compressor
}

// NewPacker makes a packer for datagrams of up to maxDatagram bytes.
func NewPacker(format Format, maxDatagram int) *Packer {
	return &Packer{format: format, limit: maxDatagram - Overhead, ratio: firstRatio}
}

// Pack returns the payloads of some deltas, in order. A delta that is too large
// for one is split by update and then by value; unsendable counts the values
// that are too large even alone. offsets is nil, or has a number for each delta,
// which an Unpacker gives back unless the delta was split.
func (p *Packer) Pack(deltas []delta.Delta, offsets []uint64) (payloads [][]byte, unsendable int) {
	texts := make([]node, len(deltas))
	for i, d := range deltas {
		if texts[i] = d.JSON(); p.format.PathDictionary {
			texts[i] = codePaths(texts[i])
		}
	}
	for start := 0; start < len(texts); {
		var numbers []uint64
		if offsets != nil {
			numbers = offsets[start:]
		}
		payload, count := p.packSome(texts[start:], numbers)
		if payload != nil {
			payloads = append(payloads, payload)
		} else {
			unsendable += p.packPieces(texts[start], &payloads)
		}
		start += count
	}
	return payloads, unsendable
}

// packSome packs as many deltas as fit, and says how many. If not even the first does, it returns nil and 1.
func (p *Packer) packSome(texts []node, offsets []uint64) ([]byte, int) {
	count := min(len(texts), maxBatch)
	for ratio := p.ratio; ; {
		size := len(texts[0])
		for i := 1; i < count; i++ {
			if size += len(texts[i]); float64(size)*ratio > fill*float64(p.limit) {
				count = i
			}
		}
		batch := texts[:count:count]
		if offsets != nil {
			batch = append(batch, offsetsNote(offsets[:count]))
		}
		p.text = appendArray(p.text[:0], batch)
		payload, compressed := p.fit(p.text)
		ratio = float64(compressed) / float64(len(p.text))
		if count < len(texts) {
			// Only a full batch tells how many fit: a small one compresses far worse.
			p.ratio += smoothing * (ratio - p.ratio)
		}
		if payload != nil || count == 1 {
			return payload, count
		}
		count--
	}
}

// fit returns the payload of some JSON, or nil if that is too large, and its size either way.
func (p *Packer) fit(text node) (payload []byte, size int) {
	if p.format.MessagePack && len(text) <= MaxPayload {
		text = toMessagePack(text)
	}
	if len(text) > MaxPayload {
		return nil, len(text)
	}
	stream := p.compressor.compress(text)
	if len(stream) > p.limit {
		return nil, len(stream)
	}
	return slices.Clone(stream), len(stream)
}

// packPieces packs a delta, halving it until the pieces fit, and counts the values that never do.
func (p *Packer) packPieces(d node, payloads *[][]byte) (unsendable int) {
	if payload, _ := p.fit(arrayOf(d)); payload != nil {
		*payloads = append(*payloads, payload)
		return 0
	}
	updates := d.get("updates").elements()
	if len(updates) == 1 {
		updates = halveUpdate(updates[0])
	}
	if len(updates) < 2 {
		return 1
	}
	for half := range slices.Chunk(updates, (len(updates)+1)/2) {
		unsendable += p.packPieces(d.with("updates", arrayOf(half...)), payloads)
	}
	return unsendable
}

// halveUpdate returns two updates with the entries of one, or nil if it has only one entry.
func halveUpdate(update node) (halves []node) {
	values, meta := update.get("values").elements(), update.get("meta").elements()
	if len(values) > 0 && len(meta) > 0 {
		return []node{update.with("meta", nil), update.with("values", nil)}
	}
	name, entries := "values", values
	if len(meta) > 0 {
		name, entries = "meta", meta
	}
	if len(entries) < 2 {
		return nil
	}
	for half := range slices.Chunk(entries, (len(entries)+1)/2) {
		halves = append(halves, update.with(name, arrayOf(half...)))
	}
	return halves
}

// offsetsKey names edgelinkd's addition to a payload: a last delta with no
// updates, which the plugin drops, listing the first offset and length of each run.
const offsetsKey = "edgelinkd"

func offsetsNote(offsets []uint64) node {
	var runs []node
	for len(offsets) > 0 {
		length := 1
		for length < len(offsets) && offsets[length] == offsets[length-1]+1 {
			length++
		}
		runs, offsets = append(runs, strconv.AppendUint(nil, offsets[0], 10), number(length)), offsets[length:]
	}
	return objectOf("updates "+offsetsKey, arrayOf(), arrayOf(runs...))
}

// parseOffsets returns the rising offsets of count deltas, or nil if the note does not give them.
func parseOffsets(note node, count int) (offsets []uint64) {
	runs := note.elements()
	for previous := uint64(0); len(runs) >= 2; runs = runs[2:] {
		first, badFirst := strconv.ParseUint(string(runs[0]), 10, 63)
		length, badLength := strconv.Atoi(string(runs[1]))
		if badFirst != nil || badLength != nil || first <= previous || length > count-len(offsets) {
			return nil
		}
		for i := range length {
			previous = first + uint64(i)
			offsets = append(offsets, previous)
		}
	}
	if len(offsets) != count {
		return nil
	}
	return offsets
}

func number[N int | uint32](n N) node { return strconv.AppendInt(nil, int64(n), 10) }
