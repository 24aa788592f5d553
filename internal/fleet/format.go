package fleet

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"
)

const formatVersion = 1

// document is a whole file, or one entry of a bucket. It is JSON so that a file
// cut short is an error, and not a shorter list.
type document struct {
	Version int      `json:"version"`
	Vessels []Vessel `json:"vessels"`
}

// Encode writes the list, keys and all, with a line for each vessel.
func (l List) Encode() []byte {
	text := fmt.Appendf(nil, `{"version": %d, "vessels": [`, formatVersion)
	for i, v := range l.Sorted() {
		if i > 0 {
			text = append(text, ',')
		}
		line, _ := json.Marshal(v) // It holds only strings and times that were parsed or are near.
		text = append(append(text, "\n  "...), line...)
	}
	return append(text, "\n]}\n"...)
}

// Parse reads and checks a list. Its errors never quote a key.
func Parse(text []byte) (List, error) {
	var head struct {
		Version int `json:"version"`
	}
	if err := json.Unmarshal(text, &head); err != nil {
		return nil, explain(text, err)
	}
	if head.Version > formatVersion {
		return nil, fmt.Errorf("format %d is newer than this edgelinkd, which reads %d; upgrade it", head.Version, formatVersion)
	}
	var d document
	strict := json.NewDecoder(bytes.NewReader(text))
	strict.DisallowUnknownFields()
	if err := strict.Decode(&d); err != nil {
		return nil, explain(text, err)
	}
	if d.Version != formatVersion || d.Vessels == nil {
		return nil, fmt.Errorf(`not a list of vessels, which has "version": %d and "vessels"`, formatVersion)
	}
	list, contexts := make(List, len(d.Vessels)), make(map[string]string, len(d.Vessels))
	for _, v := range d.Vessels {
		if err := v.check(); err != nil {
			return nil, err
		}
		context := strings.ToLower(v.Context)
		if _, repeated := list[v.Name]; repeated {
			return nil, fmt.Errorf("%s is listed twice", v.Name)
		} else if other := contexts[context]; other != "" {
			return nil, fmt.Errorf("%s and %s have the same context", other, v.Name)
		}
		list[v.Name], contexts[context] = v, v.Name
	}
	return list, list.checkKeys()
}

// explain words a JSON error without the text that caused it.
func explain(text []byte, err error) error {
	line := func(offset int64) int {
		return 1 + bytes.Count(text[:min(max(offset-1, 0), int64(len(text)))], []byte("\n"))
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return errors.New("it is empty")
	} else if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("line %d: not valid JSON, or cut short; look for a missing or extra comma, quote or bracket", line(syntax.Offset))
	} else if kind, ok := errors.AsType[*json.UnmarshalTypeError](err); ok && kind.Field != "" {
		return fmt.Errorf("line %d: %s is the wrong kind of value", line(kind.Offset), kind.Field)
	} else if ok {
		return errors.New("not a list of vessels, which is a JSON object")
	} else if _, ok := errors.AsType[*time.ParseError](err); ok || strings.HasPrefix(err.Error(), "Time.") {
		return errors.New(`an "until" is not a time such as "2031-03-04T05:06:07Z"`)
	}
	return errors.New("it has an unknown field; the fields are version and vessels, and in each vessel name, context, key and oldKeys (key, until)")
}
