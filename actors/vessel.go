package actors

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/aisble"
	"github.com/edgelinkd/edgelinkd/actors/internal/bonding"
	"github.com/edgelinkd/edgelinkd/actors/internal/congestion"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/vessel"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/thin"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

func (a *assembler) Vessel(settings config.Vessel) (*daemon.Vessel, error) {
	v := &daemon.Vessel{Connection: daemon.NewConnection(), Status: &status.Vessel{Name: settings.Name}}
	c := vessel.Config{
		Name: settings.Name, Self: settings.Self, Rules: settings.Select, Status: v.Status, Tracer: a.Tracer, Done: v.Finish, Ready: v.Begin,
		Disk: a.Disk, StateDir: filepath.Join(a.StateDir, "vessels", settings.Name), SpoolBytes: int64(settings.Spool),
	}
	if settings.Adaptive.Enabled {
		c.Adaptive = &congestion.Adaptive{Min: settings.Adaptive.Min, Max: settings.Adaptive.Max, TargetDelay: settings.Adaptive.TargetDelay}
		v.Status.Adaptive = new(status.Adaptive(*c.Adaptive))
	}
	key, err := settings.Key.Load()
	if err != nil {
		return nil, config.At("key", err)
	}
	if _, err := settings.Token.Read(); err != nil {
		return nil, config.At("token", err)
	}
	if settings.Self != "" {
		if err := vessel.CheckSelf(settings.Self); err != nil {
			return nil, config.At("self", err)
		}
	}
	if c.Redundant, err = laneSet(settings.Redundant); err != nil {
		return nil, config.At("redundant", err)
	}
	if c.Links, err = a.links(settings, v.Status); err != nil {
		return nil, err
	}
	c.NewSender = func(host pipe.SenderHost, entropy io.Reader, spoken string) pipe.Sender {
		return newSender(settings, key, host, entropy, spoken)
	}
	v.Status.Input.Update(func(e *status.Endpoint) { e.Name = redact(settings.Input) })
	if err := a.setInput(&c, settings); err != nil {
		return nil, config.At("input", err)
	}
	if service := aisble.Config(settings.Bluetooth); service.Enabled {
		if err := service.Validate(); err != nil {
			return nil, config.At("bluetooth", err)
		}
		v.Status.Bluetooth = new(status.Cell[status.Endpoint])
		c.Observers = append(c.Observers, aisble.Spec(service, v.Status.Bluetooth))
	}
	root := new(runtime.Ref)
	v.Tree = daemon.Tree{Ref: root, Spec: vessel.Spec(c, root), Shutdown: vessel.Shutdown{}, Handover: vessel.Shutdown{Hurry: true}}
	v.SetInterval = func(interval time.Duration) { root.Tell(congestion.Override{Interval: interval}) }
	v.ForceLink = func(name string) error {
		link := slices.IndexFunc(c.Links, func(l vessel.Link) bool { return l.Name == name })
		if link == pipe.NoLink && name != "" {
			return errors.New("no link has that name")
		}
		root.Tell(bonding.Force{Link: link})
		return nil
	}
	return v, nil
}

// links resolves the links. Those of a merged carrier become one, with the policy of the first.
func (a *assembler) links(settings config.Vessel, board *status.Vessel) ([]vessel.Link, error) {
	type group struct {
		field    string
		settings config.Link
		carrier  pipe.Carrier
		targets  []pipe.Target
	}
	var groups []*group
	for i, link := range settings.Links {
		field := fmt.Sprintf("links[%d]", i)
		u, carrier, err := parseLink(link.To)
		if err == nil && carrier.Reliable && settings.Protocol != "auto" && settings.Protocol != "lean" {
			err = fmt.Errorf("%s:// carries only lean, not %s", u.Scheme, settings.Protocol)
		}
		if err != nil {
			return nil, config.At(field+".to", err)
		}
		target := pipe.Target{URL: u, Binding: network.Binding{Interface: link.Interface}}
		if link.Source != "" {
			if target.Binding.Source, err = netip.ParseAddr(link.Source); err != nil {
				return nil, config.At(field+".source", fmt.Errorf("%q is not an IP address; for a device use `interface`", link.Source))
			}
		}
		at := slices.IndexFunc(groups, func(g *group) bool { return carrier.Merged && g.targets[0].URL.Scheme == u.Scheme })
		if at < 0 {
			groups = append(groups, &group{field: field, settings: link, carrier: carrier, targets: []pipe.Target{target}})
			continue
		}
		plain := config.NewLink(link.To)
		if plain.Interface, plain.Source = link.Interface, link.Source; !reflect.DeepEqual(link, plain) {
			return nil, config.At(field, fmt.Errorf("all %s:// links are paths of one link; give its name and policy on the first", u.Scheme))
		}
		groups[at].targets = append(groups[at].targets, target)
	}

	links := make([]vessel.Link, len(groups))
	for i, g := range groups {
		linkConfig := pipe.LinkConfig{Index: i, Targets: g.targets, Network: a.Network}
		if _, err := g.carrier.Link(linkConfig); err != nil {
			return nil, config.At(g.field+".to", err)
		}
		link, err := linkPolicy(g.settings, settings.IntervalOn(g.settings))
		if err != nil {
			return nil, config.At(g.field, err)
		}
		link.Name, link.Reliable = cmp.Or(g.settings.Name, pipe.LinkName(i)), g.carrier.Reliable
		if slices.ContainsFunc(links, func(other vessel.Link) bool { return other.Name == link.Name }) {
			return nil, config.At(g.field, fmt.Errorf("two links are named %q; give each a name of its own", link.Name))
		}
		link.Writer = func(sender, supervisor *runtime.Ref) runtime.Spec {
			wired := linkConfig
			wired.Sender, wired.Supervisor = sender, supervisor
			spec, _ := g.carrier.Link(wired) // It was checked above.
			return spec
		}
		links[i] = link
		figures := new(status.Cell[status.Link])
		figures.Update(func(l *status.Link) {
			l.Name, l.Target, l.State, l.PricePerMB, l.MaxDatagram = link.Name, redact(g.settings.To), status.LinkUnknown, g.settings.PricePerMB, link.MaxDatagram
			f := g.settings.Failover
			l.Policy = status.Policy{
				Interval: link.Interval, BurstEvery: g.settings.BurstEvery,
				RTT: f.RTT, DownAfter: f.DownAfter, FailbackDelay: f.FailbackDelay, Loss: f.Loss,
			}
		})
		board.Links = append(board.Links, figures)
	}
	return links, nil
}

func linkPolicy(settings config.Link, interval time.Duration) (vessel.Link, error) {
	lanes, err := laneSet(settings.Lanes)
	link := vessel.Link{
		MaxDatagram: settings.MaxDatagram,
		Link:        congestion.Link{Interval: interval, RateLimit: float64(settings.RateLimit)},
		Policy: bonding.Policy{
			Lanes: lanes, Thresholds: bonding.Thresholds(settings.Failover),
			Keepalive: settings.Keepalive, StandbyProbe: settings.StandbyProbe, BurstEvery: settings.BurstEvery,
			Budget: bonding.Budget{
				Daily: int64(settings.Budget.Daily), Monthly: int64(settings.Budget.Monthly),
				BillingDay: settings.Budget.BillingDay, BlockAlarms: settings.Budget.WhenSpent == "nothing",
			},
		},
	}
	if !reflect.DeepEqual(settings.Select, thin.Rules{}) {
		link.Previews = &settings.Select
	}
	return link, config.At("lanes", err)
}

func laneSet(names []string) (set pipe.LaneSet, err error) {
	known := []string{messages.Alarm.String(), messages.Live.String(), messages.Backlog.String()}
	for _, name := range names {
		lane := slices.Index(known, name)
		if lane < 0 {
			return set, fmt.Errorf("%q is not a lane; the lanes are alarm, live and backlog", name)
		}
		set[lane] = true
	}
	return set, nil
}
