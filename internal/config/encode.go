package config

import (
	"bytes"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"time"

	"go.yaml.in/yaml/v3"
)

// Marshal writes a file that Load reads as c, leaving out what is at its default.
func Marshal(c Config) ([]byte, error) {
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(encode(reflect.ValueOf(document{Version, c}), reflect.ValueOf(document{}))); err != nil {
		return nil, err
	}
	err := encoder.Close()
	return text.Bytes(), err
}

func encode(value, standard reflect.Value) *yaml.Node {
	node := &yaml.Node{Kind: yaml.MappingNode}
	switch value.Kind() {
	case reflect.Pointer:
		return encode(value.Elem(), defaultOf(value.Type().Elem()))
	case reflect.Struct:
		defaults := fieldsOf(standard)
		for i, f := range fieldsOf(value) {
			if !reflect.DeepEqual(f.value.Interface(), defaults[i].value.Interface()) {
				node.Content = append(node.Content, textNode(f.key), encode(f.value, defaults[i].value))
			}
		}
		if len(node.Content) == 2 && node.Content[0].Value == shorthandKey(value.Type()) {
			return node.Content[1]
		}
	case reflect.Map:
		keys := map[string]reflect.Value{}
		for key, element := range value.Seq2() {
			keys[key.String()] = element
		}
		for _, key := range slices.Sorted(maps.Keys(keys)) {
			node.Content = append(node.Content, textNode(key), encode(keys[key], defaultOf(value.Type().Elem())))
		}
	case reflect.Slice:
		node.Kind = yaml.SequenceNode
		for i := range value.Len() {
			node.Content = append(node.Content, encode(value.Index(i), defaultOf(value.Type().Elem())))
		}
	case reflect.String:
		return textNode(value.String())
	default:
		node.Kind, node.Value = yaml.ScalarNode, fmt.Sprint(value.Interface())
		switch v := value.Interface().(type) {
		case time.Duration:
			node.Value = formatDuration(v)
		case float64:
			node.Value = strconv.FormatFloat(v, 'f', -1, 64)
		}
	}
	return node
}

func textNode(text string) *yaml.Node {
	node := new(yaml.Node)
	node.SetString(text)
	return node
}
