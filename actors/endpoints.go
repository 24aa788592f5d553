package actors

import (
	"fmt"
	"net/url"

	"github.com/edgelinkd/edgelinkd/actors/internal/shore"
	"github.com/edgelinkd/edgelinkd/actors/internal/vessel"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
)

func setInput(c *vessel.Config, settings config.Vessel, env Environment) (err error) {
	u, err := url.Parse(settings.Input)
	if err != nil || env.Inputs[u.Scheme] == nil {
		return fmt.Errorf("unknown input")
	}
	c.Input, err = env.Inputs[u.Scheme](u)
	return err
}

func addOutput(c *shore.Config, settings config.Output, figures *status.Cell[status.Endpoint], env Environment) error {
	u, err := url.Parse(settings.To)
	if err != nil || env.Outputs[u.Scheme] == nil {
		return fmt.Errorf("unknown output")
	}
	spec, err := env.Outputs[u.Scheme](u)
	name := redact(settings.To)
	c.Reports = true
	c.Outputs = append(c.Outputs, shore.Output{Name: name, Spec: func(journal *runtime.Ref) runtime.Spec { return spec(name, journal) }})
	return err
}
