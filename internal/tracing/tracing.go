// Package tracing joins a batch's spans at both ends of a link into one trace,
// without sending a byte. Its ids are derived from the session's secret seed and
// the batch's lane and number, so a sampler that goes by trace id agrees too.
package tracing

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/messages"
)

// Batch names a batch in terms that both ends know. With no Seed, as with a
// plugin at the other end, its trace is local.
type Batch struct {
	Seed   uint64
	Lane   messages.Lane
	Number uint64
}

// Stage is an actor that handled deltas before they were part of a batch.
type Stage struct {
	Name       string
	Start, End time.Time
}

type batchKey struct{}

// Begin records a batch's root span and the stages before it. It returns the last
// of them, as the parent of what follows. A nil tracer traces nothing.
func Begin(tracer trace.Tracer, batch Batch, deltas int, stages []Stage) trace.SpanContext {
	if tracer == nil {
		return trace.SpanContext{}
	}
	ctx, root := tracer.Start(context.WithValue(context.Background(), batchKey{}, batch), "batch",
		trace.WithTimestamp(stages[0].Start),
		trace.WithAttributes(attribute.String("edgelink.lane", batch.Lane.String()), attribute.Int("edgelink.deltas", deltas)))
	defer root.End()
	if !root.SpanContext().IsSampled() {
		return trace.SpanContext{}
	}
	for _, stage := range stages {
		var span trace.Span
		ctx, span = tracer.Start(ctx, stage.Name, trace.WithTimestamp(stage.Start))
		span.End(trace.WithTimestamp(stage.End))
	}
	return trace.SpanContextFromContext(ctx)
}

// Join records that a batch has reached the shore, under the vessel's root span.
// Its last datagram passed the router at routed, and has been with the sequence tracker since.
func Join(tracer trace.Tracer, batch Batch, vessel string, routed time.Time) trace.SpanContext {
	if tracer == nil {
		return trace.SpanContext{}
	}
	ctx := context.Background()
	if batch.Seed != 0 {
		// This twin of the vessel's root span only asks the sampler. It is never ended, so never exported.
		_, twin := tracer.Start(context.WithValue(ctx, batchKey{}, batch), "batch")
		if !twin.SpanContext().IsSampled() {
			return trace.SpanContext{}
		}
		ctx = trace.ContextWithRemoteSpanContext(ctx, twin.SpanContext())
	}
	ctx, span := tracer.Start(ctx, "router", trace.WithTimestamp(routed), trace.WithAttributes(attribute.String("edgelink.vessel", vessel)))
	span.End(trace.WithTimestamp(routed))
	_, span = tracer.Start(ctx, "sequence-tracker", trace.WithTimestamp(routed))
	defer span.End()
	return span.SpanContext()
}

// Note records an event in a batch's life, such as a retransmission, as a span of its own.
func Note(tracer trace.Tracer, parent trace.SpanContext, name, link string) trace.SpanContext {
	if !parent.IsSampled() {
		return trace.SpanContext{}
	}
	_, span := tracer.Start(trace.ContextWithSpanContext(context.Background(), parent), name,
		trace.WithAttributes(attribute.String("edgelink.link", link)))
	defer span.End()
	return span.SpanContext()
}

// IDs is the id generator that the tracer's provider must use.
type IDs struct{}

// NewIDs derives the ids of a batch's root span. Other roots get random ones.
func (IDs) NewIDs(ctx context.Context) (trace.TraceID, trace.SpanID) {
	var ids [sha256.Size]byte
	if batch, _ := ctx.Value(batchKey{}).(Batch); batch.Seed != 0 {
		ids = sha256.Sum256(binary.BigEndian.AppendUint64(append(binary.BigEndian.AppendUint64(nil, batch.Seed), byte(batch.Lane)), batch.Number))
	} else {
		_, _ = rand.Read(ids[:]) // It cannot fail.
	}
	return trace.TraceID(ids[:16]), trace.SpanID(ids[16:24])
}

// NewSpanID returns a random id.
func (IDs) NewSpanID(context.Context, trace.TraceID) (id trace.SpanID) {
	_, _ = rand.Read(id[:])
	return id
}
