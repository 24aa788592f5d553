package migrate

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// object is a JSON object whose members are taken out as they are converted,
// so that whatever is left at the end is known not to have been.
type object struct {
	*converter
	path    string
	members map[string]any
}

func (c *converter) parse(path string, text []byte) object {
	o := object{converter: c, path: path}
	err := json.Unmarshal(text, &o.members)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		o.fail("", "line %d is not valid JSON: %v", 1+bytes.Count(text[:syntax.Offset], []byte("\n")), err)
	} else if err != nil {
		o.fail("", "it is not a JSON object")
	} else if !utf8.Valid(text) {
		o.fail("", "it is not UTF-8; save it in that encoding")
	}
	return o
}

func (o object) at(key string) string { return strings.Trim(o.path+"."+key, ".") }

func (o object) fail(key, format string, args ...any) {
	o.errs = append(o.errs, errors.New(strings.TrimPrefix(o.at(key)+": "+fmt.Sprintf(format, args...), ": ")))
}

func (o object) note(key, text string) { o.Notes = append(o.Notes, o.at(key)+": "+text) }

func (o object) has(key string) bool { return o.members[key] != nil }

func (o object) keys() []string { return slices.Sorted(maps.Keys(o.members)) }

// take removes members that need no conversion.
func (o object) take(keys ...string) {
	for _, key := range keys {
		delete(o.members, key)
	}
}

// drop removes members that have no counterpart, and notes those that were in use.
func (o object) drop(why string, keys ...string) {
	for _, key := range keys {
		inner, isObject := o.members[key].(map[string]any)
		if o.has(key) && o.members[key] != false && (!isObject || len(inner) > 0) {
			o.note(key, why)
		}
		o.take(key)
	}
}

func (o object) dropRest() { o.drop("edgelinkd has no such setting", o.keys()...) }

func member[T any](o object, key string, otherwise T, kind string) T {
	defer o.take(key)
	value, ok := o.members[key].(T)
	if ok {
		return value
	} else if o.has(key) {
		o.fail(key, "is not %s", kind)
	}
	return otherwise
}

func (o object) text(key, otherwise string) string {
	return strings.TrimSpace(member(o, key, otherwise, "text"))
}

func (o object) flag(key string, otherwise bool) bool {
	return member(o, key, otherwise, "true or false")
}

// number also takes one in quotes, as a form may have saved it.
func (o object) number(key string, otherwise float64) float64 {
	if text, ok := o.members[key].(string); ok && json.Valid([]byte(text)) {
		if number, err := strconv.ParseFloat(text, 64); err == nil {
			o.members[key] = number
		}
	}
	return member(o, key, otherwise, "a number")
}

func (o object) milliseconds(key string, otherwise time.Duration) time.Duration {
	const year = 365 * 24 * 3600e3
	ms := o.number(key, float64(otherwise.Milliseconds()))
	if ms < 0 || ms > year {
		o.fail(key, "is not a time in milliseconds")
		return otherwise
	}
	return time.Duration(ms) * time.Millisecond
}

// scalar returns a member that may be of several types as text, in lower case.
func (o object) scalar(key, otherwise string) string {
	defer o.take(key)
	if !o.has(key) {
		return otherwise
	}
	return strings.ToLower(strings.TrimSpace(fmt.Sprint(o.members[key])))
}

func (o object) object(key string) object {
	return object{converter: o.converter, path: o.at(key), members: member[map[string]any](o, key, nil, "an object")}
}

// each visits the elements of a list, giving each as the member of an object.
func (o object) each(key string, visit func(holder object, name string)) {
	for i, element := range member[[]any](o, key, nil, "a list") {
		name := fmt.Sprintf("%s[%d]", key, i)
		visit(object{converter: o.converter, path: o.path, members: map[string]any{name: element}}, name)
	}
}

func (o object) objects(key string) (list []object) {
	o.each(key, func(holder object, name string) { list = append(list, holder.object(name)) })
	return list
}

func (o object) texts(key string) (list []string) {
	o.each(key, func(holder object, name string) { list = append(list, holder.text(name, "")) })
	return list
}
