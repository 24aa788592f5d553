package signalkio

import (
	"maps"
	"slices"
	"strings"

	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// maxParts is far above a real path's sources or fields. Past it, or past
	// the size of one delta, a slot forgets its oldest.
	maxParts = 128
	// The memory that a slot and a part take beside their text, roughly.
	slotOverhead = 200
	partOverhead = 160
)

// rank places a value in the order in which it was spooled.
type rank struct {
	// Vessel and Epoch are numbers that the table gives. Offsets compare only within an epoch.
	Vessel  uint64 `json:"v"`
	Epoch   uint64 `json:"e"`
	Offset  uint64 `json:"o,omitempty"`
	Backlog bool   `json:"b,omitempty"`
}

// supersedes reports whether r, which arrived first, is the newer all the same.
// At equal offsets the later arrival wins: an original over its preview, and
// anything from a plugin, which has no offsets.
func (r rank) supersedes(arriving rank) bool {
	if r.Vessel != arriving.Vessel {
		// Two vessels see one target. All that is known is that live is newer than backlog.
		return arriving.Backlog && !r.Backlog
	}
	return r.Epoch == arriving.Epoch && r.Offset > arriving.Offset
}

type slotKey struct {
	Context string `json:"context"`
	Path    string `json:"path"`
	Meta    bool   `json:"meta,omitempty"`
}

// merges is true where the server merges objects, and false where the last value wins.
func (k slotKey) merges() bool { return k.Meta || k.Path == "" }

// slot is what the server should hold at one path of one context. Its parts are
// the latest value of each source or, where the server merges, of each field.
type slot struct {
	slotKey
	// Parts is oldest first, so the last is the one to show on top.
	Parts []part `json:"parts"`
	// Own is true in a vessel's own context.
	Own bool `json:"own,omitempty"`
	// Arrival and Seen say when it last changed, by the table's count and its clock.
	Arrival uint64 `json:"arrival"`
	Seen    int64  `json:"seen"`
}

type part struct {
	Name   string `json:"name"`
	Rank   rank   `json:"rank"`
	Header header `json:"header"`
	// Text is a whole entry or, for metadata, one member.
	Text string `json:"text"`
	// owed is true if the server may lack it.
	owed bool
}

// partsOf splits an entry into what can be superseded separately.
func partsOf(e entry, h header, r rank) []part {
	var parts []part
	add := func(name, text string) { parts = append(parts, part{Name: name, Rank: r, Header: h, Text: text}) }
	switch {
	case e.meta:
		fields := objectOf(e.value)
		for _, name := range slices.Sorted(maps.Keys(fields)) {
			add(name, quote(name)+":"+string(fields[name]))
		}
	case e.path == "":
		eachLeaf(objectOf(e.value), "", 0, func(opening string, depth int, value []byte) {
			add(opening, `{"path":"","value":`+opening+string(value)+strings.Repeat("}", depth+1))
		})
	case e.value != nil:
		add(h.Source, e.text)
	}
	return parts[:min(len(parts), maxParts)]
}

// A fragment is split no further than this, since each leaf repeats the way to
// it. Real ones are two or three deep.
const (
	maxLeafDepth = 4
	maxLeafName  = 200
)

// eachLeaf visits the leaves of a fragment, each with the text that opens the way to it, such as {"a":{"b":
func eachLeaf(fields object, opening string, depth int, visit func(opening string, depth int, value []byte)) {
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		inner := opening + "{" + quote(name) + ":"
		if nested := objectOf(fields[name]); len(nested) > 0 && depth+1 < maxLeafDepth && len(inner) < maxLeafName {
			eachLeaf(nested, inner, depth+1, visit)
		} else {
			visit(inner, depth+1, fields[name])
		}
	}
}

func (s *slot) find(name string) int {
	return slices.IndexFunc(s.Parts, func(p part) bool { return p.Name == name })
}

func (s *slot) hasNewer(name string, r rank) bool {
	i := s.find(name)
	return i >= 0 && s.Parts[i].Rank.supersedes(r)
}

// put stores a part that is not superseded, and reports whether it is now on top.
func (s *slot) put(p part) bool {
	if i := s.find(p.Name); i >= 0 {
		s.Parts = slices.Delete(s.Parts, i, i+1)
	}
	at := slices.IndexFunc(s.Parts, func(other part) bool { return other.Rank.supersedes(p.Rank) })
	onTop := at < 0
	if onTop {
		at = len(s.Parts)
	}
	s.Parts = slices.Insert(s.Parts, at, p)
	for len(s.Parts) > maxParts || len(s.Parts) > 1 && s.size() > delta.MaxSize {
		s.Parts = slices.Delete(s.Parts, 0, 1)
	}
	return onTop
}

func (s *slot) size() int {
	size := slotOverhead + len(s.Context) + len(s.Path)
	for _, p := range s.Parts {
		size += partOverhead + len(p.Name) + len(p.Text) + len(p.Header.Source) + len(p.Header.Origin) + len(p.Header.Members)
	}
	return size
}

// frame writes the parts, or only those owed, and always ends with the top one.
// In one frame, so that no reader of the server's model sees an older one on top.
func (s *slot) frame(all bool) frame {
	f := frame{context: s.Context}
	if s.Meta {
		fields := make([]string, len(s.Parts))
		for i, p := range s.Parts {
			fields[i] = p.Text
		}
		text := `{"path":` + quote(s.Path) + `,"value":{` + strings.Join(fields, ",") + "}}"
		f.updates = []update{{s.Parts[len(s.Parts)-1].Header, []entry{{path: s.Path, meta: true, text: text}}}}
		return f
	}
	for i, p := range s.Parts {
		if all || p.owed || i == len(s.Parts)-1 {
			f.updates = append(f.updates, update{p.Header, []entry{{path: s.Path, text: p.Text}}})
		}
	}
	return f
}
