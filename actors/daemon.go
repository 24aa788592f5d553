package actors

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// shutdownPatience is how long a connection may take to finish before it is stopped regardless.
const shutdownPatience = 10 * time.Second

// Daemon runs a configuration's connections in real time.
type Daemon struct {
	Vessels []*Vessel
	Shores  []*Shore

	env         Environment
	connections []*connection
}

// NewDaemon checks a configuration and reads its keys. Nothing runs until Run.
func NewDaemon(settings config.Config, env Environment) (*Daemon, error) {
	env.StateDir, env.endpoints = settings.StateDir, newEndpoints()
	d := &Daemon{env: env}
	for i, each := range settings.Vessels {
		v, err := NewVessel(each, env)
		if err != nil {
			return nil, config.At(fmt.Sprintf("vessels[%d]", i), err)
		}
		d.Vessels, d.connections = append(d.Vessels, v), append(d.connections, &v.connection)
	}
	for i, each := range settings.Shores {
		s, err := NewShore(each, env)
		if err != nil {
			return nil, config.At(fmt.Sprintf("shores[%d]", i), err)
		}
		d.Shores, d.connections = append(d.Shores, s), append(d.connections, &s.connection)
	}
	return d, nil
}

// Run returns when ctx ends, when a connection fails, or when all have finished.
func (d *Daemon) Run(ctx context.Context, log *slog.Logger) error {
	lock, err := store.Lock(d.env.StateDir)
	if err != nil {
		return err
	}
	defer lock.Close()

	system := runtime.NewSystem(runtime.Options{Log: log, Tracer: d.env.Tracer})
	finished := make(chan error, len(d.connections))
	for _, c := range d.connections {
		c.Start(system)
		go func() {
			<-c.Done()
			finished <- c.Err()
		}()
	}
	running := len(d.connections)
	for running > 0 && err == nil && ctx.Err() == nil {
		select {
		case err = <-finished:
			running--
		case <-ctx.Done():
		}
	}

	patience, cancel := context.WithTimeout(context.Background(), shutdownPatience)
	defer cancel()
	for _, c := range d.connections {
		c.Shutdown()
	}
	for ; running > 0 && patience.Err() == nil; running-- {
		select {
		case late := <-finished:
			err = errors.Join(err, late)
		case <-patience.Done():
		}
	}
	stopping, cancel := context.WithTimeout(context.Background(), shutdownPatience)
	defer cancel()
	return errors.Join(err, system.Stop(stopping))
}
