package shore

import (
	"bytes"
	"encoding/json"
	"errors"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// A track takes a fix this often. When it is full, every other one is dropped.
	fixEvery, maxFixes = 5 * time.Second, 128
	// positionTries bounds the search for the vessel's own position among its AIS targets'.
	positionTries = 64
)

// decode is a payload for the codec. count numbers the session's payloads from 1.
type decode struct {
	payload  pipe.Payload
	count    uint64
	enrolled pipe.Enrolled
	span     trace.SpanContext
}

func (d decode) SpanContext() trace.SpanContext { return d.span }

// codec runs a session's decoder, and holds its vessel to what its key allows.
type codec struct {
	*tree
	sender
	tracker *runtime.Ref
	broken  bool
	warned  bool
	newest  uint64 // offset
	fixAt   time.Time
}

func (c *codec) Receive(ctx *runtime.Context, message runtime.Message) {
	m, ok := message.(decode)
	if !ok || c.broken {
		return
	}
	contents, err := c.opening.Decoder.Decode(m.payload)
	if c.broken = errors.Is(err, pipe.ErrSessionBroken); c.broken {
		c.tracker.Tell(err)
		return
	} else if err != nil {
		contents = pipe.Decoded{Refused: 1, Reason: err}
	}
	batch := messages.Batch{
		Vessel: c.name, Self: c.self, Lane: m.payload.Lane, Spool: c.opening.Identity.Spool, Run: c.opening.Identity.Run,
		Offsets: contents.Offsets, Preview: contents.Preview, Lines: contents.Lines, Span: ctx.Span(),
		Fingerprint: ownFingerprint(c.opening.Credential, m.payload.Fingerprint),
	}
	if contents.Refused > 0 {
		ctx.Complain("a vessel sent data that cannot be used", "vessel", c.name, "reason", contents.Reason)
	}
	count := batch.Count()
	if len(m.enrolled) > 0 {
		batch = newBinding(c.sender, m.enrolled).apply(batch)
		forbidden := count - batch.Count()
		// Once a session, since boats in one marina hear each other's AIS all day.
		if contents.Refused += forbidden; forbidden > 0 && !c.warned {
			c.warned = true
			ctx.Log().Warn("dropping deltas about another vessel of the fleet, which only its own key may write, or with an unclear context", "vessel", c.name)
		}
	}
	c.journal.Tell(decoded{record: record{Batch: batch, enrolled: c.opening.Credential.Vessel != ""}, tracker: c.tracker, count: m.count})

	fix := c.latestFix(ctx, batch)
	c.figures.Update(func(r *status.Remote) {
		r.Deltas, r.RawBytes, r.Refused = r.Deltas+uint64(count), r.RawBytes+uint64(len(contents.Lines)), r.Refused+uint64(contents.Refused)
		if contents.Telemetry != nil {
			r.Telemetry = contents.Telemetry
		}
		if contents.Sources != nil {
			r.Sources = contents.Sources
		}
		if fix != nil {
			r.Track = extendTrack(r.Track, *fix)
		}
	})
}

// latestFix finds the vessel's own last position in a batch, if one is due and the batch is not older than the last.
func (c *codec) latestFix(ctx *runtime.Context, batch messages.Batch) *status.Fix {
	if last := len(batch.Offsets) - 1; last >= 0 {
		if batch.Offsets[last].End < c.newest {
			return nil
		}
		c.newest = batch.Offsets[last].End
	}
	if ctx.Now().Before(c.fixAt) {
		return nil
	}
	c.fixAt = ctx.Now().Add(fixEvery / 10) // A boat that never gives one must not be searched in every batch.
	lines := batch.Lines
	for range positionTries {
		at := bytes.LastIndex(lines, []byte(`"navigation.position"`))
		if at < 0 {
			break
		}
		start := bytes.LastIndexByte(lines[:at], '\n') + 1
		line, _, _ := bytes.Cut(lines[start:], []byte("\n"))
		lines = lines[:start]
		d, err := delta.Parse(line)
		if err != nil || string(d.Context()) != c.self {
			continue
		}
		for v := range d.Values() {
			var position struct{ Latitude, Longitude *float64 }
			if string(v.Path) == "navigation.position" && json.Unmarshal(v.JSON, &position) == nil && position.Latitude != nil && position.Longitude != nil {
				c.fixAt = ctx.Now().Add(fixEvery)
				return &status.Fix{At: ctx.Wall(), Latitude: *position.Latitude, Longitude: *position.Longitude}
			}
		}
	}
	return nil
}

// extendTrack returns a new slice, since readers may hold the old one.
func extendTrack(track []status.Fix, fix status.Fix) []status.Fix {
	step := 1 + len(track)/maxFixes
	extended := make([]status.Fix, 0, len(track)/step+1)
	for i := 0; i < len(track); i += step {
		extended = append(extended, track[i])
	}
	return append(extended, fix)
}
