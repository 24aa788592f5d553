package bonding

import (
	"cmp"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// Policy is how a link may be used.
type Policy struct {
	Lanes      pipe.LaneSet
	Thresholds Thresholds
	// Keepalive and StandbyProbe are the times between probes of an idle link,
	// in use and not. 0 is never.
	Keepalive, StandbyProbe time.Duration
	Budget                  Budget
	// BurstEvery, if set, keeps the link silent between one burst and the next.
	BurstEvery time.Duration
}

const (
	// A burst closes once the link has answered and has sent no backlog for this long.
	burstSettle = 3 * time.Second
	// A burst gives up if its link does not answer, or confirm, in this long.
	burstPatience = time.Minute
)

// member is a link as the planner sees it.
type member struct {
	Policy
	state  status.LinkState
	budget budgetLevel
	burst  burst
	role   role
}

type burst struct {
	next time.Time
	// alive is when the burst began or its link last answered, and zero while it sleeps.
	// closing is zero until it has sent all that it has.
	alive, busy, closing time.Time
}

// planner chooses a link for each lane: the first, in order of preference, of the healthiest that may carry it.
type planner struct {
	links     []member
	redundant pipe.LaneSet
	forced    int // the link that a user chose, or NoLink
	load      pipe.Load
}

// rank orders states from best to worst. An untried link is given its chance.
var rank = map[status.LinkState]int{status.LinkUp: 1, status.LinkUnknown: 1, status.LinkDegraded: 2, status.LinkStalled: 3}

func (m *member) allows(lane messages.Lane) bool {
	return m.Lanes[lane] && (m.budget != spent || lane == messages.Alarm && !m.Budget.BlockAlarms)
}

func (p *planner) choose(lane messages.Lane) int {
	best, bestRank := pipe.NoLink, len(rank)
	for i := range p.links {
		r, usable := rank[p.links[i].state]
		if i == p.forced && r < rank[status.LinkStalled] {
			r = 0
		}
		if usable && r < bestRank && p.links[i].allows(lane) {
			best, bestRank = i, r
		}
	}
	return best
}

// plan sets each link's role, and returns the routes and when time alone will change them.
func (p *planner) plan(now time.Time) (pipe.Routes, time.Time) {
	routes := pipe.Routes{Copies: make([]pipe.LaneSet, len(p.links))}
	for lane := range routes.ByLane {
		routes.ByLane[lane] = p.choose(messages.Lane(lane))
	}
	chosen := routes.ByLane
	var wake time.Time
	for i := range p.links {
		m := &p.links[i]
		m.role = p.roleOf(i, chosen)
		wake = runtime.Earliest(wake, p.schedule(now, i, chosen))
		for lane, link := range chosen {
			if link == i && m.role == silent {
				routes.ByLane[lane] = pipe.NoLink // It waits: a sleeping link is no reason to use a costlier one.
			}
			routes.Closing[lane] = routes.Closing[lane] || link == i && !m.burst.closing.IsZero()
			usable := m.role != silent && m.state != status.LinkDown && m.allows(messages.Lane(lane))
			routes.Copies[i][lane] = link != i && usable && p.redundant[lane]
			routes.Watched = routes.Watched || link != i && link != pipe.NoLink && m.state != status.LinkDown && m.allows(messages.Lane(lane))
		}
	}
	routes.Quiet = p.quiet(chosen)
	return routes, wake
}

// quiet is the longest silence of the chosen links together, or 0 if they promise nothing.
// A spent link counts only if there is no other, so that the shore calls the vessel offline again after each alarm.
func (p *planner) quiet(chosen [messages.Lanes]int) (shortest time.Duration) {
	funded := slices.ContainsFunc(chosen[:], func(link int) bool { return link != pipe.NoLink && p.links[link].budget != spent })
	for _, link := range chosen {
		if link == pipe.NoLink || funded && p.links[link].budget == spent {
			continue
		}
		if quiet := max(p.links[link].Keepalive, p.links[link].BurstEvery); quiet > 0 {
			shortest = min(cmp.Or(shortest, quiet), quiet)
		}
	}
	return shortest
}

func (p *planner) roleOf(i int, chosen [messages.Lanes]int) role {
	m := &p.links[i]
	if m.budget == spent && (!p.load.Alarm || !m.allows(messages.Alarm)) {
		return silent
	}
	if slices.Contains(chosen[:], i) {
		return active
	}
	for lane, link := range chosen {
		// A link that has failed is worth probing if it would be chosen once it works.
		if m.allows(messages.Lane(lane)) && rank[m.state] != 1 && (link == pipe.NoLink || i < link || rank[p.links[link].state] != 1) {
			return wanted
		}
	}
	return standby
}

// schedule runs a link's burst schedule, silencing the link between bursts.
func (p *planner) schedule(now time.Time, i int, chosen [messages.Lanes]int) time.Time {
	m := &p.links[i]
	b := &m.burst
	if m.BurstEvery == 0 {
		return time.Time{}
	}
	if m.role == standby || m.role == silent {
		m.role, *b = silent, burst{next: b.next}
		return time.Time{}
	}
	alarm := p.load.Alarm && m.allows(messages.Alarm) && (chosen[messages.Alarm] == i || chosen[messages.Alarm] == pipe.NoLink)
	if b.alive.IsZero() {
		if !alarm && now.Before(b.next) {
			m.role = silent
			return b.next
		}
		*b = burst{alive: now, busy: now, next: now.Add(m.BurstEvery)}
	}
	if alarm && !b.closing.IsZero() && now.Sub(b.closing) >= burstPatience {
		b.busy, b.closing = now, time.Time{} // Alarms keep the link awake, so the rest need not wait for ever.
	}
	answering := m.state == status.LinkUp || m.state == status.LinkDegraded
	if !answering {
		b.busy = now
	} else if b.alive = now; b.closing.IsZero() && now.Sub(b.busy) >= burstSettle {
		b.closing = now
	}
	unconfirmed := false
	for lane, link := range chosen {
		unconfirmed = unconfirmed || link == i && p.load.Unconfirmed[lane]
	}
	var deadline time.Time
	switch {
	case alarm && b.closing.IsZero() && !answering:
		return time.Time{}
	case !b.closing.IsZero() && (alarm || unconfirmed):
		deadline = b.closing.Add(burstPatience)
	case !b.closing.IsZero():
		deadline = b.closing.Add(time.Second) // The batcher's last batch is on its way to the queue.
	case answering:
		return b.busy.Add(burstSettle)
	default:
		deadline = b.alive.Add(burstPatience)
	}
	if now.Before(deadline) {
		return deadline
	}
	for !b.next.After(now) {
		b.next = b.next.Add(m.BurstEvery)
	}
	m.role, *b = silent, burst{next: b.next}
	return b.next
}
