package edgelink

import (
	"bytes"
	_ "embed"
	"strings"
	"sync"
)

//go:embed paths.tsv
var pathTable string

// dictionary maps the JSON text of each path to that of its id, and each id to its path.
// It is the same in every release of the plugin.
var dictionary = sync.OnceValue(func() map[string]node {
	both := map[string]node{}
	for line := range strings.Lines(pathTable) {
		id, path, _ := strings.Cut(strings.TrimSpace(line), "\t")
		quoted := appendQuoted(nil, path)
		both[id], both[string(quoted)] = quoted, node(id)
	}
	return both
})

// expandPath returns a path as a string, or nil if it is neither that nor a known id.
func expandPath(path node) node {
	if path.isString() {
		return path
	}
	return dictionary()[string(path)]
}

// codePaths puts ids in place of the paths of a delta's values. Only exact matches count, so that no path changes.
func codePaths(d node) node {
	return editList(d, "updates", func(update node) node { return swapPaths(update, codePath) })
}

// codePath returns a path's id, or nil.
func codePath(path node) node {
	if !path.isString() {
		return nil
	}
	return dictionary()[string(path)]
}

// swapPaths replaces the path of each of an update's values, where swap has another for it.
func swapPaths(update node, swap func(path node) node) node {
	return editList(update, "values", func(entry node) node {
		path := entry.get("path")
		if swapped := swap(path); swapped != nil && !bytes.Equal(swapped, path) {
			return entry.with("path", swapped)
		}
		return entry
	})
}

// editList passes each element of an object's member through change, if that member is an array.
func editList(object node, name string, change func(node) node) node {
	if list := object.get(name); list.isArray() {
		return object.with(name, list.editEach(change))
	}
	return object
}
