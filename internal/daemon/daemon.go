package daemon

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/buildinfo"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/internal/telemetry"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// exportPatience is how long the last traces may hold up an exit.
	exportPatience = 3 * time.Second
	// figuresEvery spaces the debug log's figures, which are for when nobody can watch the dashboard.
	figuresEvery = 10 * time.Second
)

// Daemon runs a configuration's connections in real time, with their dashboard.
// It leaves signals and the service manager to [Serve], so a process may have several.
type Daemon struct {
	env       Environment
	assembler Assembler
	telemetry *telemetry.Telemetry
	logs      *lateHandler
	log       *slog.Logger
	started   time.Time

	reloads chan reload
	// finished is signalled when any connection finishes.
	finished     chan struct{}
	ready, ended chan struct{}

	// Only Run's goroutine changes the rest, and it holds mu for what others read.
	settings  config.Config
	mu        sync.Mutex
	members   []*member
	system    *runtime.System
	dashboard *dashboard
}

// New checks a configuration's addresses and reads its secrets. Nothing runs until Run.
func New(settings config.Config, env Environment) (*Daemon, error) {
	settings.PinSecrets()
	env.StateDir = settings.StateDir
	d := &Daemon{
		env: env, logs: new(lateHandler), started: time.Now(), settings: settings, members: membersOf(settings),
		reloads: make(chan reload), finished: make(chan struct{}, 1), ready: make(chan struct{}), ended: make(chan struct{}),
	}
	d.log = slog.New(d.logs)
	var err error
	if d.telemetry, err = telemetry.Setup(telemetry.Config{Version: buildinfo.Version(), Source: board{d}, Log: d.log}); err != nil {
		return nil, err
	}
	if d.env.Tracer == nil {
		d.env.Tracer = d.telemetry.Tracer
	}
	d.assembler = NewAssembler(d.env)
	if err := errors.Join(checkHTTP(settings.HTTP), build(d.members, d.assembler)); err != nil {
		d.stopTelemetry()
		return nil, err
	}
	return d, nil
}

// Check reports all that New would refuse. It opens no socket and writes no file.
func Check(settings config.Config, env Environment) error {
	return check(settings, env, nil)
}

func check(settings config.Config, env Environment, running []*member) error {
	env.StateDir = settings.StateDir
	_, changed := partition(membersOf(settings), among(running))
	return errors.Join(checkHTTP(settings.HTTP), build(changed, NewAssembler(env)))
}

// Run returns when ctx ends, when a connection fails, or when all have finished. Call it once.
func (d *Daemon) Run(ctx context.Context, log *slog.Logger) error {
	d.logs.target.Store(log)
	defer close(d.ended)
	defer d.stopTelemetry()
	lock, err := store.Lock(d.env.StateDir)
	if err != nil {
		return config.At("state_dir", err)
	}
	defer lock.Close()
	log.Info("starting", "version", buildinfo.Version(), "state", d.env.StateDir)

	d.change(func() { d.system = runtime.NewSystem(runtime.Options{Log: log, Tracer: d.env.Tracer}) })
	defer d.closeDashboard()
	if err = d.openDashboard(d.settings); err == nil {
		if err = d.start(d.members); err == nil {
			close(d.ready)
			err = d.supervise(ctx)
		}
		err = errors.Join(err, d.shutDown(err == nil))
	}
	d.assembler.KeepInputs(config.Config{})
	stopping, cancel := context.WithTimeout(context.Background(), shutdownPatience)
	defer cancel()
	return errors.Join(err, d.system.Stop(stopping))
}

// Ready is closed once every connection has opened its folder and its ports.
// It stays open if Run fails before that.
func (d *Daemon) Ready() <-chan struct{} { return d.ready }

// Vessels lists the vessel connections, which a reload may replace.
func (d *Daemon) Vessels() (vessels []*Vessel) {
	for _, m := range d.current() {
		if m.vessel != nil {
			vessels = append(vessels, m.vessel)
		}
	}
	return vessels
}

// Shores lists the shore connections, which a reload may replace.
func (d *Daemon) Shores() (shores []*Shore) {
	for _, m := range d.current() {
		if m.shore != nil {
			shores = append(shores, m.shore)
		}
	}
	return shores
}

func (d *Daemon) current() []*member {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.members
}

func (d *Daemon) change(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
}

// start returns once each of the members runs or has failed to.
func (d *Daemon) start(members []*member) error {
	return together(members, func(m *member) error {
		m.Start(d.system)
		go func() {
			<-m.Done()
			select {
			case d.finished <- struct{}{}:
			default:
			}
		}()
		return config.At(m.path, m.awaitStart())
	})
}

func (d *Daemon) supervise(ctx context.Context) error {
	var figuresDue <-chan time.Time
	if d.log.Enabled(ctx, slog.LevelDebug) {
		figuresDue = time.Tick(figuresEvery)
	}
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-figuresDue:
			d.logFigures()
		case request := <-d.reloads:
			refused, fatal := d.reload(request.settings)
			if request.answer <- errors.Join(refused, fatal); fatal != nil {
				return fatal
			}
		case <-d.finished:
		}
		running := false
		for _, m := range d.members {
			finished, err := m.Result()
			if err != nil {
				return config.At(m.path, err)
			}
			running = running || !finished
		}
		if !running {
			return nil
		}
	}
}

// shutDown stops the relays last, so that their shores can hand over all they have.
// If asked, it reports the failures that come to light only now.
func (d *Daemon) shutDown(report bool) error {
	retire := func(m *member) error {
		if err := m.retire(d.system, false); err != nil || !report {
			return err
		}
		return config.At(m.path, m.Err())
	}
	relays, others := partition(d.members, (*member).isRelay)
	return errors.Join(together(others, retire), together(relays, retire))
}

func (d *Daemon) logFigures() {
	for _, v := range d.Vessels() {
		s := v.Status.Sending.Load()
		d.log.Debug("sending", "name", v.Status.Name, "spooled", s.Spooled, "confirmed", s.Confirmed, "backlog", s.Backlog, "dropped", s.Dropped)
		for _, link := range v.Status.Links {
			l := link.Load()
			d.log.Debug("link", "name", v.Status.Name, "link", l.Name, "state", l.State, "role", l.Role, "out", l.BytesOut, "in", l.BytesIn, "resent", l.Retransmissions)
		}
	}
	for _, s := range d.Shores() {
		r := s.Status.Receiving.Load()
		d.log.Debug("receiving", "name", s.Status.Name, "sessions", r.Sessions, "deltas", r.Deltas, "repeats", r.Repeats, "in", r.BytesIn, "refused", r.Refused)
	}
}

func (d *Daemon) stopTelemetry() {
	patience, cancel := context.WithTimeout(context.Background(), exportPatience)
	defer cancel()
	d.telemetry.Shutdown(patience)
}
