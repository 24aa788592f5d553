// Package actors assembles edgelinkd's supervision trees and runs them.
//
// A program that embeds the daemon calls [Run], and may add inputs and outputs
// of its own as [Extensions]. docs/extending.md has an example.
//
// Those, [Input] and [Output] are the public interface. The other names take internal
// types: they serve edgelinkd's own commands and tests, and may change.
package actors

import (
	"io"
	"net/url"

	"go.opentelemetry.io/otel/trace"

	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Extensions adds kinds of input and output, each under the URL scheme that selects it.
type Extensions struct {
	Inputs  map[string]Input
	Outputs map[string]Output
}

// Input checks a URL, and returns how to make the actor that sends its deltas
// to an address. Package messages has the protocol. It must not yet do any I/O.
type Input func(source *url.URL) (func(vessel *runtime.Ref) runtime.Spec, error)

// Output checks a URL, and returns how to make the actor that reads a journal,
// calling itself by the given name there. It must not yet do any I/O.
type Output func(target *url.URL) (func(name string, journal *runtime.Ref) runtime.Spec, error)

// Environment is the world that connections run in: the real one, or a simulated one.
type Environment struct {
	Extensions
	Network  network.Network
	Disk     store.FS
	StateDir string
	Stdin    io.Reader
	Stdout   io.Writer
	// Tracer is nil for no traces.
	Tracer trace.Tracer

	endpoints *endpoints
}
