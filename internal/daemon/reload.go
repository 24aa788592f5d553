package daemon

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/edgelinkd/edgelinkd/internal/config"
)

type reload struct {
	settings config.Config
	answer   chan error
}

// Reload restarts the connections whose settings or secrets differ. After an
// error the last good configuration is in force, or else Run has returned.
func (d *Daemon) Reload(settings config.Config) error {
	settings.PinSecrets()
	request := reload{settings: settings, answer: make(chan error, 1)}
	select {
	case d.reloads <- request:
		return <-request.answer
	case <-d.ended:
		return errors.New("the daemon has stopped")
	}
}

// reload returns why the settings were refused, and why the daemon cannot go on, if it cannot.
func (d *Daemon) reload(settings config.Config) (refused, fatal error) {
	if settings.StateDir != d.settings.StateDir {
		return config.At("state_dir", errors.New("cannot change while the daemon runs; stop it, move the folder, and start it again")), nil
	}
	if err := check(settings, d.env, d.members); err != nil {
		return err, nil
	}
	switch refused = d.switchTo(settings); {
	case refused == nil:
		d.settings = settings
	case errors.Is(refused, errStuck):
		return nil, refused // Its folder must not be opened twice.
	default:
		if err := d.switchTo(d.settings); err != nil {
			return refused, fmt.Errorf("cannot return to the last good configuration: %w", err)
		}
	}
	d.assembler.KeepInputs(d.settings)
	return refused, nil
}

// switchTo changes what runs. It takes the shores and then the vessels, so that
// no input is closed while an output takes its time over stopping.
func (d *Daemon) switchTo(settings config.Config) error {
	if d.dashboard == nil || !reflect.DeepEqual(d.dashboard.settings, settings.HTTP) {
		d.closeDashboard()
		if err := d.openDashboard(settings); err != nil {
			return err
		}
	}
	all := membersOf(settings)
	for _, vessels := range []bool{false, true} {
		inTurn := func(m *member) bool { return m.isVessel() == vessels }
		wanted, _ := partition(all, inTurn)
		running, others := partition(d.members, inTurn)
		members, err := d.replace(running, wanted)
		d.change(func() { d.members = slices.Concat(others, members) })
		if err != nil {
			return err
		}
	}
	return nil
}

// replace turns the running members into the wanted ones, and returns those that then run.
func (d *Daemon) replace(running, wanted []*member) ([]*member, error) {
	kept, outgoing := partition(running, among(wanted))
	_, incoming := partition(wanted, among(running))
	if err := build(incoming, d.assembler); err != nil {
		return running, err
	}
	err := together(outgoing, func(m *member) error {
		d.log.Info("stopping a connection", "name", m.name)
		return m.retire(d.system, slices.ContainsFunc(incoming, func(next *member) bool { return next.name == m.name }))
	})
	if err != nil {
		return kept, err
	}
	for _, m := range incoming {
		d.log.Info("starting a connection", "name", m.name)
	}
	err = d.start(incoming)
	for i, m := range wanted {
		if at := slices.IndexFunc(kept, m.same); at >= 0 {
			wanted[i], kept[at].path = kept[at], m.path
		}
	}
	return wanted, err
}
