package vessel

import (
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// pathSamples is about how many deltas of a batch are looked at for the figures by path.
const pathSamples = 64

// codec runs the session's encoder.
type codec struct {
	*tree
	session established
	// skip carries the sampling from one batch into the next, so that it favours no place in a batch.
	skip int
}

func (c *codec) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case established:
		c.session = m
	case encode:
		if m.session == c.session.id {
			c.encode(ctx, m)
		}
	}
}

func (c *codec) encode(ctx *runtime.Context, m encode) {
	result := c.session.Encoder.Encode(m.batch)
	block := encoded{session: m.session, lane: m.batch.Lane, payloads: result.Payloads, span: ctx.Span()}
	if !m.batch.Preview {
		block.offsets = m.batch.Offsets
	}
	raw, size := 0, 0
	for _, d := range m.batch.Deltas {
		raw += len(d.JSON())
	}
	for _, payload := range result.Payloads {
		size += len(payload)
	}
	c.queue.Tell(block)

	if result.Unsendable > 0 {
		ctx.Complain("some data cannot be sent in this protocol", "count", result.Unsendable, "reason", result.Reason)
	}
	c.Status.Sending.Update(func(s *status.Sending) {
		if m.batch.Preview {
			s.Previews += uint64(len(m.batch.Deltas))
		} else {
			s.Sent[m.batch.Lane] += uint64(len(m.batch.Deltas))
		}
		s.Batches++
		s.RawBytes, s.EncodedBytes, s.Unsendable = s.RawBytes+uint64(raw), s.EncodedBytes+uint64(size), s.Unsendable+uint64(result.Unsendable)
	})
	wait := time.Duration(-1)
	if !m.oldest.IsZero() {
		wait = ctx.Clock().Sub(m.oldest)
	}
	c.attribute(m.batch, result, float64(size)/float64(raw), wait)
}

// attribute shares a batch's bytes among its paths: by the encoder's own account
// of each delta if it keeps one, or else by size. Waits are spread evenly over the batch.
func (c *codec) attribute(batch pipe.Batch, result pipe.Encoded, ratio float64, oldestWait time.Duration) {
	count := len(batch.Deltas)
	stride := count/pathSamples | 1
	for ; c.skip < count; c.skip += stride {
		d := batch.Deltas[c.skip]
		cost, wait := ratio*float64(len(d.JSON())), oldestWait
		if result.Costs != nil {
			cost = float64(result.Costs[c.skip])
		}
		if wait > 0 {
			wait = wait / time.Duration(count) * time.Duration(count-c.skip)
		}
		c.Status.Paths.AddDelta(d, float64(stride), cost, wait)
	}
	c.skip -= count
}
