package web

import (
	"cmp"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/edgelinkd/edgelinkd/internal/status"
)

// outlineFixes is enough of a track for a thumbnail, and keeps a page of vessels small.
const outlineFixes = 16

type fleetPage struct {
	// Total counts the vessels that match.
	Total int             `json:"total"`
	Items []status.Remote `json:"items"`
}

func getFleet(r request) (fleetPage, error) {
	c, noShore := r.shore()
	presence, badPresence := r.choice("presence", "all", "online", "offline")
	order, badOrder := r.choice("sort", "name", "silence", "bytes")
	if err := errors.Join(noShore, badPresence, badOrder); err != nil {
		return fleetPage{}, err
	}
	var found []status.Remote
	matches := r.search()
	for remote := range c.shore.All() {
		if (presence == "all" || remote.Online == (presence == "online")) && matches(remote.Name, remote.Self, remote.Address) {
			found = append(found, remote)
		}
	}
	slices.SortFunc(found, func(a, b status.Remote) int {
		first := 0
		switch order {
		case "silence":
			first = a.LastContact.Compare(b.LastContact)
		case "bytes":
			first = cmp.Compare(b.BytesIn+b.BytesOut, a.BytesIn+a.BytesOut)
		}
		return cmp.Or(first, strings.Compare(a.Name, b.Name))
	})
	items, err := pageOf(r, found)
	for i := range items {
		items[i].Track, items[i].Sources, items[i].Telemetry = outline(items[i].Track), nil, nil
	}
	return fleetPage{Total: len(found), Items: items}, err
}

// outline thins a track evenly, keeping both its ends.
func outline(track []status.Fix) []status.Fix {
	if len(track) <= outlineFixes {
		return track
	}
	thinned := make([]status.Fix, outlineFixes)
	for i := range thinned {
		thinned[i] = track[i*(len(track)-1)/(outlineFixes-1)]
	}
	return thinned
}

// getRemote takes the name from the query, since a peer's text may not be a usable path element.
func getRemote(r request) (status.Remote, error) {
	c, err := r.shore()
	if err != nil {
		return status.Remote{}, err
	}
	name := r.URL.Query().Get("name")
	remote, found := c.shore.Find(name)
	if !found {
		return remote, refuse(http.StatusNotFound, "%s has not heard from a vessel named %.200q", c.name, name)
	}
	return remote, nil
}
