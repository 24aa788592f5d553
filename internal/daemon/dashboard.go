package daemon

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strings"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/buildinfo"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/presence"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/web"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Each role has its own default, so that a vessel and a shore can share a machine.
const vesselDashboard, shoreDashboard = "127.0.0.1:8446", "127.0.0.1:8447"

// dashboard is the HTTP server, if there is one, and the note that leads `status` to it.
type dashboard struct {
	settings config.HTTP
	url      string
	close    func()
}

// Dashboard is the URL of the dashboard and the API once the daemon is Ready, or "" if HTTP is off.
func (d *Daemon) Dashboard() (url string) {
	d.change(func() {
		if d.dashboard != nil {
			url = d.dashboard.url
		}
	})
	return url
}

func checkHTTP(settings config.HTTP) error {
	if _, err := settings.Token.Read(); err != nil {
		return config.At("http.token", err)
	}
	host, _, err := net.SplitHostPort(settings.Listen)
	address, _ := netip.ParseAddr(host)
	if err == nil && !settings.Token.IsSet() && !address.IsLoopback() && !strings.EqualFold(host, "localhost") {
		return config.At("http.token", fmt.Errorf("is required: %w; `edgelinkd keygen --out FILE` makes one", web.ErrNeedsToken))
	}
	return nil
}

func (d *Daemon) openDashboard(settings config.Config) error {
	opened, stop := &dashboard{settings: settings.HTTP}, func() {}
	note := presence.Note{TokenEnv: settings.HTTP.Token.Env}
	if file := settings.HTTP.Token.File; file != "" {
		note.TokenFile, _ = filepath.Abs(file) // Without it, `status` asks for the token.
	}
	server, err := d.listen(settings)
	if err != nil {
		return config.At("http.listen", err)
	}
	if server != nil {
		serving, cancel := context.WithCancel(context.Background())
		done := make(chan struct{})
		go func() {
			defer close(done)
			if err := server.Serve(serving); err != nil {
				d.log.Error("the dashboard has stopped", "error", err)
			}
		}()
		opened.url, note.URL, stop = server.URL(), server.URL(), func() { cancel(); <-done }
		d.log.Info("the dashboard is at " + opened.url)
	}
	withdraw, err := presence.Announce(d.env.StateDir, note)
	if err != nil {
		d.log.Warn("`edgelinkd status` will need the dashboard's address, which cannot be saved", "error", err)
	}
	opened.close = func() { withdraw(); stop() }
	d.change(func() { d.dashboard = opened })
	return nil
}

// listen returns nil if there is to be no server. Nobody asked for the default
// port, so its being busy must not keep the data from flowing.
func (d *Daemon) listen(settings config.Config) (*web.Server, error) {
	if settings.HTTP.Listen == "off" {
		return nil, nil
	}
	token, err := settings.HTTP.Token.Read()
	if err != nil {
		return nil, err
	}
	c := web.Config{
		Address: settings.HTTP.Listen, Token: token, Hosts: settings.HTTP.Hosts, StateDir: d.env.StateDir,
		Version: buildinfo.Version(), Started: d.started, Source: board{d}, Metrics: d.telemetry.Metrics, Log: d.log,
	}
	if c.Address != "" {
		server, err := web.Listen(c)
		if err != nil {
			return nil, fmt.Errorf("%w; stop what is using it, choose another address, or say off", err)
		}
		return server, nil
	}
	if c.Address = shoreDashboard; len(settings.Vessels) > 0 {
		c.Address = vesselDashboard
	}
	server, err := web.Listen(c)
	if err != nil {
		d.log.Warn("the dashboard's usual port is busy, so it takes any free one", "error", err)
		c.Address = "127.0.0.1:0"
		if server, err = web.Listen(c); err != nil {
			d.log.Warn("there is no dashboard", "error", err)
		}
	}
	return server, nil
}

func (d *Daemon) closeDashboard() {
	if open := d.dashboard; open != nil {
		d.change(func() { d.dashboard = nil })
		open.close()
	}
}

// board shows a daemon to the API and the metrics.
type board struct{ daemon *Daemon }

func (b board) Vessels() (figures []*status.Vessel) {
	for _, v := range b.daemon.Vessels() {
		figures = append(figures, v.Status)
	}
	return figures
}

func (b board) Shores() (figures []*status.Shore) {
	for _, s := range b.daemon.Shores() {
		figures = append(figures, s.Status)
	}
	return figures
}

func (b board) Tree() []runtime.Node {
	var system *runtime.System
	if b.daemon.change(func() { system = b.daemon.system }); system == nil {
		return nil
	}
	return system.Tree()
}

func (b board) SetInterval(name string, interval time.Duration) error {
	v, err := b.vessel(name)
	if err == nil {
		v.SetInterval(interval)
	}
	return err
}

func (b board) ForceLink(name, link string) error {
	v, err := b.vessel(name)
	if err != nil {
		return err
	}
	return v.ForceLink(link)
}

func (b board) vessel(name string) (*Vessel, error) {
	for _, v := range b.daemon.Vessels() {
		if v.Status.Name == name {
			return v, nil
		}
	}
	return nil, errors.New("no vessel connection has that name")
}
