package config

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/agnivade/levenshtein"
	"go.yaml.in/yaml/v3"
)

// maxNodes is far above any real file, and stops aliases from multiplying or circling for ever.
const maxNodes = 50_000

// decoder lays YAML over defaults. The library's own decoder would quote values
// in its errors, and knows neither our units nor where each field was written.
type decoder struct {
	// resolve makes a path in the file usable from the working folder.
	resolve func(string) string
	lines   map[string]int
	errs    []error
	nodes   int
}

func (d *decoder) fail(path string, node *yaml.Node, format string, args ...any) {
	d.errs = append(d.errs, &FieldError{Path: path, Err: fmt.Errorf(format, args...), line: node.Line})
}

// follow returns the node that an alias stands for, or nil once the file has proved too large.
func (d *decoder) follow(node *yaml.Node) *yaml.Node {
	if d.nodes++; d.nodes == maxNodes {
		d.fail("", node, "the file has more than %d values, counting each use of an alias", maxNodes)
	}
	if d.nodes >= maxNodes {
		return nil
	}
	return cmp.Or(node.Alias, node)
}

func (d *decoder) decode(node *yaml.Node, into reflect.Value, path string) {
	if node = d.follow(node); node == nil {
		return
	}
	switch kind := into.Kind(); {
	case node.ShortTag() == "!!null":
		// A heading whose keys are all commented out is harmless.
		if kind != reflect.Struct && kind != reflect.Map && (kind != reflect.Slice || into.Len() > 0) {
			d.fail(path, node, "has no value; give it one, or remove the line")
		}
	case kind == reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		d.decode(node, into.Elem(), path)
	case kind == reflect.Struct:
		d.decodeStruct(node, into, path)
	case kind == reflect.Slice:
		d.decodeList(node, into, path)
	case kind == reflect.Map:
		into.Set(reflect.MakeMap(into.Type()))
		d.eachPair(node, path, func(key, value *yaml.Node) {
			element := defaultOf(into.Type().Elem())
			d.decode(value, element, join(path, key.Value))
			into.SetMapIndex(reflect.ValueOf(key.Value), element)
		})
	case node.Kind != yaml.ScalarNode:
		d.fail(path, node, "takes one value, not a list or keys; put it in quotes if it starts with [ or {")
	default:
		if err := setScalar(into, strings.TrimSpace(node.Value)); err != nil {
			d.fail(path, node, "%w", err)
		}
	}
}

// decodeList takes a lone element for a list of one.
func (d *decoder) decodeList(node *yaml.Node, into reflect.Value, path string) {
	items := []*yaml.Node{node}
	if node.Kind == yaml.SequenceNode {
		items = node.Content
	}
	into.SetZero()
	for i, item := range items {
		element, itemPath := defaultOf(into.Type().Elem()), fmt.Sprintf("%s[%d]", path, i)
		d.lines[itemPath] = item.Line
		d.decode(item, element, itemPath)
		into.Set(reflect.Append(into, element))
	}
}

func (d *decoder) decodeStruct(node *yaml.Node, into reflect.Value, path string) {
	fields := fieldsOf(into)
	if key := shorthandKey(into.Type()); node.Kind == yaml.ScalarNode && key != "" {
		node = &yaml.Node{Kind: yaml.MappingNode, Content: []*yaml.Node{{Kind: yaml.ScalarNode, Value: key, Line: node.Line}, node}}
	}
	if t := into.Type(); node.Kind != yaml.MappingNode && (t == reflect.TypeFor[Key]() || t == reflect.TypeFor[Secret]()) {
		d.fail(path, node, "says where a secret is kept, and never holds it; write {file: PATH} or {env: NAME}")
		return
	}
	d.eachPair(node, path, func(key, value *yaml.Node) {
		at := slices.IndexFunc(fields, func(f field) bool { return f.key == key.Value })
		if at < 0 {
			d.fail(path, key, "%w", unknownKey(key.Value, fields))
			return
		}
		d.decode(value, fields[at].value, join(path, key.Value))
		if f := fields[at]; f.isPath {
			f.value.SetString(d.resolve(f.value.String()))
		}
	})
	hasSwitch := slices.ContainsFunc(fields, func(f field) bool { return f.key == "enabled" })
	if hasSwitch && len(node.Content) > 0 && d.lines[join(path, "enabled")] == 0 {
		d.fail(path, node, "does nothing until it has `enabled: true`")
	}
}

// eachPair visits a mapping's own keys, and then those merged in with << that it does not override.
func (d *decoder) eachPair(node *yaml.Node, path string, visit func(key, value *yaml.Node)) {
	seen := map[string]bool{}
	for queue := []*yaml.Node{node}; len(queue) > 0; queue = queue[1:] {
		mapping, own := d.follow(queue[0]), map[string]int{}
		if mapping == nil {
			return
		} else if mapping.Kind != yaml.MappingNode {
			d.fail(path, mapping, "needs keys, each on a line of its own as `key: value`; check the indentation, and the space after each colon")
			return
		}
		for pair := range slices.Chunk(mapping.Content, 2) {
			switch key, value := pair[0], pair[1]; {
			case d.follow(key) == nil:
				return
			case key.ShortTag() == "!!merge" && value.Kind == yaml.SequenceNode:
				queue = append(queue, value.Content...)
			case key.ShortTag() == "!!merge":
				queue = append(queue, value)
			case own[key.Value] != 0:
				d.fail(path, key, "%q is also given on line %d; keep one, or start a new entry of a list with a dash", key.Value, own[key.Value])
			case !seen[key.Value]:
				seen[key.Value], own[key.Value], d.lines[join(path, key.Value)] = true, key.Line, key.Line
				visit(key, value)
			}
		}
	}
}

func unknownKey(key string, fields []field) error {
	keys := make([]string, len(fields))
	for i, f := range fields {
		keys[i] = f.key
	}
	if near := nearest(key, keys); near != "" {
		return fmt.Errorf("unknown key %q; did you mean %q?", key, near)
	}
	return fmt.Errorf("unknown key %q; check its indentation: the keys here are %s", key, strings.Join(keys, ", "))
}

// nearest returns the choice that a word may be a slip for, or "".
func nearest(word string, choices []string) (best string) {
	const longestWord = 40
	word = strings.ToLower(word)
	least := len(word)/3 + 2
	for _, choice := range choices {
		distance := levenshtein.ComputeDistance(word[:min(len(word), longestWord)], choice)
		if len(word) >= 3 && (strings.HasPrefix(word, choice+"_") || strings.HasPrefix(choice, word)) {
			distance = min(distance, 2)
		}
		if distance < least && distance < len(choice) && len(word) < longestWord {
			best, least = choice, distance
		}
	}
	return best
}

func setScalar(into reflect.Value, text string) (err error) {
	switch value := into.Addr().Interface().(type) {
	case *Size:
		return value.Set(text)
	case *time.Duration:
		*value, err = ParseDuration(text)
		return err
	case *string:
		if *value = text; strings.IndexAny(text, "“”‘’") == 0 {
			return errors.New(`has curly quotes; type straight ones (") or none`)
		}
	case *bool:
		on := slices.Contains([]string{"true", "yes", "on"}, strings.ToLower(text))
		if *value = on; !on && !slices.Contains([]string{"false", "no", "off"}, strings.ToLower(text)) {
			return fmt.Errorf("%q is neither true nor false", text)
		}
	case *int:
		if *value, err = strconv.Atoi(text); err != nil {
			return fmt.Errorf("%q is not a whole number; write only digits", text)
		}
	case *float64:
		if *value, err = strconv.ParseFloat(text, 64); err != nil || math.IsNaN(*value) || math.IsInf(*value, 0) {
			return fmt.Errorf("%q is not a number; write one such as 0.25, with a point and no unit", text)
		}
	default:
		panic(fmt.Sprintf("config: no way to read a %s", into.Type())) // A test sets every key.
	}
	return nil
}
