// Package estimate works out what a boat's data would cost. It plays a sample
// through a real vessel and shore in a simulation, and counts the bytes between them.
package estimate

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"io"
	"regexp"
	"strconv"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/signalk"
	"github.com/edgelinkd/edgelinkd/internal/textfile"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// maxSampleBytes keeps an estimate within a Raspberry Pi's memory.
	maxSampleBytes = 128 << 20
	// A source's clock that moves further than this at once has been set, not run.
	maxClockStep = 15 * time.Minute
)

// Sample is deltas and when they came.
type Sample struct {
	// Self is the vessel's own context.
	Self string
	// Bad counts the lines that were not deltas, of which FirstBad is the first.
	Bad      int
	FirstBad error
	// Truncated is set if the input went on past what a sample holds.
	Truncated bool

	rows  []row
	bytes int
}

type row struct {
	at    time.Duration
	delta delta.Delta
}

// Add appends a delta, and reports whether there is room for more.
func (s *Sample) Add(at time.Duration, d delta.Delta) bool {
	if !s.Truncated {
		s.rows, s.bytes = append(s.rows, row{max(at, s.Span()), d}), s.bytes+len(d.JSON())
		s.Truncated = s.bytes >= maxSampleBytes
	}
	return !s.Truncated
}

// Span is the time that the sample covers.
func (s *Sample) Span() time.Duration {
	if len(s.rows) == 0 {
		return 0
	}
	return s.rows[len(s.rows)-1].at
}

// Len is the number of deltas.
func (s *Sample) Len() int { return len(s.rows) }

// Spread replaces the sample's times by even ones.
func (s *Sample) Spread(span time.Duration) {
	for i := range s.rows {
		s.rows[i].at = time.Duration(float64(span) * float64(i+1) / float64(len(s.rows)))
	}
}

// Listen samples a Signal K server for a while, or until ctx ends.
func Listen(ctx context.Context, server signalk.Config, span time.Duration) (*Sample, error) {
	ctx, stop := context.WithTimeout(ctx, span)
	defer stop()
	s, began := new(Sample), time.Now()
	err := signalk.Stream(ctx, server, func(self string, d delta.Delta) {
		if s.Self = self; !s.Add(time.Since(began), d) {
			stop()
		}
	})
	return s, err
}

// Read samples a file, which may be gzipped. Each line is a delta, timed by its
// timestamp, or else milliseconds, a tab and a delta.
func Read(file io.Reader) (*Sample, error) {
	buffered := bufio.NewReader(file)
	if file = buffered; isGzip(buffered) {
		var err error
		if file, err = gzip.NewReader(buffered); err != nil {
			return nil, err
		}
	}
	s, contexts := new(Sample), map[string]int{}
	var parser delta.Parser
	var clock clocks
	add := func(line textfile.Line) {
		stamp, rest, _ := bytes.Cut(line.Text, []byte("\t"))
		ms, notTimed := strconv.ParseUint(string(stamp), 10, 31)
		if notTimed == nil {
			line.Text = rest
		}
		d, err := line.Delta(&parser)
		if err != nil {
			if s.Bad++; s.Bad == 1 {
				s.FirstBad = err
			}
			return
		}
		at := time.Duration(ms) * time.Millisecond
		if notTimed != nil {
			at = clock.timeOf(d)
		}
		s.Add(at, d)
		// The vessel says more of itself than of any other.
		context := string(d.Context())
		if contexts[context]++; contexts[context] > contexts[s.Self] {
			s.Self = context
		}
	}
	for lines := textfile.NewScanner(file); !s.Truncated; {
		if err := lines.Scan(add); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return s, err
		}
	}
	return s, nil
}

func isGzip(r *bufio.Reader) bool {
	magic, _ := r.Peek(2)
	return string(magic) == "\x1f\x8b"
}

var timestamp = regexp.MustCompile(`"timestamp":"([^"]+)"`)

// clocks tells the time from sources whose own clocks may be years apart, by how far each has run.
type clocks struct {
	now      time.Duration
	bySource map[string]sourceClock
}

type sourceClock struct {
	reading time.Time
	at      time.Duration
}

func (c *clocks) timeOf(d delta.Delta) time.Duration {
	match := timestamp.FindSubmatch(d.JSON())
	if match == nil {
		return c.now
	}
	reading, err := time.Parse(time.RFC3339Nano, string(match[1]))
	if err != nil {
		return c.now
	}
	source := string(d.Sentence())
	for v := range d.Values() {
		source += string(v.Source)
		break
	}
	if c.bySource == nil {
		c.bySource = map[string]sourceClock{}
	}
	switch last := c.bySource[source]; {
	case reading.Sub(last.reading).Abs() > maxClockStep:
		c.bySource[source] = sourceClock{reading, c.now}
	case reading.After(last.reading):
		c.bySource[source] = sourceClock{reading, last.at + reading.Sub(last.reading)}
	}
	c.now = max(c.now, c.bySource[source].at)
	return c.now
}
