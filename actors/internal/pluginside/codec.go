// Package pluginside speaks the plugin's dialects, Edge Link v1, v2 and v3, at either end.
//
// The plugin's cumulative ACK proves little: a new session acknowledges whatever
// came before its first packet, and release 4.0 acknowledges gaps that it has
// given up. So there are two ways of working, chosen by the far end's answers:
//
//   - With the plugin, each end makes up for the other as far as it can.
//   - Between two edgelinkd, called native here, the HELLO carries a sealed
//     introduction, payloads name their spool offsets, and an ACK tells what has
//     arrived apart from what is stored. The plugin ignores all three.
package pluginside

import (
	"errors"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

var errTooLarge = errors.New("a value does not fit one datagram even when compressed; only lean can carry it")

// encoder makes payloads that begin with their packet type.
type encoder struct {
	packer *edgelink.Packer
	// offsets lets a native shore recognise deltas that are batched afresh after a restart.
	offsets bool
	// envelopes repeats metadata in METADATA packets, for a shore that may be older than 4.0.
	envelopes bool
}

func (e *encoder) Encode(batch pipe.Batch) (encoded pipe.Encoded) {
	var offsets []uint64
	if e.offsets && !batch.Preview && spans.Count(batch.Offsets) == uint64(len(batch.Deltas)) {
		for _, run := range batch.Offsets {
			for offset := run.First; offset < run.End; offset++ {
				offsets = append(offsets, offset)
			}
		}
	}
	add := func(kind edgelink.Type, payloads [][]byte) {
		for _, payload := range payloads {
			encoded.Payloads = append(encoded.Payloads, append([]byte{byte(kind)}, payload...))
		}
	}
	payloads, unsendable := e.packer.Pack(batch.Deltas, offsets)
	add(edgelink.Data, payloads)
	if e.envelopes {
		add(edgelink.Metadata, e.packer.PackMetadata(batch.Deltas))
	}
	if unsendable > 0 {
		encoded.Unsendable, encoded.Reason = unsendable, errTooLarge
	}
	return encoded
}

// The bits of a pipe.Payload's Form.
const (
	formMetadata = 1 << iota
	// formAfterGap marks the first DATA after a packet that was given up.
	formAfterGap
)

type decoder struct {
	unpacker *edgelink.Unpacker
	// native is set if the session has a spool, without which offsets mean nothing.
	native bool
}

func (d *decoder) Decode(payload pipe.Payload) (pipe.Decoded, error) {
	unpack := d.unpacker.Unpack
	if payload.Form&formMetadata != 0 {
		unpack = d.unpacker.UnpackMetadata
	} else if payload.Form&formAfterGap != 0 {
		d.unpacker.Missed()
	}
	contents, err := unpack(payload.Data)
	decoded := pipe.Decoded{Lines: contents.Lines, Refused: contents.Refused, Reason: contents.Reason, Telemetry: contents.Telemetry, Sources: contents.Sources}
	if d.native {
		for _, offset := range contents.Offsets {
			decoded.Offsets = spans.Extend(decoded.Offsets, offset)
		}
	}
	return decoded, err
}
