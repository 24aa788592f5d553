package daemon

import (
	"context"
	"log/slog"
	"sync/atomic"
)

// lateHandler logs to a logger that is given later, and to the default one until then.
// Telemetry has to exist before the connections do, and so before Run.
type lateHandler struct{ target atomic.Pointer[slog.Logger] }

func (l *lateHandler) handler() slog.Handler {
	if log := l.target.Load(); log != nil {
		return log.Handler()
	}
	return slog.Default().Handler()
}

func (l *lateHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return l.handler().Enabled(ctx, level)
}

func (l *lateHandler) Handle(ctx context.Context, record slog.Record) error {
	return l.handler().Handle(ctx, record)
}

func (l *lateHandler) WithAttrs(attrs []slog.Attr) slog.Handler { return l.handler().WithAttrs(attrs) }
func (l *lateHandler) WithGroup(name string) slog.Handler       { return l.handler().WithGroup(name) }
