package actors

import (
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/shore"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
)

func (a *assembler) Shore(settings config.Shore) (*daemon.Shore, error) {
	s := &daemon.Shore{Connection: daemon.NewConnection(), Status: &status.Shore{Name: settings.Name}}
	c := shore.Config{
		Name: settings.Name, Status: s.Status, Tracer: a.Tracer, Done: s.Finish, Ready: s.Begin,
		Disk: a.Disk, StateDir: filepath.Join(a.StateDir, "shores", settings.Name), JournalBytes: int64(settings.Journal),
		NewGates: func(entropy io.Reader) []pipe.Gate { return newGates(settings, entropy) },
	}
	if err := setKeys(&c, settings); err != nil {
		return nil, err
	}

	for i, text := range settings.Listen {
		u, carrier, err := parseLink(text)
		listener := pipe.ListenerConfig{URL: u, Network: a.Network, StateDir: c.StateDir, Shed: c.Shed}
		if err == nil {
			_, err = carrier.Listener(listener)
		}
		if err != nil {
			return nil, config.At(fmt.Sprintf("listen[%d]", i), err)
		}
		c.Listeners = append(c.Listeners, func(router *runtime.Ref) runtime.Spec {
			wired := listener
			wired.Router = router
			spec, _ := carrier.Listener(wired) // It was checked above.
			spec.Name += ":" + u.Host
			return spec
		})
	}
	for i, output := range settings.Outputs {
		figures := new(status.Cell[status.Endpoint])
		s.Status.Outputs = append(s.Status.Outputs, figures)
		err := a.addOutput(&c, output, figures)
		if err == nil && slices.ContainsFunc(c.Outputs[:i], func(other shore.Output) bool { return other.Name == c.Outputs[i].Name }) {
			err = fmt.Errorf("%s is given twice", c.Outputs[i].Name)
		}
		if err != nil {
			return nil, config.At(fmt.Sprintf("outputs[%d]", i), err)
		}
		figures.Update(func(e *status.Endpoint) { e.Name = c.Outputs[i].Name })
	}
	s.Tree = daemon.Tree{Ref: new(runtime.Ref), Spec: shore.Spec(c), Shutdown: shore.Shutdown{}, Handover: shore.Shutdown{}}
	return s, nil
}
