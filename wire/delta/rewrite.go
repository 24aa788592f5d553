package delta

import (
	"encoding/json"
	"iter"
	"slices"
)

// WithContext returns the delta with id as its "context". If that would take it
// past MaxSize, the receiver is returned.
func (d Delta) WithContext(id string) Delta {
	text := d.JSON()
	if len(text) == 0 {
		return d
	}
	quoted, _ := json.Marshal(id) // a string always marshals
	if old := span(d.word(contextJSONWord)); old != 0 {
		return d.replacedBy(slices.Concat(text[:old.start()], quoted, text[old.end():]))
	}
	return d.replacedBy(slices.Concat([]byte(`{"context":`), quoted, []byte(","), text[1:]))
}

// Rewrite calls edit for each of Values. The entry is dropped unless keep is
// true, and its value is replaced unless json is nil. Lists and updates that
// this empties are dropped too, and the result is false if no update is left.
// The receiver is returned if nothing changed, or if the replacements do not
// make a valid delta. Rewrite is done with json before it calls edit again.
func (d Delta) Rewrite(edit func(Value) (json []byte, keep bool)) (Delta, bool) {
	r := rewriter{text: d.JSON()}
	for at, end := d.entries(); at < end; at += entryWords {
		value := d.value(at)
		replacement, keep := edit(value)
		if keep && (replacement == nil || slices.Equal(replacement, value.JSON)) {
			continue
		}
		r.changes = append(r.changes, change{
			entry: int(d.word(at+placeWord) >> 1),
			value: span(d.word(at + valueWord)),
			json:  slices.Clone(replacement),
			drop:  !keep,
		})
	}
	if len(r.changes) == 0 {
		return d, true
	}
	r.out = make([]byte, 0, len(r.text))
	if !r.copy(spanOf(0, len(r.text)), roleDelta) {
		return Delta{}, false
	}
	return d.replacedBy(r.out), true
}

func (d Delta) replacedBy(text []byte) Delta {
	if next, err := Parse(text); err == nil {
		return next
	}
	return d
}

type change struct {
	entry int // offset of its opening brace
	value span
	json  []byte
	drop  bool
}

// rewriter copies valid, compact JSON, descending only where there are changes.
type rewriter struct {
	text, out []byte
	changes   []change // still to make, in order
}

// copy appends a delta, its updates, an update, a list or an entry, and reports
// whether anything in it is left to keep.
func (r *rewriter) copy(part span, as role) bool {
	if len(r.changes) == 0 || r.changes[0].entry >= part.end() {
		r.out = append(r.out, r.text[part.start():part.end()]...)
		return as == roleUpdate || as == roleEntry || as != roleData && r.text[part.start()] == '[' && r.text[part.start()+1] != ']'
	}
	if as == roleEntry {
		return r.changeEntry(part)
	}
	left := false
	r.out = append(r.out, r.text[part.start()])
	first := len(r.out)
	for key, value := range children(r.text, part) {
		mark, changes := len(r.out), len(r.changes)
		if mark > first {
			r.out = append(r.out, ',')
		}
		child := roleEntry
		if as == roleUpdates {
			child = roleUpdate
		} else if key != nil {
			r.out = append(append(r.out, key...), ':')
			var name [16]byte
			child = memberRole(as, appendUnescaped(name[:0], key[1:len(key)-1]))
			if child != roleUpdates && child != roleValues && child != roleMeta {
				child = roleData
			}
		}
		kept := r.copy(value, child)
		if changed := len(r.changes) < changes; changed && !kept {
			r.out = r.out[:mark]
			if key != nil && r.hasKey(part, value.start(), child, as) {
				// Dropping the list would bring an earlier one with the same key back to life.
				r.out = append(append(append(r.out, ','), key...), ":[]"...)
			}
		}
		if left = left || kept; child == roleUpdates {
			left = kept
		}
	}
	r.out = append(r.out, r.text[part.end()-1])
	return left
}

// hasKey reports whether an object has a member with the given role that ends before an offset.
func (r *rewriter) hasKey(object span, before int, member, parent role) bool {
	for key, value := range children(r.text, object) {
		var name [16]byte
		if value.end() < before && memberRole(parent, appendUnescaped(name[:0], key[1:len(key)-1])) == member {
			return true
		}
	}
	return false
}

func (r *rewriter) changeEntry(entry span) bool {
	c := r.changes[0]
	r.changes = r.changes[1:]
	if c.value == 0 {
		r.out = append(append(r.out, r.text[entry.start():entry.end()-1]...), `,"value":`...)
		r.out = append(append(r.out, c.json...), '}')
	} else {
		r.out = append(append(r.out, r.text[entry.start():c.value.start()]...), c.json...)
		r.out = append(r.out, r.text[c.value.end():entry.end()]...)
	}
	return !c.drop
}

// children yields the quoted keys and values of an object, or nil and the elements of an array.
func children(text []byte, parent span) iter.Seq2[[]byte, span] {
	return func(yield func([]byte, span) bool) {
		for i := parent.start() + 1; i < parent.end()-1; {
			var key []byte
			if text[parent.start()] == '{' {
				key = text[i:skipString(text, i)]
				i += len(key) + 1
			}
			end := skipValue(text, i)
			if !yield(key, spanOf(i, end)) {
				return
			}
			i = end + 1
		}
	}
}

// skipValue returns the offset of the comma or bracket after the value at i.
func skipValue(text []byte, i int) int {
	for depth := 0; ; i++ {
		switch text[i] {
		case '"':
			i = skipString(text, i) - 1
		case '{', '[':
			depth++
		case '}', ']':
			if depth--; depth < 0 {
				return i
			}
		case ',':
			if depth == 0 {
				return i
			}
		}
	}
}
