// Package report words the link's own figures and notifications as Signal K deltas.
package report

import (
	"bytes"
	"encoding/json"
	"strings"
	"time"
	"unicode"

	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

const (
	// Figures and Notifications start the paths that Edge Link specifies.
	Figures       = "networking.edgeLink."
	Notifications = "notifications.signalk-edge-link."
	ModemRTT      = "networking.modem.rtt"
	// Every is the time between reports of figures.
	Every = 5 * time.Second
)

// Value is a path and anything that JSON can hold. A nil pointer, for an unknown figure, becomes null.
type Value struct {
	Path  string `json:"path"`
	Value any    `json:"value"`
}

// Delta makes a delta about a context, or with "" about the server's own vessel.
// The server stamps it, since our clock may be wrong.
func Delta(context string, values ...Value) delta.Delta {
	type update struct {
		Source string  `json:"$source"`
		Values []Value `json:"values"`
	}
	text, err := json.Marshal(struct {
		Context string   `json:"context,omitempty"`
		Updates []update `json:"updates"`
	}{context, []update{{messages.ReportSource, values}}})
	if err != nil {
		panic(err)
	}
	d, err := delta.Parse(text)
	if err != nil {
		panic(err)
	}
	return d
}

// Notify raises a notification on the server's own vessel, or with the state "normal" clears it.
func Notify(path, state, message string) messages.Report {
	method := []string{"visual", "sound"}
	if state == "normal" {
		method = []string{}
	}
	value := map[string]any{"state": state, "method": method, "message": message}
	return messages.Report{Deltas: []delta.Delta{Delta("", Value{Notifications + path, value})}}
}

// Segment makes a name safe as one element of a path or file name.
func Segment(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '-' || r < unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r)) {
			return r
		}
		return '_'
	}, name)
}

// Ours reports whether a value came from a report. A server may add to the source's name.
func Ours(v delta.Value) bool {
	return (bytes.HasPrefix(v.Path, []byte(Figures)) || string(v.Path) == ModemRTT || bytes.HasPrefix(v.Path, []byte(Notifications))) &&
		(v.Meta || bytes.HasPrefix(v.Source, []byte(messages.ReportSource)))
}
