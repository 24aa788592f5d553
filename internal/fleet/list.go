// Package fleet is the list of vessels that a shore serves, each with a key of
// its own. The list is kept in a file or in a JetStream key-value bucket.
package fleet

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/edgelink"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

const (
	maxName = 64
	// maxOldKeys bounds a vessel's keys, each of which costs a plugin's first packet a trial.
	maxOldKeys = 4
)

// List is a fleet, by name.
type List map[string]Vessel

// Vessel is one boat of a fleet.
type Vessel struct {
	Name string `json:"name"`
	// Context is where its own data goes, and no other key's.
	Context string   `json:"context"`
	Key     Key      `json:"key"`
	OldKeys []OldKey `json:"oldKeys,omitempty"`
}

// OldKey is a key that has been replaced and still works for a while.
type OldKey struct {
	Key   Key       `json:"key"`
	Until time.Time `json:"until"`
}

// Key is a key as it is written. Only a conversion to string, or JSON, shows it.
type Key string

// Format redacts the key under every fmt verb.
func (Key) Format(f fmt.State, verb rune) { edgelink.Key{}.Format(f, verb) }

// Parse returns the secret.
func (k Key) Parse() (edgelink.Key, error) { return edgelink.ParseKey(string(k), false) }

// Sorted lists the vessels by name.
func (l List) Sorted() []Vessel {
	return slices.SortedFunc(maps.Values(l), func(a, b Vessel) int { return strings.Compare(a.Name, b.Name) })
}

// Add enrols a vessel with a new key. The context may be given as a bare MMSI or URN.
func (l List) Add(name, context string) (Key, error) {
	if len(context) == 9 && strings.Trim(context, "0123456789") == "" {
		context = "urn:mrn:imo:mmsi:" + context
	}
	if strings.HasPrefix(context, "urn:") {
		context = "vessels." + context
	}
	v := Vessel{Name: name, Context: context, Key: Key(edgelink.GenerateKey())}
	if err := v.check(); err != nil {
		return "", err
	}
	for _, other := range l {
		if strings.EqualFold(other.Name, name) {
			return "", fmt.Errorf("%s is already in the fleet; `edgelinkd fleet rotate` gives it a new key", other.Name)
		}
	}
	for _, other := range l {
		if strings.EqualFold(other.Context, context) {
			return "", fmt.Errorf("%s already has the context %s", other.Name, context)
		}
	}
	l[name] = v
	return v.Key, nil
}

// Rotate gives a vessel a new key. No earlier one works for longer than overlap from now.
func (l List) Rotate(name string, now time.Time, overlap time.Duration) (Key, error) {
	v, err := l.find(name)
	if err != nil {
		return "", err
	}
	until := now.Add(overlap).UTC().Truncate(time.Second)
	var kept []OldKey
	for _, old := range append(slices.Clone(v.OldKeys), OldKey{Key: v.Key, Until: until}) {
		if old.Until.After(until) {
			old.Until = until
		}
		if old.Until.After(now) {
			kept = append(kept, old)
		}
	}
	if len(kept) > maxOldKeys {
		return "", fmt.Errorf("%s has %d old keys that still work; wait for one to end, or end them all with an overlap of 0", name, maxOldKeys)
	}
	v.Key, v.OldKeys = Key(edgelink.GenerateKey()), kept
	l[name] = v
	return v.Key, nil
}

// Revoke removes a vessel and all its keys.
func (l List) Revoke(name string) error {
	_, err := l.find(name)
	delete(l, name)
	return err
}

func (l List) find(name string) (Vessel, error) {
	v, ok := l[name]
	if !ok {
		return v, fmt.Errorf("there is no vessel %.64q in the fleet; `edgelinkd fleet list` shows their names", name)
	}
	return v, nil
}

// Keys returns those that work at a time, and when the first of them ends, or zero.
func (v Vessel) Keys(now time.Time) (keys []Key, change time.Time) {
	keys = []Key{v.Key}
	for _, old := range v.OldKeys {
		if !old.Until.After(now) {
			continue
		}
		if keys = append(keys, old.Key); change.IsZero() || old.Until.Before(change) {
			change = old.Until
		}
	}
	return keys, change
}

func (v Vessel) check() error {
	id, isVessel := strings.CutPrefix(v.Context, "vessels.")
	switch {
	case !madeOf(v.Name, "-_") || len(v.Name) > maxName || v.Name[0] == '-':
		return fmt.Errorf("%.80q is not a name; use up to %d letters, digits, - and _", v.Name, maxName)
	case !isVessel || id == "self" || !madeOf(id, "-_:") || len(v.Context) > lean.MaxSelf:
		return fmt.Errorf("%s: %.200q is not a vessel's own context, such as vessels.urn:mrn:imo:mmsi:230000001; its Signal K server shows it at /signalk/v1/api/self", v.Name, v.Context)
	case len(v.OldKeys) > maxOldKeys:
		return fmt.Errorf("%s has more than %d old keys", v.Name, maxOldKeys)
	}
	_, err := v.Key.Parse()
	for _, old := range v.OldKeys {
		if _, oldErr := old.Key.Parse(); oldErr != nil {
			err = oldErr
		} else if old.Until.IsZero() {
			err = errors.New("an old key has no `until`")
		}
	}
	if err != nil {
		return fmt.Errorf("%s: %w", v.Name, err)
	}
	return nil
}

// madeOf reports whether text is one or more ASCII letters, digits and marks.
func madeOf(text, marks string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune(marks, r)
	})
}

// checkKeys refuses a key that would open two vessels.
func (l List) checkKeys() error {
	owners := make(map[edgelink.Key]string, len(l))
	for _, v := range l.Sorted() {
		keys, _ := v.Keys(time.Time{})
		for _, text := range keys {
			key, _ := text.Parse() // Each vessel has been checked.
			if other := owners[key]; other != "" {
				return fmt.Errorf("%s and %s have the same key; each needs its own", other, v.Name)
			}
			owners[key] = v.Name
		}
	}
	return nil
}
