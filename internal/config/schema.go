package config

import (
	"cmp"
	"reflect"
	"strings"
)

// The file's keys are the structs' yaml tags, so a new field needs no code here.
// A string tagged `config:"path"` is relative to the file, unless it is a URL or "-".

// field is a key of a struct, perhaps of one that is inline.
type field struct {
	key    string
	value  reflect.Value
	isPath bool
}

func fieldsOf(parent reflect.Value) (fields []field) {
	for i := range parent.NumField() {
		tag := parent.Type().Field(i).Tag
		switch key, options, _ := strings.Cut(tag.Get("yaml"), ","); {
		case options == "inline":
			fields = append(fields, fieldsOf(parent.Field(i))...)
		case key != "" && key != "-":
			fields = append(fields, field{key: key, value: parent.Field(i), isPath: tag.Get("config") == "path"})
		}
	}
	return fields
}

// defaultOf returns what a list's new element starts as.
func defaultOf(t reflect.Type) reflect.Value {
	value := reflect.New(t)
	switch element := value.Interface().(type) {
	case *Vessel:
		*element = NewVessel()
	case *Link:
		*element = NewLink("")
	case *Shore:
		*element = NewShore()
	}
	return value.Elem()
}

// shorthandKey is the key that a bare value stands for in a struct, if any.
func shorthandKey(t reflect.Type) string {
	return map[string]string{"Link": "to", "Output": "to", "Rules": "preset", "HTTP": "listen", "Adaptive": "enabled", "Bluetooth": "enabled"}[t.Name()]
}

// walk visits every struct within a value, outermost first.
func walk(value reflect.Value, visit func(reflect.Value)) {
	switch value.Kind() {
	case reflect.Struct:
		visit(value)
		for i := range value.NumField() {
			if value.Type().Field(i).IsExported() {
				walk(value.Field(i), visit)
			}
		}
	case reflect.Slice:
		for i := range value.Len() {
			walk(value.Index(i), visit)
		}
	case reflect.Pointer:
		if !value.IsNil() {
			walk(value.Elem(), visit)
		}
	}
}

func join(path, key string) string {
	if path == "" || key == "" {
		return cmp.Or(path, key)
	}
	return path + "." + key
}
