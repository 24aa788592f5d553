package actors

import (
	"path/filepath"

	"github.com/edgelinkd/edgelinkd/actors/internal/fleetwatch"
	"github.com/edgelinkd/edgelinkd/actors/internal/natsio"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/shore"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/status"
)

// setKeys gives a shore its shared key, its fleet's keys, or both.
func setKeys(c *shore.Config, settings config.Shore) error {
	if settings.Key.IsSet() || settings.Fleet == "" {
		key, err := settings.Key.Load()
		if err != nil {
			return config.At("key", err)
		}
		c.Credentials = []pipe.Credential{{Key: key}}
	}
	if settings.Fleet == "" {
		return nil
	}
	watch := fleetwatch.Config{Place: settings.Fleet, Shared: c.Credentials, Disk: c.Disk, Copy: filepath.Join(c.StateDir, "fleet"), Status: &c.Status.Receiving}
	if err := watch.Check(); err != nil {
		return config.At("fleet", err)
	}
	c.Helpers, c.AwaitsCredentials = append(c.Helpers, watch.Spec), true
	return nil
}

func natsOutput(url string, figures *status.Cell[status.Endpoint]) (shore.Output, error) {
	sink, err := natsio.New(url, figures)
	return shore.Output{Name: sink.Name(), Spec: sink.Spec, Confirms: true}, err
}
