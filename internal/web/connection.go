package web

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
)

// connection is a vessel's board or a shore's, with its history.
type connection struct {
	// id names it in URLs. key is the name of its topmost actor, and outlasts reloads.
	id, key, name string
	vessel        *status.Vessel
	shore         *status.Shore
	history       *history
}

// connections lists the vessels, then the shores.
func (s *site) connections() []connection {
	var all []connection
	for _, v := range s.Source.Vessels() {
		all = append(all, connection{key: "vessel:" + v.Name, name: v.Name, vessel: v})
	}
	for _, shore := range s.Source.Shores() {
		all = append(all, connection{key: "shore:" + shore.Name, name: shore.Name, shore: shore})
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	taken := map[string]bool{}
	for i := range all {
		c := &all[i]
		c.id = slug(c.name)
		for clash := 1; taken[c.id]; clash++ {
			c.id = slug(c.name) + "-" + strconv.Itoa(clash)
		}
		taken[c.id] = true
		c.history = cmp.Or(s.histories[c.key], new(history))
		s.histories[c.key] = c.history
	}
	return all
}

// slug makes an id of a name as the plugin does, so that an imported connection keeps its URLs.
func slug(name string) string {
	words := strings.FieldsFunc(strings.ToLower(name), func(r rune) bool { return (r < 'a' || r > 'z') && (r < '0' || r > '9') })
	return cmp.Or(strings.Join(words, "-"), "connection")
}

func (r request) connection() (connection, error) {
	return r.find("connection", func(connection) bool { return true })
}

func (r request) vessel() (connection, error) {
	return r.find("vessel connection", func(c connection) bool { return c.vessel != nil })
}

func (r request) shore() (connection, error) {
	return r.find("shore connection", func(c connection) bool { return c.shore != nil })
}

// find returns the connection that the path names, or the first that suits if it names none.
func (r request) find(kind string, suits func(connection) bool) (connection, error) {
	id, all := r.PathValue("id"), r.site.connections()
	if at := slices.IndexFunc(all, func(c connection) bool { return suits(c) && (id == "" || id == c.id) }); at >= 0 {
		return all[at], nil
	}
	if id == "" {
		return connection{}, refuse(http.StatusNotFound, "this daemon has no %s", kind)
	}
	return connection{}, refuse(http.StatusNotFound, "no %s has the id %.100q", kind, id)
}

func (s *site) status() Status {
	all := Status{
		Version: s.Version, Now: time.Now(), UptimeSeconds: time.Since(s.Started).Seconds(), Health: OK, Ready: true,
		Problems: []Problem{}, Vessels: []VesselStatus{}, Shores: []ShoreStatus{},
	}
	for _, c := range s.connections() {
		now := c.look()
		all.Problems, all.Ready = append(all.Problems, now.problems...), all.Ready && now.ready
		if c.vessel != nil {
			all.Vessels = append(all.Vessels, now.vessel)
		} else {
			all.Shores = append(all.Shores, now.shore)
		}
	}
	if len(all.Vessels)+len(all.Shores) == 0 {
		all.Problems, all.Ready = []Problem{{Severity: Failing, Summary: "No connection is running"}}, false
	}
	all.Health = worstFirst(all.Problems)
	return all
}

// view is a connection at one moment. Of vessel and shore, only its own kind is filled in.
type view struct {
	connection
	reading
	vessel VesselStatus
	shore  ShoreStatus
	// fleet is the sum of some counters of a shore's vessels.
	fleet struct{ PacketsIn, Duplicates, GivenUp, Acks, Naks uint64 }
	// past is the last five minutes, oldest first.
	past     []reading
	health   Health
	ready    bool
	problems []Problem
}

// look reads a connection's board and judges it.
func (c connection) look() *view {
	v := c.read()
	if v.sends() {
		v.vessel.DrainSeconds = v.drainSeconds()
		v.diagnoseVessel()
	} else {
		v.diagnoseShore()
	}
	v.diagnoseRestarts()
	v.health = worstFirst(v.problems)
	v.vessel.Health, v.shore.Health = v.health, v.health
	return v
}

func (v *view) sends() bool { return v.connection.vessel != nil }

func loadAll[T any](cells []*status.Cell[T]) []T {
	values := make([]T, len(cells))
	for i, cell := range cells {
		values[i] = cell.Load()
	}
	return values
}

// nonNil makes a list that is [] in JSON when it is empty.
func nonNil[T any](list []T) []T {
	if list == nil {
		return []T{}
	}
	return list
}
