// Package bonding is the bonding supervisor and its health monitors. They choose
// a link for each lane, keep each link within its budget and schedule, and
// supervise the links' own actors.
package bonding

import (
	"fmt"
	"reflect"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/report"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/store"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Config sets up the supervisor.
type Config struct {
	Links     []Link
	Redundant pipe.LaneSet
	// Queue, Batcher and Controller take pipe.Routes; Input takes reports.
	Queue, Batcher, Controller, Input *runtime.Ref
	Disk                              store.FS
	StateDir                          string
	Status                            *status.Vessel
}

// Link is one of the vessel's links.
type Link struct {
	Name   string
	Policy Policy
	Writer runtime.Spec
	// Monitor is where to spawn its health monitor, to which the retransmit queue sends evidence.
	Monitor *runtime.Ref
}

// Force makes a link the first choice for as long as it answers. pipe.NoLink ends that.
type Force struct{ Link int }

// Spec describes the actor. A restart loses the links' health and connections,
// but neither their budgets nor a forced choice.
func Spec(config Config) runtime.Spec {
	forced := new(pipe.NoLink)
	return runtime.Spec{Name: "bonding-supervisor", OnPanic: runtime.Retry, New: func() runtime.Actor {
		return &supervisor{Config: config, forced: forced, live: pipe.NoLink}
	}}
}

type supervisor struct {
	Config
	forced   *int
	planner  planner
	writers  []runtime.Ref
	accounts []account
	routes   pipe.Routes
	roles    []role
	// live is the link that last carried live data.
	live         int
	planAt       time.Time
	accountingAt time.Time
}

func (s *supervisor) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		s.start(ctx)
	case pipe.Transmit:
		if !s.transmit(ctx, m) {
			return
		}
	case pipe.Billed:
		if !s.bill(ctx, m) {
			return
		}
	case pipe.LinkProblem:
		s.problem(ctx, m)
		return
	case verdict:
		s.judged(ctx, m)
	case pipe.Load:
		if m.Alarm && !s.planner.load.Alarm {
			s.lookForAWay()
		}
		s.planner.load = m
	case Force:
		*s.forced = m.Link
		defer s.showForced() // After the new plan, so that whoever sees it sees its effect too.
	case pipe.Rejoin:
		s.routes = pipe.Routes{}
		clear(s.roles)
	case runtime.Tick:
		if runtime.Due(s.accountingAt, ctx.Now()) {
			s.keepAccounts(ctx)
		}
	case runtime.Stopped:
		for i := range s.accounts {
			s.accounts[i].close(ctx)
		}
		return
	}
	s.replan(ctx)
}

func (s *supervisor) start(ctx *runtime.Context) {
	self := ctx.Self()
	s.planner.redundant = s.Redundant
	s.writers, s.roles = make([]runtime.Ref, len(s.Links)), make([]role, len(s.Links))
	for i, link := range s.Links {
		s.planner.links = append(s.planner.links, member{Policy: link.Policy, state: status.LinkUnknown})
		s.accounts = append(s.accounts, openAccount(ctx, s.Disk, s.StateDir, link.Name))
		writer := link.Writer
		writer.Name, writer.Isolated = writer.Name+":"+link.Name, true
		ctx.Spawn(&s.writers[i], writer)
		ctx.Spawn(link.Monitor, runtime.Spec{Name: "health-monitor:" + link.Name, Isolated: true, New: func() runtime.Actor {
			return &monitor{
				index: i, supervisor: self, queue: s.Queue, writer: &s.writers[i], status: s.Status.Links[i],
				health: health{
					Thresholds: link.Policy.Thresholds, keepalive: link.Policy.Keepalive, standbyProbe: link.Policy.StandbyProbe,
					state: status.LinkUnknown, timeout: time.Second,
				},
			}
		}})
	}
	s.keepAccounts(ctx)
}

// transmit passes datagrams to a link, and reports whether the plan must change.
// This is the last word on silence and budgets, since the queue acts on an earlier plan.
func (s *supervisor) transmit(ctx *runtime.Context, t pipe.Transmit) (changed bool) {
	m, a := &s.planner.links[t.Link], &s.accounts[t.Link]
	passed := t.Datagrams[:0]
	var refused pipe.Taken
	for _, datagram := range t.Datagrams {
		if m.budget != spent && a.meter.level(m.Budget, a.unbilled+len(datagram.Data)) == spent {
			a.unbilled += len(datagram.Data)
			changed = s.review(ctx, t.Link) || changed
			a.unbilled -= len(datagram.Data)
		}
		if m.role == silent || m.budget == spent && !m.allows(datagram.Lane) {
			if !datagram.Perishable {
				refused.Lanes[datagram.Lane]++
			}
			continue
		}
		if datagram.Lane == messages.Backlog {
			// On a slow or lossy link a pause is not yet the end of the backlog.
			changed = changed || !m.burst.closing.IsZero()
			m.burst.busy, m.burst.closing = ctx.Now(), time.Time{}
		}
		a.unbilled += len(datagram.Data)
		passed = append(passed, datagram)
	}
	if len(passed) > 0 {
		s.writers[t.Link].Tell(pipe.Transmit{Link: t.Link, Datagrams: passed, Spans: ctx.Spans()})
	}
	if refused != (pipe.Taken{}) {
		refused.Link = t.Link
		s.Queue.Tell(refused)
	}
	return changed
}

// lookForAWay probes at once for an alarm that has no link, since the next probe may be a minute away.
func (s *supervisor) lookForAWay() {
	for i, m := range s.planner.links {
		if m.role == wanted && m.allows(messages.Alarm) && s.routes.ByLane[messages.Alarm] == pipe.NoLink {
			s.Queue.Tell(pipe.Probe{Link: i})
		}
	}
}

func (s *supervisor) problem(ctx *runtime.Context, m pipe.LinkProblem) {
	text := ""
	if m.Err != nil {
		text = m.Err.Error()
		s.accounts[m.Link].unbilled = 0
		s.Links[m.Link].Monitor.Tell(m)
		ctx.Complain("a link cannot send", "link", s.Links[m.Link].Name, "error", text)
	}
	s.Status.Links[m.Link].Update(func(l *status.Link) { l.Problem = text })
}

func (s *supervisor) judged(ctx *runtime.Context, v verdict) {
	m := &s.planner.links[v.link]
	switch name := s.Links[v.link].Name; {
	case v.state == status.LinkDown:
		ctx.Log().Warn("link is down: the shore does not answer; `edgelinkd doctor` looks for the cause", "link", name)
		s.Controller.Tell(pipe.LinkChanged{Link: v.link})
	case v.state == status.LinkDegraded && m.state == status.LinkDown:
		ctx.Log().Info("link answers again", "link", name)
	case v.state == status.LinkDegraded && m.state == status.LinkUp:
		ctx.Complain("link is degraded", "link", name, "reason", v.reason)
	case v.state == status.LinkUp && m.BurstEvery == 0:
		ctx.Log().Info("link is up", "link", name)
	}
	m.state = v.state
}

func (s *supervisor) replan(ctx *runtime.Context) {
	s.planner.forced = *s.forced
	var routes pipe.Routes
	routes, s.planAt = s.planner.plan(ctx.Now())
	ctx.WakeAt(runtime.Earliest(s.planAt, s.accountingAt))
	changed := !reflect.DeepEqual(routes, s.routes)
	if changed {
		s.routes = routes
		s.Queue.Tell(routes)
		s.Batcher.Tell(routes)
		s.Controller.Tell(routes)
		s.announce(ctx)
	}
	for i, m := range s.planner.links {
		if m.role != s.roles[i] {
			s.Links[i].Monitor.Tell(m.role)
			if m.role == silent || m.role == standby && m.StandbyProbe == 0 && routes.Copies[i] == (pipe.LaneSet{}) {
				s.writers[i].Tell(pipe.Silence{})
			}
		} else if !changed {
			continue
		}
		s.roles[i] = m.role
		lanes := []string{}
		for lane, link := range routes.ByLane {
			if link == i || routes.Copies[i][lane] {
				lanes = append(lanes, messages.Lane(lane).String())
			}
		}
		s.Status.Links[i].Update(func(l *status.Link) { l.Role, l.Lanes = string(m.role), lanes })
	}
}

func (s *supervisor) showForced() {
	name := ""
	if *s.forced != pipe.NoLink {
		name = s.Links[*s.forced].Name
	}
	s.Status.Sending.Update(func(figures *status.Sending) { figures.ForcedLink = name })
}

// announce tells people when live data moves to another link.
func (s *supervisor) announce(ctx *runtime.Context) {
	live, name := s.routes.ByLane[messages.Live], ""
	if live != pipe.NoLink {
		name = s.Links[live].Name
	}
	moved := live != pipe.NoLink && s.live != pipe.NoLink && live != s.live
	s.Status.Sending.Update(func(figures *status.Sending) {
		if figures.ActiveLink = name; moved {
			figures.Failovers++
		}
	})
	if moved {
		from, state := s.Links[s.live].Name, "alert"
		if live == 0 {
			state = "normal"
		}
		ctx.Log().Info("live data moves to another link", "from", from, "to", name)
		s.Input.Tell(report.Notify("linkFailover", state, fmt.Sprintf("Link switched from %s to %s", from, name)))
	}
	if live != pipe.NoLink {
		s.live = live
	}
}
