package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/thin"
)

const (
	aVessel = "version: 1\nvessels:\n  - input: http://boat:3000\n    key: {file: key}\n    links:\n      - to: shore\n"
	aShore  = "version: 1\nshores:\n  - listen: :4446\n    key: {env: KEY}\n    outputs:\n      - to: out\n"
)

func TestShorthandsAndUnitsLieOverTheDefaults(t *testing.T) {
	dir := t.TempDir()
	source, err := Parse(filepath.Join(dir, "c.yaml"), []byte(`
version: 1
state_dir: state
http: off
vessels:
  - input: "-"
    key: {file: keys/boat}
    interval: 1m30s
    select: cellular
    links:
      - shore.example.org
      - &costly
        to: 192.0.2.1
        lanes: alarm
        standby_probe: off
        budget: {monthly: 1.5 MB}
      - <<: *costly
        to: relinks://shore?ca=ca.pem
        standby_probe: 2d
`))
	require.NoError(t, err)
	want, costly := NewVessel(), NewLink("192.0.2.1")
	want.Input, want.Key.File, want.Interval, want.Select = "-", filepath.Join(dir, "keys", "boat"), 90*time.Second, thin.Rules{Preset: "cellular"}
	costly.Lanes, costly.StandbyProbe, costly.Budget.Monthly = []string{"alarm"}, 0, 1_500_000
	merged := costly
	merged.To, merged.StandbyProbe = source.Vessels[0].Links[2].To, 48*time.Hour
	want.Links = []Link{NewLink("shore.example.org"), costly, merged}
	require.Equal(t, Config{StateDir: filepath.Join(dir, "state"), HTTP: HTTP{Listen: "off"}, Vessels: []Vessel{want}}, source.Config)
	require.Contains(t, merged.To, filepath.Base(dir))
}

func TestEachFaultGivesItsLineAndRemedy(t *testing.T) {
	for _, c := range [][2]string{
		{"", "c.yaml: the file is empty"},
		{aVessel[11:], "c.yaml: version: start the file with `version: 1`"},
		{"version: 2\nnews: 1", "c.yaml:1: version: format 2 is newer"},
		{"version: 1", "nothing to run"},
		{"version: 1\nvessel: {}", `c.yaml:2: unknown key "vessel"; did you mean "vessels"?`},
		{aVessel + "    intervall: 1s", `c.yaml:7: vessels[0]: unknown key "intervall"; did you mean "interval"?`},
		{aVessel + "    key_file: k", `did you mean "key"?`},
		{aVessel + "    budget: {}", "check its indentation: the keys here are name, input"},
		{aVessel + "\tspool: 1GB", "c.yaml:7: this line is indented with a tab"},
		{aVessel + "    spool:\u00a01GB", "c.yaml:7: this line has a no-break"},
		{"```yaml\n" + aVessel, "c.yaml:1: this line is a Markdown fence"},
		{aVessel + "    spool: [1GB", "not valid YAML"},
		{aVessel + "    input: x", `c.yaml:7: vessels[0]: "input" is also given on line 3`},
		{aVessel + "    self:", "c.yaml:7: vessels[0].self has no value"},
		{aVessel + "---\n" + aShore, "c.yaml:7: a second document"},
		{aVessel + "    interval: 1000", "c.yaml:7: vessels[0].interval: \"1000\" is not a length of time"},
		{aVessel + "    interval: 2d", "2d is not between 1ms and 1d"},
		{aVessel + "    spool: 1,5GB", "is not a size"},
		{aVessel + "    name: ../up", "c.yaml:7: vessels[0].name: \"../up\" is not a name"},
		{aVessel + "    protocol: 3", "is not one of auto, lean, v3, v2, v1"},
		{aVessel + "    protocol: lean\n    plugin: {msgpack: yes}", "c.yaml:8: vessels[0].plugin.msgpack does nothing"},
		{aVessel + "    adaptive: {max: 9s}", "does nothing until it has `enabled: true`"},
		{aVessel + "    redundant: alarm", "needs two links"},
		{aVessel + "    select: {limits: [{path: a, refresh: 1m}]}", "c.yaml:7: vessels[0].select: limit 1"},
		{aVessel + "        max_datagram: 1500", "c.yaml:7: vessels[0].links[0].max_datagram: 1500 is not between 256 and 1400"},
		{aVessel + "        lanes: alarm, live", "needs brackets"},
		{aVessel + "        lanes: [live]", "c.yaml:5: vessels[0].links: none may carry alarms"},
		{aVessel + "        failover: {loss: 10}", "10% is 0.1"},
		{aVessel + "        budget: {monthly: 50}", "with its unit"},
		{aVessel + "        budget: {when_spent: nothing}", "does nothing without"},
		{aVessel + aVessel[20:], "c.yaml:7: vessels[1].name: another connection has this name"},
		{strings.Replace(aVessel, "3000", "3000?token=abc", 1), "c.yaml:3: vessels[0].input holds a token"},
		{strings.Replace(aVessel, "http://boat:3000", "relay://", 1), "nothing feeds this relay"},
		{aShore + "      - relay://up", `c.yaml:7: shores[0].outputs[1]: a relay needs a vessel named "up"`},
		{aShore + "      - ./out", "is given twice"},
		{aShore + "      -", `shores[0].outputs[1].to is required`},
		{aShore + "        replay_history: true", "c.yaml:7: shores[0].outputs[0].replay_history does nothing"},
		{aShore + "http: 8080", "is neither HOST:PORT"},
		{"version: 1\nvessels: &a [{<<: *a}]", "needs keys"},
		{"version: 1\nhttp: &a {<<: *a}", "more than 50000 values"},
	} {
		_, err := Parse("c.yaml", []byte(c[0]))
		assert.ErrorContains(t, err, c[1], c[0])
	}
}

func TestAPastedSecretIsNeverEchoed(t *testing.T) {
	secrets := []string{
		"Kq7vN2xB9mT4wR6yH1cJ8dF3gL5pZ0sA", "my$boat!is%the^best(one)of~them1", strings.Repeat("a8f3", 16),
		"q83vEjRWeJq8/vEjRWeJq83vEjRWeJq8+vEjRWeJq80=", "eyJhbGciOiJIUzI1NiJ9.eyJpZCI6ImEifQ.c2ln",
	}
	for _, secret := range secrets {
		for _, form := range []string{"token: %s", "token: {file: %s}", "token: {env: '%s'}", "token: *%s", "token: {%s}", "%s: 1", "protocol: \"%s\"", "spool: %s", "%s"} {
			source, err := Parse("c.yaml", fmt.Appendf(nil, aVessel+"    "+form, secret))
			if err == nil {
				_, err = source.Vessels[0].Token.Read()
				err = source.Explain(At("vessels[0].token", err))
			}
			require.Error(t, err, form)
			assert.NotContains(t, err.Error(), secret[:16], form)
		}
	}
}

func TestUnits(t *testing.T) {
	for text, want := range map[string]Size{"10MB": 1e7, "1GiB": 1 << 30, "1.5 kb": 1500, "12": 12, "off": 0, "64KB": 64000} {
		var size Size
		require.NoError(t, size.Set(text))
		require.Equal(t, want, size, text)
	}
	for _, text := range []string{"", "10Mb", "10M", "-1", "1.000", "1e9", "99999999TB", "0.1B"} {
		require.Error(t, new(Size).Set(text), text)
	}
	for text, want := range map[string]time.Duration{"1d12h": 36 * time.Hour, "5 min": 5 * time.Minute, "0.5s": time.Second / 2, "never": 0} {
		d, err := ParseDuration(text)
		require.NoError(t, err)
		require.Equal(t, want, d, text)
	}
	for _, text := range []string{"", "5", "-1s", "1d5", "1w", "999999d"} {
		_, err := ParseDuration(text)
		require.Error(t, err, text)
	}
}

func TestTheSettingsShownInANewPairAreValid(t *testing.T) {
	vessel, shore := Pair{To: "[::1]:4446", Listen: ":4446", Input: "http://localhost:3000", Output: `C:\a "b"`, KeyFile: "key"}.Files()
	for _, text := range [][]byte{vessel, shore} {
		plain, err := Parse("c.yaml", text)
		require.NoError(t, err)
		header, body, _ := strings.Cut(string(text), "version")
		full, err := Parse("c.yaml", []byte(header+"version"+regexp.MustCompile(`(?m)^( *)# `).ReplaceAllString(body, "$1")))
		require.NoError(t, err)
		require.NotEqual(t, plain.Config, full.Config)
	}
}

func TestAPinnedSecretOutlivesItsFileAndShowsAChange(t *testing.T) {
	path := filepath.Join(t.TempDir(), "token")
	pinned := func(text string) Config {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		c := Config{Shores: []Shore{{Key: Key{Secret: Secret{File: path}}}}}
		c.PinSecrets()
		return c
	}
	first := pinned("sesame")
	require.True(t, reflect.DeepEqual(first, pinned("\uFEFFsesame\r\n")))
	require.False(t, reflect.DeepEqual(first, pinned("barley")))
	text, err := first.Shores[0].Key.Read()
	require.NoError(t, err)
	require.Equal(t, "sesame", text)
	require.NotContains(t, fmt.Sprintf("%+v %#v", first, first), "sesame")
}

// eachKey visits every key of the file that holds a value, with a place for that value.
func eachKey(value reflect.Value, path string, visit func(path string, value reflect.Value)) {
	switch value.Kind() {
	case reflect.Struct:
		for _, f := range fieldsOf(value) {
			eachKey(f.value, join(path, f.key), visit)
		}
	case reflect.Slice, reflect.Map, reflect.Pointer:
		eachKey(defaultOf(value.Type().Elem()), path, visit)
	default:
		visit(path, value)
	}
}

func TestEveryKeyCanBeReadAndIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	require.NoError(t, err)
	// Each of these has one section, which lists its keys without what comes before.
	sections := regexp.MustCompile(`^.*\b(select\.limits(\.fields)?|select|links|outputs|bluetooth|token|key|vessels|shores)\.`)
	bluetooth, err := os.ReadFile("../../docs/bluetooth.md")
	require.NoError(t, err)
	eachKey(reflect.ValueOf(new(document)).Elem(), "", func(path string, value reflect.Value) {
		require.NotPanics(t, func() { _ = setScalar(value, "0") }, path)
		page := manual
		if strings.Contains(path, "bluetooth.") {
			page = bluetooth
		}
		row := regexp.MustCompile(`(?m)^\|[^|]*` + "`" + regexp.QuoteMeta(sections.ReplaceAllString(path, "")) + "`")
		assert.True(t, row.Match(page), "%s has no row in the manual", path)
	})
}

func TestTheManualsExamplesAreValid(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	require.NoError(t, err)
	examples := regexp.MustCompile("(?s)```yaml\n(version:.*?)```").FindAllSubmatch(manual, -1)
	require.NotEmpty(t, examples)
	for _, example := range examples {
		_, err := Parse("c.yaml", example[1])
		require.NoError(t, err)
	}
}

func FuzzParse(f *testing.F) {
	vessel, shore := Pair{To: "a", Listen: ":1", Input: "-", Output: "-", KeyFile: "key"}.Files()
	for _, seed := range []string{string(vessel), string(shore), aShore + "    journal: 1.5GB", aVessel + "    select: &s {limits: [{path: a, fields: {b: {deadband: 0}}}]}\n    adaptive: on"} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		source, err := Parse("/c.yaml", text)
		if err != nil {
			require.True(t, strings.HasPrefix(err.Error(), "/c.yaml"), err)
			return
		}
		written, err := Marshal(source.Config)
		require.NoError(t, err)
		again, err := Parse("/c.yaml", written)
		require.NoError(t, err, "%s", written)
		require.Equal(t, source.Config, again.Config, "%s", written)
	})
}
