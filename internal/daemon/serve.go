package daemon

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"os"
	"os/signal"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	systemd "github.com/coreos/go-systemd/v22/daemon"

	"github.com/edgelinkd/edgelinkd/internal/config"
)

// rollCallsPerTimeout lets a slow disk miss a roll call or two without the watchdog firing.
const rollCallsPerTimeout = 4

// Serve runs a daemon as its process's service. It calls load at the start, and again for each SIGHUP.
func Serve(ctx context.Context, load func() (config.Source, error), env Environment, log *slog.Logger) error {
	hangups, pipes := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(hangups, syscall.SIGHUP)
	defer signal.Stop(hangups)
	// Otherwise a closed standard output or error would end the process with nothing saved.
	signal.Notify(pipes, syscall.SIGPIPE)
	defer signal.Stop(pipes)

	source, err := load()
	if err != nil {
		return err
	}
	running, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	stdout := &watchedOutput{Writer: env.Stdout, stop: stop}
	stdout.follow(source.Config)
	env.Stdout = stdout
	d, err := New(source.Config, env)
	if err != nil {
		return source.Explain(err)
	}
	ended := make(chan error, 1)
	go func() { ended <- d.Run(running, log) }()

	for ready, stopping := d.Ready(), running.Done(); ; {
		select {
		case <-ready:
			ready = nil
			notify(log, systemd.SdNotifyReady)
			go d.feedWatchdog()
		case <-hangups:
			notify(log, systemd.SdNotifyReloading+"\n"+systemd.SdNotifyMonotonicUsec())
			next, err := load()
			if err == nil {
				err = next.Explain(d.Reload(next.Config))
			}
			if err == nil {
				source = next
				stdout.follow(source.Config)
			}
			reportReload(log, err)
		case <-stopping:
			stopping, hangups = nil, nil
			notify(log, systemd.SdNotifyStopping)
		case err := <-ended:
			if cause := context.Cause(running); errors.Is(cause, errOutputClosed) {
				err = errors.Join(err, cause)
			}
			return source.Explain(err)
		}
	}
}

func reportReload(log *slog.Logger, err error) {
	state := ""
	if err == nil {
		log.Info("reloaded the configuration")
	} else {
		state = "A reload failed; the last good configuration is in force"
		for fault := range strings.SplitSeq(err.Error(), "\n") {
			log.Error("cannot reload; the last good configuration stays in force", "error", fault)
		}
	}
	notify(log, systemd.SdNotifyReady+"\nSTATUS="+state)
}

// notify does nothing unless systemd started the process.
func notify(log *slog.Logger, state string) {
	if _, err := systemd.SdNotify(false, state); err != nil {
		log.Warn("cannot notify systemd", "error", err)
	}
}

// feedWatchdog reassures systemd only while every actor answers its roll call.
func (d *Daemon) feedWatchdog() {
	timeout, err := systemd.SdWatchdogEnabled(false)
	if err != nil {
		d.log.Warn("cannot use systemd's watchdog", "error", err)
	}
	if timeout/rollCallsPerTimeout <= 0 {
		return
	}
	ticker := time.NewTicker(timeout / rollCallsPerTimeout)
	defer ticker.Stop()
	for {
		if stuck := d.system.RollCall(); len(stuck) > 0 {
			d.log.Warn("an actor does not respond; systemd will restart the daemon if this lasts", "actor", stuck[0], "count", len(stuck))
		} else {
			notify(d.log, systemd.SdNotifyWatchdog)
		}
		select {
		case <-ticker.C:
		case <-d.ended:
			return
		}
	}
}

var errOutputClosed = errors.New("standard output was closed, and is the only output; what it has not taken stays in the journal")

// watchedOutput is standard output. Once its reader has gone no other can come,
// so a daemon that has nothing else to do stops.
type watchedOutput struct {
	io.Writer
	vital atomic.Bool
	stop  context.CancelCauseFunc
}

func (w *watchedOutput) follow(settings config.Config) {
	w.vital.Store(len(settings.Vessels) == 0 && len(settings.Shores) == 1 && len(settings.Shores[0].Outputs) == 1)
}

func (w *watchedOutput) Write(lines []byte) (int, error) {
	n, err := w.Writer.Write(lines)
	if w.vital.Load() && isBrokenPipe(err) {
		w.stop(errOutputClosed)
	}
	return n, err
}

func isBrokenPipe(err error) bool {
	const windowsNoData = syscall.Errno(232)
	return errors.Is(err, syscall.EPIPE) || errors.Is(err, windowsNoData)
}
