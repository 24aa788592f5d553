package web

import (
	"bytes"
	"encoding/json"
	"flag"
	"net/http"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
)

var update = flag.Bool("update", false, "write openapi.yaml from the routes")

type object = map[string]any

func TestTheOpenAPIDocumentMatchesTheRoutes(t *testing.T) {
	var text bytes.Buffer
	text.WriteString("# Written from the routes and their types by: go test ./internal/web -run OpenAPIDocument -update\n")
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	require.NoError(t, encoder.Encode(describeAPI(t)))
	if *update {
		require.NoError(t, os.WriteFile("openapi.yaml", text.Bytes(), 0o644))
		return
	}
	assert.Equal(t, text.String(), strings.ReplaceAll(string(openAPI), "\r\n", "\n"), "run: go test ./internal/web -run OpenAPIDocument -update")
	assert.NoError(t, document().Validate(t.Context()))
}

// The rig checks each reply against the document; this makes sure that it sees every route's.
func TestEveryRouteRepliesAsDescribed(t *testing.T) {
	bodies := map[string]string{
		connectionAPI + "/alerts/{metric}": `{"warning":1}`, connectionAPI + "/interval": `{"intervalMs":500}`, connectionAPI + "/forced-link": `{"link":"satellite"}`,
		plugin + "/monitoring/alerts": `{"metric":"rtt","warning":1}`, plugin + "/delta-timer": `{"value":500}`,
	}
	inVirtualTime(t, func(r *rig) {
		r.AddActor(runtime.Node{Path: "/shore:office/journal", Restarts: 1, LastPanic: "oops"})
		r.Hear("plugin").Update(func(v *status.Remote) { v.Telemetry, v.Sources = map[string]float64{"rtt": 90}, []byte(`{"n2k":{}}`) })
		for _, wait := range []time.Duration{0, time.Minute} {
			r.sail(wait)
			for _, route := range routes() {
				body, codes := "", []int{}
				if route.body != nil {
					body = bodies[route.path]
				}
				for _, id := range []string{"sea-breeze", "office"} {
					path := strings.NewReplacer("{id}", id, "{metric}", "rtt").Replace(route.path)
					codes = append(codes, r.do(route.method, path+"?name=plugin", body).Code)
				}
				assert.Contains(t, codes, http.StatusOK, "%s %s", route.method, route.path)
			}
		}
		assert.Equal(t, 4*len(routes()), r.checked)
	})
}

var parameters = map[string]struct {
	description string
	schema      object
}{
	"id":       {"A connection's id, as the status gives it.", object{"type": "string"}},
	"metric":   {"The figure.", oneOf("rtt", "jitter", "packetLoss", "retransmitRate", "queueDepth")},
	"name":     {"The vessel's name, as the list gives it.", object{"type": "string"}},
	"q":        {"Text to look for, in either case.", object{"type": "string"}},
	"state":    {"Only connections of this health.", oneOf("ok", "degraded", "unknown", "failing")},
	"span":     {"How far back. The first is the default.", oneOf("5m", "1h", "24h")},
	"show":     {"Which actors. The first is the default.", oneOf("all", "restarted")},
	"presence": {"Which vessels. The first is the default.", oneOf("all", "online", "offline")},
	"sort":     {"By name, longest silent first, or most bytes first.", oneOf("name", "silence", "bytes")},
	"after":    {"Only points with a higher number. If none has this number yet, all of them.", object{"type": "integer", "minimum": 0}},
	"offset":   {"Items to skip.", object{"type": "integer", "minimum": 0}},
	"page":     {"Which page, counting from 1.", object{"type": "integer", "minimum": 1}},
	"limit":    {"Most items to return.", object{"type": "integer", "minimum": 1, "maximum": maxPage}},
}

func oneOf(words ...string) object { return object{"type": "string", "enum": words} }

func describeAPI(t *testing.T) object {
	types, paths := schemas{}, map[string]object{}
	content := func(description string, of reflect.Type) object {
		if of == nil {
			return object{"description": description, "content": object{"text/plain": object{"schema": object{"type": "string"}}}}
		}
		return object{"description": description, "content": object{"application/json": object{"schema": types.of(of)}}}
	}
	for _, r := range routes() {
		responses := object{"200": content("Success", r.reply), "default": object{"$ref": "#/components/responses/Failure"}}
		operation := object{"summary": r.summary, "responses": responses, "tags": []string{"edgelinkd"}}
		if strings.HasPrefix(r.path, plugin) {
			operation["tags"] = []string{"plugin"}
		}
		if r.reply == reflect.TypeFor[verdict]() {
			responses["503"] = content("Not so", r.reply)
		}
		if r.open {
			operation["security"] = []object{}
		}
		if r.body != nil {
			body := content("At most 4 KiB", r.body)
			body["required"], operation["requestBody"] = true, body
		}
		var list []object
		for _, name := range append(regexp.MustCompile(`{\w+}`).FindAllString(r.path, -1), r.query...) {
			bare := strings.Trim(name, "{}")
			require.Contains(t, parameters, bare)
			p := object{"name": bare, "in": "query", "description": parameters[bare].description, "schema": parameters[bare].schema}
			if bare != name {
				p["in"], p["required"] = "path", true
			}
			list = append(list, p)
			operation["parameters"] = list
		}
		if paths[r.path] == nil {
			paths[r.path] = object{}
		}
		paths[r.path][strings.ToLower(r.method)] = operation
	}
	return object{
		"openapi": "3.0.3",
		"info": object{"title": "edgelinkd", "version": "1", "description": "An unknown figure is null or absent. " +
			"Sizes are bytes, loss and shares are ratios, and a time's unit is in its name, or else milliseconds. Later versions may add fields to replies."},
		"security": []object{{"token": []string{}}, {}},
		"paths":    paths,
		"components": object{
			"schemas": types, "responses": object{"Failure": content("Why the request failed", reflect.TypeFor[failure]())},
			"securitySchemes": object{"token": object{"type": "http", "scheme": "bearer"}},
		},
	}
}

// schemas collects the named types that a document refers to.
type schemas map[string]object

func (s schemas) of(t reflect.Type) object {
	switch t {
	case reflect.TypeFor[time.Time]():
		return object{"type": "string", "format": "date-time"}
	case reflect.TypeFor[json.RawMessage]():
		return object{"description": "Any JSON"}
	case reflect.TypeFor[Health]():
		return oneOf(string(OK), string(Degraded), string(Unknown), string(Failing))
	case reflect.TypeFor[status.LinkState]():
		return oneOf(string(status.LinkUnknown), string(status.LinkUp), string(status.LinkDegraded), string(status.LinkStalled), string(status.LinkDown))
	case reflect.TypeFor[pluginInstances]():
		return object{"oneOf": []object{s.of(reflect.TypeFor[[]pluginInstance]()), s.of(reflect.TypeFor[pluginInstancePage]())}}
	}
	switch t.Kind() {
	case reflect.Pointer:
		schema := s.of(t.Elem())
		if schema["$ref"] != nil {
			schema = object{"allOf": []object{schema}}
		}
		schema["nullable"] = true
		return schema
	case reflect.Slice, reflect.Array:
		return object{"type": "array", "items": s.of(t.Elem())}
	case reflect.Map:
		return object{"type": "object", "additionalProperties": s.of(t.Elem())}
	case reflect.Struct:
		name := strings.ToUpper(t.Name()[:1]) + t.Name()[1:]
		s[name] = s.ofStruct(t)
		return object{"$ref": "#/components/schemas/" + name}
	case reflect.String:
		return object{"type": "string"}
	case reflect.Bool:
		return object{"type": "boolean"}
	case reflect.Float64:
		return object{"type": "number"}
	}
	return object{"type": "integer"}
}

func (s schemas) ofStruct(t reflect.Type) object {
	schema, properties := object{"type": "object"}, object{}
	var required []string
	for _, field := range reflect.VisibleFields(t) {
		name, options, _ := strings.Cut(field.Tag.Get("json"), ",")
		if name == "" || name == "-" {
			continue
		}
		if properties[name] = s.of(field.Type); options == "" {
			required = append(required, name)
			schema["required"] = slices.Sorted(slices.Values(required))
		}
	}
	schema["properties"] = properties
	return schema
}
