package lineio

import (
	"bytes"
	"context"
	"io"
	"time"

	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// stalledAfter is how long a write may take before the output counts as not ready.
const stalledAfter = 5 * time.Second

// sink is a stream and the write in progress. It outlives the actor's restarts,
// because a write to a pipe that nobody reads cannot be interrupted.
type sink struct {
	// open is nil if writer is for good.
	open func() (io.WriteCloser, error)
	// place is where the output stands in the journal once lines are written.
	place  uint64
	deltas int

	// While done is neither nil nor closed, the fields below belong to the task.
	done   chan struct{}
	writer io.Writer
	closer io.Closer
	lines  []byte
	sent   int
	err    error
}

// written tells the actor that the task may have finished.
type written struct{}

func (s *sink) write() error {
	if s.writer == nil {
		file, err := s.open()
		if err != nil {
			return err
		}
		s.writer, s.closer = file, file
	}
	if len(s.lines) == 0 {
		return nil
	}
	n, err := s.writer.Write(s.lines[s.sent:])
	if s.sent += n; err != nil && s.open != nil {
		// A FIFO's next reader must start at the start of a line.
		s.close()
		s.sent = bytes.LastIndexByte(s.lines[:s.sent], '\n') + 1
	}
	return err
}

func (s *sink) close() {
	if s.closer != nil {
		s.closer.Close()
		s.writer, s.closer = nil, nil
	}
}

func (s *sink) busy() bool {
	select {
	case <-s.done:
		return false
	default:
		return s.done != nil
	}
}

// streamOutput writes one delivery at a time, beside the actor, and commits after each.
type streamOutput struct {
	reader
	*sink
	retryAt  time.Time
	stopping bool
}

func (o *streamOutput) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		o.reader.open()
		if done, self := o.done, ctx.Self(); done != nil {
			ctx.Go(func(incarnation context.Context) {
				select {
				case <-done:
					self.Tell(written{})
				case <-incarnation.Done():
				}
			})
		}
	case messages.Opened:
		if o.opening {
			o.opening, o.place = false, max(o.place, m.Position)
			o.next = o.place
			if o.done == nil {
				o.start(ctx) // Opens the stream, or goes on with a write that failed.
			}
		}
	case messages.Delivery:
		o.enqueue(m)
	case messages.StopOutput:
		o.stopping = true
	case runtime.Tick:
		if o.busy() {
			o.report("waiting for a program to read it")
		}
	case runtime.Stopped:
		if !m.Crashed && !o.busy() {
			o.close()
		}
		return
	}
	if !o.opening && !o.busy() {
		o.advance(ctx)
	}
}

func (o *streamOutput) advance(ctx *runtime.Context) {
	if o.done != nil {
		o.finish(ctx)
	}
	switch {
	case o.stopping:
		o.journal.Tell(messages.OutputStopped{Output: o.Name})
	case runtime.Due(o.retryAt, ctx.Now()):
		o.start(ctx)
	case !o.retryAt.IsZero():
	case o.next > o.place:
		o.lines, o.place = join(o.queue), o.next
		o.deltas, o.queue = bytes.Count(o.lines, newline), nil
		o.start(ctx)
	default:
		o.fetch()
	}
}

func (o *streamOutput) start(ctx *runtime.Context) {
	sink, self, done := o.sink, ctx.Self(), make(chan struct{})
	sink.done, o.retryAt = done, time.Time{}
	sink.err = io.ErrShortWrite // Stands if the write panics.
	ctx.WakeAt(ctx.Now().Add(stalledAfter))
	ctx.Go(func(context.Context) {
		defer self.Tell(written{})
		defer close(done)
		sink.err = sink.write()
	})
}

func (o *streamOutput) finish(ctx *runtime.Context) {
	if o.done = nil; o.err != nil {
		o.retryAt = o.failed(ctx, o.err)
	} else {
		o.journal.Tell(messages.Commit{Output: o.Name, Position: o.place})
		o.wrote(ctx, o.deltas)
		o.lines, o.sent, o.deltas = nil, 0, 0
	}
	ctx.WakeAt(o.retryAt)
}

var newline = []byte("\n")

func join(batches []messages.Batch) []byte {
	if len(batches) == 1 {
		return batches[0].Lines
	}
	parts := make([][]byte, len(batches))
	for i := range batches {
		parts[i] = batches[i].Lines
	}
	return bytes.Join(parts, nil)
}
