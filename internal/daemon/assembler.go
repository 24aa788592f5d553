// Package daemon runs a configuration as a process: its connections, their
// dashboard, reloads, signals and the service manager.
//
// The connections' supervision trees come from package actors, which a program
// must import. Only that package can see the actors' own, and it registers itself
// here so that it need export nothing but what an embedder uses.
package daemon

import (
	"context"
	"io"
	"net/url"

	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/diagnosis"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Environment is the world that connections run in: the real one, or a simulated one.
type Environment struct {
	// Extensions takes an actors.Extensions.
	Extensions struct {
		Inputs  map[string]func(*url.URL) (func(*runtime.Ref) runtime.Spec, error)
		Outputs map[string]func(*url.URL) (func(string, *runtime.Ref) runtime.Spec, error)
	}
	Network  network.Network
	Disk     store.FS
	StateDir string
	Stdin    io.Reader
	Stdout   io.Writer
	// Tracer is nil for no traces.
	Tracer trace.Tracer
}

// Assembler makes one daemon's connections, and keeps what they share across reloads.
type Assembler interface {
	// Vessel and Shore check a connection's settings and read its secrets. Nothing runs until Start.
	Vessel(config.Vessel) (*Vessel, error)
	Shore(config.Shore) (*Shore, error)
	// KeepInputs closes the files that no vessel of a configuration reads.
	KeepInputs(config.Config)
	// Diagnose tries all that a checked configuration depends on, at once, whether or not its daemon is running.
	Diagnose(ctx context.Context, settings config.Config, running bool) []diagnosis.Finding
	// ListenerFor returns the address on which a shore listens for a vessel's link.
	ListenerFor(link string) (string, error)
}

// NewAssembler is set when package actors is initialised.
var NewAssembler = func(Environment) Assembler { panic("daemon: the program does not import package actors") }

// NewVessel makes a vessel that shares nothing with other connections.
func NewVessel(settings config.Vessel, env Environment) (*Vessel, error) {
	return NewAssembler(env).Vessel(settings)
}

// NewShore makes a shore that shares nothing with other connections.
func NewShore(settings config.Shore, env Environment) (*Shore, error) {
	return NewAssembler(env).Shore(settings)
}
