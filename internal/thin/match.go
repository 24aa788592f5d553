package thin

import (
	"bytes"
	"slices"
	"strings"
	"time"
)

const (
	self          = "self"
	notifications = "notifications"

	// A boat has a few hundred paths. Past these bounds, plans are worked out again.
	maxPlans    = 4096
	maxPlanPath = 256
)

// match reports whether text fits a pattern in which * stands for any text.
func match(pattern string, text []byte) bool {
	part, rest, starred := strings.Cut(pattern, "*")
	if !starred {
		return pattern == string(text)
	}
	if !bytes.HasPrefix(text, []byte(part)) {
		return false
	}
	for text = text[len(part):]; ; {
		if part, rest, starred = strings.Cut(rest, "*"); !starred {
			return bytes.HasSuffix(text, []byte(part))
		}
		if _, text, starred = bytes.Cut(text, []byte(part)); !starred {
			return false
		}
	}
}

func (l List) passes(matches func(pattern string) bool) bool {
	return (len(l.Allow) == 0 || slices.ContainsFunc(l.Allow, matches)) && !slices.ContainsFunc(l.Deny, matches)
}

func isNotification(path []byte) bool {
	rest, found := bytes.CutPrefix(path, []byte(notifications))
	return found && (len(rest) == 0 || rest[0] == '.')
}

// limit is a Limit with what follows from it.
type limit struct {
	Limit
	compares, rounds bool
	// window is the longest that a value waits, and so how long a stream is remembered.
	window time.Duration
}

func newLimit(l Limit) *limit {
	made := &limit{
		Limit:    l,
		compares: l.hasDeadband(),
		rounds:   l.sets(func(p Precision) bool { return p.Decimals != nil }),
		window:   max(l.Interval, l.Refresh),
	}
	if made.compares && l.Refresh == 0 {
		made.window = max(refreshIntervals*l.Interval, minRefresh)
	}
	return made
}

// plan is what the rules say about one path.
type plan struct {
	notification, denied bool
	limits               []*limit // those whose path matches
}

func (f *Filter) planFor(path []byte) plan {
	p, known := f.plans[string(path)]
	if known {
		return p
	}
	if p.notification = isNotification(path); p.notification {
		p.denied = slices.ContainsFunc(f.rules.Paths.Deny, func(pattern string) bool {
			return strings.HasPrefix(pattern, notifications) && match(pattern, path)
		})
	} else {
		p.denied = !f.rules.Paths.passes(func(pattern string) bool { return match(pattern, path) })
		for _, l := range f.limits {
			if match(l.Path, path) {
				p.limits = append(p.limits, l)
			}
		}
	}
	if len(path) <= maxPlanPath {
		if len(f.plans) >= maxPlans {
			clear(f.plans)
		}
		f.plans[string(path)] = p
	}
	return p
}

func (f *Filter) matchContext(pattern string, context []byte) bool {
	if pattern == self || pattern == "vessels."+self {
		return len(context) == 0 || string(context) == f.self || string(context) == "vessels."+self
	}
	return match(pattern, context)
}

func (f *Filter) limitFor(p plan, context []byte) *limit {
	for _, l := range p.limits {
		if l.Context == "" || f.matchContext(l.Context, context) {
			return l
		}
	}
	return nil
}
