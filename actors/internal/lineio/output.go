package lineio

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// A failing output is tried again after firstRetry, doubling up to lastRetry.
const firstRetry, lastRetry = time.Second, 8 * time.Second

// Output is a file or a stream that gets each delta on a line of its own.
type Output struct {
	// Name is what the journal knows it by.
	Name string
	// Path is a file, a FIFO or a device; "-" and "/dev/stdout" mean Stdout.
	Path string
	// RotateBytes, if not 0, starts a new file before a batch would take it past this size.
	RotateBytes int64
	// RotateDaily starts a new file with the first batch of each day, in UTC.
	RotateDaily bool

	Disk   store.FS
	Stdout io.Writer
	Status *status.Cell[status.Endpoint]
}

// IsStream reports whether the path is something that can only be written in
// order. A stream cannot rotate, and may repeat its last write after a crash.
func (o Output) IsStream() bool {
	// These lead to a regular file if the shell redirected them, but not to one of ours.
	if path := filepath.ToSlash(o.Path); o.isStdout() || path == "/dev/stderr" || strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/self/fd/") {
		return true
	}
	info, err := o.Disk.Stat(o.Path)
	return err == nil && info.Stream
}

func (o Output) isStdout() bool { return o.Path == "-" || o.Path == "/dev/stdout" }

// Spec describes the output's actor. That of a file runs in a simulation too.
func (o Output) Spec(journal *runtime.Ref) runtime.Spec {
	spec := runtime.Spec{Name: "output:" + filepath.Base(o.Path), OnPanic: runtime.Retry}
	if !o.IsStream() {
		spec.New = func() runtime.Actor { return &fileOutput{reader: reader{Output: o, journal: journal}} }
		return spec
	}
	sink := &sink{writer: o.Stdout}
	if !o.isStdout() {
		sink.writer, sink.open = nil, func() (io.WriteCloser, error) { return os.OpenFile(o.Path, os.O_WRONLY|os.O_APPEND, 0) }
	}
	spec.New = func() runtime.Actor { return &streamOutput{reader: reader{Output: o, journal: journal}, sink: sink} }
	return spec
}

// reader is an output's side of the conversation with the journal.
type reader struct {
	Output
	journal *runtime.Ref

	// opening is set from Open to Opened.
	opening  bool
	fetching bool
	// queue is the batches received and not yet written. next is the place after them.
	queue   []messages.Batch
	next    uint64
	backoff time.Duration
}

func (r *reader) open() {
	r.opening, r.fetching, r.queue = true, false, nil
	r.journal.Tell(messages.Open{Output: r.Name})
}

func (r *reader) fetch() {
	if !r.fetching {
		r.fetching = true
		r.journal.Tell(messages.Fetch{Output: r.Name, From: r.next})
	}
}

// enqueue reports whether a delivery is news: after restarts in quick
// succession, one may answer an earlier incarnation.
func (r *reader) enqueue(delivery messages.Delivery) bool {
	if r.opening || delivery.Next <= r.next {
		return false
	}
	for _, batch := range delivery.Batches {
		if batch.Position >= r.next && !batch.Preview && len(batch.Lines) > 0 {
			r.queue = append(r.queue, batch)
		}
	}
	r.next, r.fetching = delivery.Next, false
	return true
}

// failed reports an error, and returns when to try again.
func (r *reader) failed(ctx *runtime.Context, err error) time.Time {
	ctx.Complain("cannot write an output; its deltas wait in the journal", "output", r.Name, "error", err)
	r.report(err.Error())
	r.backoff = min(max(2*r.backoff, firstRetry), lastRetry)
	return ctx.Clock().Add(r.backoff)
}

func (r *reader) report(problem string) {
	r.Status.Update(func(e *status.Endpoint) { e.Ready, e.Problem = problem == "", problem })
}

func (r *reader) wrote(ctx *runtime.Context, deltas int) {
	if r.backoff != 0 {
		r.backoff = 0
		ctx.Log().Info("the output works again", "output", r.Name)
	}
	r.Status.Update(func(e *status.Endpoint) { e.Ready, e.Problem, e.Deltas = true, "", e.Deltas+uint64(deltas) })
}
