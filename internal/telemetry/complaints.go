package telemetry

import (
	"cmp"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/go-logr/logr"
	"go.opentelemetry.io/otel"
)

// complaintEvery keeps a collector that is out of reach for a whole passage from filling the log.
const complaintEvery = 10 * time.Minute

// complaints takes the SDK's errors, which it reports only to process-wide handlers.
// Until start they are faults of the settings; after it, of exporting.
type complaints struct {
	log *slog.Logger

	mu         sync.Mutex
	started    bool
	first      error
	loggedAt   time.Time
	suppressed int
}

func hearComplaints(log *slog.Logger) *complaints {
	c := &complaints{log: log}
	otel.SetErrorHandler(c)
	otel.SetLogger(logr.New(errorsOnly{c}))
	return c
}

// start returns the first complaint so far.
func (c *complaints) start() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.started = true
	return c.first
}

// Handle implements otel.ErrorHandler.
func (c *complaints) Handle(err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case !c.started:
		c.first = cmp.Or(c.first, err)
	case !c.loggedAt.IsZero() && time.Since(c.loggedAt) < complaintEvery:
		c.suppressed++
	default:
		c.log.Warn("cannot export telemetry; the boat's data is not affected", "error", err, "similar", c.suppressed)
		c.loggedAt, c.suppressed = time.Now(), 0
	}
}

// errorsOnly is the SDK's log. It drops the details of each entry, which can be a header with a token in it.
type errorsOnly struct{ to *complaints }

func (s errorsOnly) Error(err error, text string, _ ...any) {
	s.to.Handle(fmt.Errorf("%s: %w", text, err))
}

func (errorsOnly) Init(logr.RuntimeInfo)            {}
func (errorsOnly) Enabled(int) bool                 { return false }
func (errorsOnly) Info(int, string, ...any)         {}
func (s errorsOnly) WithValues(...any) logr.LogSink { return s }
func (s errorsOnly) WithName(string) logr.LogSink   { return s }
