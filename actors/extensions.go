// Package actors assembles edgelinkd's supervision trees and runs them.
//
// A program that embeds the daemon calls [Run], and may add inputs and outputs
// of its own as [Extensions]. docs/extending.md has an example.
package actors

import (
	"context"
	"log/slog"
	"net/url"
	"os"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Extensions adds kinds of input and output, each under the URL scheme that selects it.
type Extensions struct {
	Inputs  map[string]Input
	Outputs map[string]Output
}

// Input checks a URL, and returns how to make the actor that sends its deltas
// to an address. Package messages has the protocol. It must not yet do any I/O.
type Input = func(source *url.URL) (func(vessel *runtime.Ref) runtime.Spec, error)

// Output checks a URL, and returns how to make the actor that reads a journal,
// calling itself by the given name there. It must not yet do any I/O.
type Output = func(target *url.URL) (func(name string, journal *runtime.Ref) runtime.Spec, error)

// Run is `edgelinkd run` with extensions: it runs a configuration file until ctx
// ends or every input has. It reloads the file on SIGHUP and keeps systemd informed.
// Its error is worded for the user, with the file's lines.
func Run(ctx context.Context, configPath string, extensions Extensions, log *slog.Logger) error {
	env := daemon.Environment{Extensions: extensions, Network: network.OS(), Disk: store.OS(), Stdin: os.Stdin, Stdout: os.Stdout}
	return daemon.Serve(ctx, func() (config.Source, error) { return config.Load(configPath) }, env, log)
}

// watched posts the figures of an extension's actor, which cannot reach them itself.
func watched(spec runtime.Spec, figures *status.Cell[status.Endpoint]) runtime.Spec {
	inner := spec.New
	spec.New = func() runtime.Actor {
		actor := inner()
		return runtime.Func(func(ctx *runtime.Context, message runtime.Message) {
			switch m := message.(type) {
			case runtime.Started:
				figures.Update(func(e *status.Endpoint) { e.Ready, e.Problem = true, "" })
			case runtime.Stopped:
				figures.Update(func(e *status.Endpoint) {
					if e.Ready = false; m.Crashed {
						e.Problem = "it crashed, and is being restarted"
					}
				})
			case messages.Progress:
				figures.Update(func(e *status.Endpoint) {
					e.Deltas, e.Ready, e.Problem = e.Deltas+uint64(max(m.Deltas, 0)), m.Problem == "", m.Problem
				})
				return
			}
			actor.Receive(ctx, message)
		})
	}
	return spec
}
