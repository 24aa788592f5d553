package messages

import "go.opentelemetry.io/otel/trace"

// An output's life:
//
//	Started → Open;  Opened → Fetch;  Delivery → write, Commit, Fetch; …
//
// Each message to the journal names the output, as it was configured.

// Open asks for an output's saved place, and cancels any Fetch from before a
// restart. A Delivery that arrives before Opened is stale and must be ignored.
type Open struct{ Output string }

// Opened answers Open with the last Commit. A new output starts at the oldest
// batch that the journal still holds, with no State.
type Opened struct {
	Position uint64
	State    []byte
}

// Fetch asks for the batches at From and after. Exactly one Delivery answers it,
// as soon as there are any. From may be any place at or after the Keep last committed.
type Fetch struct {
	Output string
	From   uint64
}

// Delivery answers Fetch. Its batches are written to the journal, but perhaps not
// yet synced: after a power cut the vessel sends those again, at new positions.
type Delivery struct {
	Batches []Batch
	// Next is where to Fetch from, and what to Commit, once these are handled.
	Next uint64
	// CaughtUp is true if the journal had nothing after them.
	CaughtUp bool
}

// SpanContexts is the spans of the sampled batches.
func (d Delivery) SpanContexts() (spans []trace.SpanContext) {
	for i := range d.Batches {
		if d.Batches[i].Span.IsSampled() {
			spans = append(spans, d.Batches[i].Span)
		}
	}
	return spans
}

// MaxOutputState is the most State that a Commit may carry.
const MaxOutputState = 2048

// Commit saves an output's place: everything before Position is handled.
// It is written at once, so that it survives SIGKILL, and is synced within a minute.
type Commit struct {
	Output   string
	Position uint64
	// Keep, if not 0, keeps the journal from this earlier position on, for an
	// output that rebuilds its state by reading again.
	Keep uint64
	// State comes back in Opened.
	State []byte
	// Durable holds the commit back until the journal is synced up to Position,
	// then syncs it and answers with Committed. A later Commit replaces a waiting one.
	Durable bool
}

// Committed answers a Durable Commit.
type Committed struct {
	Position uint64
	// Err is why it could not be saved; the output may carry on and commit again later.
	Err error
}

// StopOutput asks an output to Commit and answer with OutputStopped: the daemon is
// stopping or reloading, and its journal is synced. It has a few seconds.
type StopOutput struct{}

// OutputStopped tells the journal that an output has made its last Commit.
type OutputStopped struct{ Output string }
