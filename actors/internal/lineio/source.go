package lineio

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/textfile"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// loggedRefusals is how many bad lines get a log line each, before it is one a minute.
const loggedRefusals = 10

// Source is a file, FIFO or standard input. A read cannot be interrupted or taken
// back, so the Source has the goroutine and all that it has read, and actors come
// and go: keep it across a reload, and the next Spec carries on at the next line.
type Source struct {
	name string
	open func() (io.ReadCloser, error)
	once sync.Once
	// busy is set while lines have been read and are not yet in waiting.
	busy atomic.Bool

	mu      sync.Mutex
	room    sync.Cond
	actor   *runtime.Ref
	file    io.Closer
	closed  bool
	paused  bool
	waiting []delta.Delta
	size    int // of waiting, as JSON
	// lastBatch is the best guess at how many deltas will wait.
	lastBatch int
	readAt    time.Time
	news      news
}

// news is what the reader has to tell, beside deltas.
type news struct {
	opened bool
	// refused counts lines since the last news; refusals has the first few and the last.
	refused  uint64
	refusals []error
	// end is io.EOF or the error that stopped the reader.
	end error
}

// readable tells the actor to look at its Source.
type readable struct{}

// NewSource reads a path, or stdin if the path is "-". It opens nothing until its
// actor starts. A FIFO ends when its last writer closes it.
func NewSource(path string, stdin io.Reader) *Source {
	s := &Source{name: path, open: func() (io.ReadCloser, error) { return os.Open(path) }}
	if path == "-" {
		s.name, s.open = "standard input", func() (io.ReadCloser, error) { return io.NopCloser(stdin), nil }
	}
	s.room.L = &s.mu
	return s
}

// Close ends the reader, if need be once the read that it is in returns.
func (s *Source) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.room.Signal()
	if file := s.file; file != nil {
		s.file = nil
		return file.Close()
	}
	return nil
}

func (s *Source) attach(actor *runtime.Ref) {
	s.mu.Lock()
	s.actor = actor
	s.mu.Unlock()
	s.once.Do(func() { go s.run() })
}

// post changes the Source and tells the actor.
func (s *Source) post(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	s.busy.Store(false)
	s.actor.Offer(readable{}, 1) // Any message that is waiting makes it look.
}

func (s *Source) run() {
	var err error
	defer func() {
		if reason := recover(); reason != nil {
			err = fmt.Errorf("the reader crashed: %v", reason)
		}
		if !errors.Is(err, io.EOF) {
			err = fmt.Errorf("cannot read %s: %w", s.name, err)
		}
		_ = s.Close()
		s.post(func() { s.news.end = err })
	}()
	file, err := s.open()
	if err != nil {
		return
	}
	s.post(func() { s.file, s.news.opened = file, true })

	scanner := textfile.NewScanner(file)
	var parser delta.Parser
	var deltas []delta.Delta
	for err == nil {
		if !s.awaitRoom() {
			err = os.ErrClosed
			return
		}
		var found news
		size := 0
		err = scanner.Scan(func(line textfile.Line) {
			if len(deltas) == 0 {
				s.busy.Store(true)
			}
			if d, err := line.Delta(&parser); err != nil {
				found.refuse(1, err)
			} else {
				deltas, size = append(deltas, d), size+len(d.JSON())
			}
		})
		s.post(func() {
			if len(s.waiting) == 0 {
				s.readAt = time.Now()
				s.waiting = slices.Grow(s.waiting, s.lastBatch)
			}
			s.waiting, s.size = append(s.waiting, deltas...), s.size+size
			s.news.refuse(found.refused, found.refusals...)
		})
		clear(deltas)
		deltas = deltas[:0]
	}
}

func (n *news) refuse(count uint64, refusals ...error) {
	n.refused += count
	for _, err := range refusals {
		n.refusals = append(n.refusals[:min(len(n.refusals), loggedRefusals)], err)
	}
}

// awaitRoom waits until another read would still fit the batch.
func (s *Source) awaitRoom() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for (s.paused || s.size > messages.MaxBatchText-textfile.ReadSize) && !s.closed {
		s.room.Wait()
	}
	return !s.closed
}

// take returns the news, and if wanted the waiting deltas, and says whether to
// pause reading. It is drained if nothing that was read is left behind.
func (s *Source) take(wanted, pause bool) (batch messages.Deltas, latest news, drained bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if wanted && len(s.waiting) > 0 {
		s.lastBatch = len(s.waiting) + len(s.waiting)/8
		batch, s.waiting, s.size = messages.Deltas{Deltas: s.waiting, ReadAt: s.readAt}, nil, 0
	}
	s.paused = pause
	s.room.Signal()
	latest, s.news = s.news, news{opened: s.news.opened, end: s.news.end}
	return batch, latest, len(s.waiting) == 0 && !s.busy.Load()
}
