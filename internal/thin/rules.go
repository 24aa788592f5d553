// Package thin sends less, by choice: it drops, delays and rounds the values of
// Signal K deltas by rule. It has no clock; the caller passes the time.
//
// Notifications pass untouched, unless a path is denied that itself starts with
// "notifications". Metadata obeys the allow and deny lists and nothing else.
package thin

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"time"
	"unicode"
)

const (
	// maxDecimals is about all that a float64 holds.
	maxDecimals = 15
	// maxWait keeps deadlines far from overflow; nobody wants data a month apart.
	maxWait = 30 * 24 * time.Hour
	// Unless a Limit says otherwise, a value inside its deadband waits this many
	// intervals, and at least this long.
	refreshIntervals = 10
	minRefresh       = time.Minute
)

// Rules say what to leave out. The zero value passes everything.
// In every pattern, * stands for any text, dots included.
type Rules struct {
	// Preset names built-in rules that these add to. The lists are joined, and
	// the preset's limits come after those given here.
	Preset string `yaml:"preset,omitempty"`
	// Contexts may hold "self", for the vessel's own.
	Contexts List `yaml:"contexts,omitempty"`
	// Paths may hold "", for fragments such as a vessel's name and MMSI.
	Paths List `yaml:"paths,omitempty"`
	// Sentences, such as "GSV", apply only to deltas that name one in their source.
	Sentences List `yaml:"sentences,omitempty"`
	// Limits are tried in order, and the first that matches a value is used alone.
	Limits []Limit `yaml:"limits,omitempty"`
}

// List passes what matches Allow, or anything if Allow is empty, unless it matches Deny.
type List struct {
	Allow []string `yaml:"allow,omitempty"`
	Deny  []string `yaml:"deny,omitempty"`
}

// Limit slows and coarsens each stream that it matches. A stream is one context,
// source and path. A Limit that sets nothing exempts its streams from later ones.
type Limit struct {
	Path string `yaml:"path"`
	// Context, if given, narrows the match. It may be "self".
	Context string `yaml:"context,omitempty"`
	// Interval is the least time between values. The last one held back is sent when it ends.
	Interval  time.Duration `yaml:"interval,omitempty"`
	Precision `yaml:",inline"`
	// Fields overrides Precision for the object members of these names, at any depth.
	Fields map[string]Precision `yaml:"fields,omitempty"`
	// Refresh is how long after the last value sent one inside the deadband goes anyway.
	Refresh time.Duration `yaml:"refresh,omitempty"`
}

// Precision applies to a number, or to each number in an object or array.
type Precision struct {
	// Deadband holds a value back while each of its numbers is this close to the
	// last one sent, and all else is equal. At 0 it holds back only repeats.
	Deadband *float64 `yaml:"deadband,omitempty"`
	Decimals *int     `yaml:"decimals,omitempty"`
}

// Validate reports every rule that is wrong or could do nothing.
func (r Rules) Validate() error {
	var errs []error
	if r.Preset != "" {
		_, err := Preset(r.Preset)
		errs = append(errs, err)
	}
	check := func(list string, patterns []string, valid func(string) error) {
		for _, pattern := range patterns {
			if err := valid(pattern); err != nil {
				errs = append(errs, fmt.Errorf("%s: %w", list, err))
			}
		}
	}
	check("contexts.allow", r.Contexts.Allow, checkContext)
	check("contexts.deny", r.Contexts.Deny, checkContext)
	check("paths.allow", r.Paths.Allow, checkPattern)
	check("paths.deny", r.Paths.Deny, checkPattern)
	check("sentences.allow", r.Sentences.Allow, checkSentence)
	check("sentences.deny", r.Sentences.Deny, checkSentence)
	for i, limit := range r.Limits {
		err := limit.validate()
		if earlier := slices.IndexFunc(r.Limits[:i], limit.hiddenBy); err == nil && earlier >= 0 {
			err = fmt.Errorf("never applies, because limit %d matches first; move it up", earlier+1)
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("limit %d (path %q): %w", i+1, limit.Path, err))
		}
	}
	return errors.Join(errs...)
}

func checkPattern(pattern string) error {
	if strings.ContainsFunc(pattern, unicode.IsSpace) || strings.ContainsAny(pattern, "?[],") {
		return fmt.Errorf("%q must be one pattern without spaces, and * is the only wildcard", pattern)
	}
	return nil
}

func checkContext(pattern string) error {
	if pattern != self && !strings.ContainsAny(pattern, ".*") {
		return fmt.Errorf(`%q matches no context; write "self" or a pattern such as "vessels.*"`, pattern)
	}
	return checkPattern(pattern)
}

func checkSentence(pattern string) error {
	if pattern == "" || pattern != strings.ToUpper(pattern) || strings.ContainsAny(pattern, "$!") {
		return fmt.Errorf(`%q is not a sentence; write it in capitals without its talker, such as "GSV"`, pattern)
	}
	return checkPattern(pattern)
}

func (l Limit) validate() error {
	switch {
	case l.Path == "":
		return errors.New(`needs a path; "*" matches all`)
	case isNotification([]byte(l.Path)):
		return errors.New("notifications are never thinned; paths.deny can drop them")
	case l.Interval < 0 || l.Interval > maxWait:
		return fmt.Errorf("interval %v is not between 0s and %v", l.Interval, maxWait)
	case l.Refresh != 0 && !l.hasDeadband():
		return errors.New("refresh does nothing without a deadband")
	case l.Refresh != 0 && (l.Refresh < l.Interval || l.Refresh > maxWait):
		return fmt.Errorf("refresh %v is not between the interval and %v", l.Refresh, maxWait)
	}
	for _, name := range slices.Sorted(maps.Keys(l.Fields)) {
		if l.Fields[name] == (Precision{}) {
			return fmt.Errorf("field %q needs a deadband or decimals", name)
		}
		if err := l.Fields[name].validate(); err != nil {
			return fmt.Errorf("field %q: %w", name, err)
		}
	}
	if l.Context != "" {
		if err := checkContext(l.Context); err != nil {
			return err
		}
	}
	return errors.Join(checkPattern(l.Path), l.Precision.validate())
}

func (p Precision) validate() error {
	if d := p.Deadband; d != nil && (*d < 0 || math.IsNaN(*d) || math.IsInf(*d, 0)) {
		return fmt.Errorf("deadband %v is not a number from 0 up", *d)
	}
	if d := p.Decimals; d != nil && (*d < 0 || *d > maxDecimals) {
		return fmt.Errorf("decimals %d is not between 0 and %d", *d, maxDecimals)
	}
	return nil
}

// hiddenBy reports whether an earlier limit matches all that this one does.
func (l Limit) hiddenBy(earlier Limit) bool {
	return match(earlier.Path, []byte(l.Path)) && (earlier.Context == "" || earlier.Context == l.Context)
}

func (l Limit) hasDeadband() bool { return l.sets(func(p Precision) bool { return p.Deadband != nil }) }

func (l Limit) sets(option func(Precision) bool) bool {
	return option(l.Precision) || slices.ContainsFunc(slices.Collect(maps.Values(l.Fields)), option)
}

// withPreset spells the preset out.
func (r Rules) withPreset() Rules {
	preset, err := Preset(r.Preset)
	if err != nil {
		return r
	}
	join := func(a, b List) List {
		return List{Allow: slices.Concat(a.Allow, b.Allow), Deny: slices.Concat(a.Deny, b.Deny)}
	}
	return Rules{
		Contexts:  join(r.Contexts, preset.Contexts),
		Paths:     join(r.Paths, preset.Paths),
		Sentences: join(r.Sentences, preset.Sentences),
		Limits:    slices.Concat(r.Limits, preset.Limits),
	}
}
