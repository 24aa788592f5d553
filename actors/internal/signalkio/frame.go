package signalkio

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// frame is a delta taken apart for writing. It has only a context and updates:
// a server takes other members, such as "put" or "token", as commands, and a
// peer must not give those in our name.
type frame struct {
	context string
	updates []update
}

type update struct {
	header
	entries []entry
}

// header is an update without its lists.
type header struct {
	// Source is its "$source", or empty.
	Source string `json:"s,omitempty"`
	// Origin is the text of its "source" object, or empty.
	Origin string `json:"o,omitempty"`
	// Members is the text of the others, each followed by a comma.
	Members string `json:"m,omitempty"`
}

// entry is one of an update's values or metadata.
type entry struct {
	path string
	meta bool
	text string
	// value is the text of its "value". Only an entry that was parsed has it.
	value json.RawMessage
}

// object keeps names exact, where a struct would match them in any case.
type object = map[string]json.RawMessage

func objectOf(text []byte) object {
	var o object
	if json.Unmarshal(text, &o) != nil {
		return nil
	}
	return o
}

func listOf(text []byte) []json.RawMessage {
	var list []json.RawMessage
	if json.Unmarshal(text, &list) != nil {
		return nil
	}
	return list
}

func stringOf(text []byte) (s string, ok bool) {
	ok = len(text) > 0 && text[0] == '"' && json.Unmarshal(text, &s) == nil
	return s, ok
}

func quote(s string) string {
	text, _ := json.Marshal(s) // a string always marshals
	return string(text)
}

// parseUpdates leaves out entries that have no path, since one would cost the whole frame.
func parseUpdates(d delta.Delta) []update {
	var updates []update
	for _, text := range listOf(objectOf(d.JSON())["updates"]) {
		members := objectOf(text)
		u := update{header: parseHeader(members)}
		for _, list := range []string{"values", "meta"} {
			for _, text := range listOf(members[list]) {
				fields := objectOf(text)
				if path, ok := stringOf(fields["path"]); ok {
					u.entries = append(u.entries, entry{path: path, meta: list == "meta", text: string(text), value: fields["value"]})
				}
			}
		}
		updates = append(updates, u)
	}
	return updates
}

func parseHeader(members object) header {
	var h header
	var others strings.Builder
	for _, name := range slices.Sorted(maps.Keys(members)) {
		switch text := members[name]; name {
		case "values", "meta":
		case "notificationId": // With it, the server would not register the notification.
		case "$source":
			h.Source, _ = stringOf(text)
		case "source":
			if text[0] == '{' {
				h.Origin = string(text)
			}
		default:
			others.WriteString(quote(name) + ":" + string(text) + ",")
		}
	}
	h.Members = others.String()
	if h.Source == "" && h.Origin != "" {
		h.Source = sourceName(h.Origin)
	}
	return h
}

// sourceName is the "$source" that goes with a "source" object.
func sourceName(origin string) string {
	d, _ := delta.Parse([]byte(`{"updates":[{"source":` + origin + `,"values":[{"path":""}]}]}`))
	for v := range d.Values() {
		return string(v.Source)
	}
	return ""
}

// contextOf is the context that a vessel means.
func contextOf(d delta.Delta, self string) string {
	if context := string(d.Context()); context != "vessels.self" {
		return cmp.Or(context, self)
	}
	return self
}

// mayWrite reports whether a context is certainly not the server's own vessel.
// The server reads a context as a path into its model, with dots and brackets.
func mayWrite(context, serverSelf string) bool {
	kind, id, _ := strings.Cut(context, ".")
	return kind != "" && id != "" && !strings.ContainsAny(context, "[]") &&
		!strings.HasPrefix(context+".", serverSelf+".") && !strings.HasPrefix(context+".", "vessels.self.")
}

// render gives the text to write. A server that relabels sources gets "$source" alone.
func (f frame) render(relabels bool) []byte {
	text := []byte(`{"context":` + quote(f.context) + `,"updates":[`)
	for _, u := range f.updates {
		text = append(text, '{')
		if u.Origin != "" && !relabels {
			text = append(text, `"source":`+u.Origin+","...)
		}
		if u.Source != "" {
			text = append(text, `"$source":`+quote(u.Source)+","...)
		}
		text = append(text, u.Members...)
		text = u.appendList(text, `"values":[`, false)
		text = u.appendList(text, `"meta":[`, true)
		text = closed(text, "},")
	}
	return closed(text, "]}")
}

func (u update) appendList(text []byte, opening string, meta bool) []byte {
	start := len(text)
	text = append(text, opening...)
	for _, e := range u.entries {
		if e.meta == meta {
			text = append(append(text, e.text...), ',')
		}
	}
	if len(text) == start+len(opening) {
		return text[:start]
	}
	return closed(text, "],")
}

// closed replaces any trailing comma.
func closed(text []byte, closing string) []byte {
	if text[len(text)-1] == ',' {
		text = text[:len(text)-1]
	}
	return append(text, closing...)
}
