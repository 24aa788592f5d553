// Package leanside is the lean dialect's state machines: the vessel's sender
// and encoder, and the shore's gate, receiver and decoder.
package leanside

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/spans"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/dense"
)

// Protocol is the dialect's name.
const Protocol = "lean"

// A block starts with a number: twice its count of deltas if they follow straight
// on from the lane's last block, or else one of these, and then a list of offsets.
const (
	listedBlock  = 1
	previewBlock = 3
)

// encoder makes blocks: which deltas they hold, and then those deltas.
type encoder struct {
	codecs [messages.Lanes]*dense.Encoder
	ends   [messages.Lanes]uint64
}

func (e *encoder) Encode(batch pipe.Batch) pipe.Encoded {
	lane, offsets := batch.Lane, batch.Offsets
	var block []byte
	switch {
	case batch.Preview:
		block = spans.Append([]byte{previewBlock}, e.ends[lane], offsets)
	case len(offsets) == 1 && offsets[0].First == e.ends[lane]:
		block = binary.AppendUvarint(nil, 2*uint64(len(batch.Deltas)))
	default:
		block = spans.Append([]byte{listedBlock}, e.ends[lane], offsets)
	}
	e.ends[lane] = offsets[len(offsets)-1].End
	if e.codecs[lane] == nil {
		e.codecs[lane] = dense.NewEncoder()
	}
	block = e.codecs[lane].Encode(block, batch.Deltas)
	return pipe.Encoded{Payloads: [][]byte{block}, Costs: e.codecs[lane].Costs()}
}

type decoder struct {
	codecs [messages.Lanes]laneDecoder
	ends   [messages.Lanes]uint64
}

func (d *decoder) Decode(payload pipe.Payload) (pipe.Decoded, error) {
	decoded, err := d.decode(payload.Lane, payload.Data)
	if err != nil {
		return pipe.Decoded{}, fmt.Errorf("%w: %s block %d: %w", pipe.ErrSessionBroken, payload.Lane, payload.Number, err)
	}
	return decoded, nil
}

func (d *decoder) decode(lane messages.Lane, block []byte) (decoded pipe.Decoded, err error) {
	form, size := binary.Uvarint(block)
	switch {
	case size <= 0 || form%2 == 1 && form > previewBlock:
		return decoded, errors.New("unknown form")
	case form%2 == 0:
		decoded.Offsets, block = []messages.Range{{First: d.ends[lane], End: d.ends[lane] + form/2}}, block[size:]
	default:
		decoded.Preview = form == previewBlock
		if decoded.Offsets, block, err = spans.Parse(block[size:], d.ends[lane]); err != nil {
			return decoded, err
		}
	}
	var end uint64
	for _, r := range decoded.Offsets {
		if r.End <= r.First || r.End-r.First > dense.MaxBlockText || r.First < end && !decoded.Preview {
			return decoded, spans.ErrMalformed
		}
		end = r.End
	}
	d.ends[lane] = end
	if decoded.Lines, err = d.codecs[lane].decode(block, lane == messages.Live); err != nil {
		return decoded, err
	}
	if deltas := (messages.Batch{Lines: decoded.Lines}).Count(); uint64(deltas) != spans.Count(decoded.Offsets) {
		return decoded, fmt.Errorf("%d deltas for %d offsets", deltas, spans.Count(decoded.Offsets))
	}
	return decoded, nil
}
