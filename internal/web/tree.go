package web

import (
	"slices"

	"github.com/edgelinkd/edgelinkd/runtime"
)

type actorPage struct {
	// Total counts the actors that match; Restarts, those of all actors.
	Total    int     `json:"total"`
	Restarts int64   `json:"restarts"`
	Items    []actor `json:"items"`
}

type actor struct {
	runtime.Node
	// Lineage is the names from its topmost supervisor down to its own.
	Lineage []string `json:"lineage"`
}

func getActors(r request) (actorPage, error) {
	show, err := r.choice("show", "all", "restarted")
	if err != nil {
		return actorPage{}, err
	}
	nodes, live := r.site.Source.Tree(), map[string]bool{}
	for _, node := range nodes {
		live[node.Path] = true
	}
	var reply actorPage
	var found []actor
	matches := r.search()
	for _, node := range nodes {
		if reply.Restarts += node.Restarts; (show == "all" || node.Restarts > 0) && matches(node.Path) {
			found = append(found, actor{Node: node, Lineage: lineage(node.Path, live)})
		}
	}
	slices.SortStableFunc(found, func(a, b actor) int { return slices.Compare(a.Lineage, b.Lineage) })
	reply.Total = len(found)
	reply.Items, err = pageOf(r, found)
	return reply, err
}

// lineage splits a path only where a live actor's own ends, since a name such as a file's may hold slashes.
func lineage(path string, live map[string]bool) (names []string) {
	start := 1
	for end := start; end <= len(path); end++ {
		if end == len(path) || path[end] == '/' && live[path[:end]] {
			names, start = append(names, path[start:end]), end+1
		}
	}
	return names
}
