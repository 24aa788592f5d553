package thin

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
)

func fromYAML(t *testing.T, text string) (rules Rules) {
	require.NoError(t, yaml.Unmarshal([]byte(text), &rules))
	return rules
}

func TestBadRulesNameTheirCause(t *testing.T) {
	for text, cause := range map[string]string{
		`preset: moon`:                                                `unknown preset "moon": choose from cellular`,
		`contexts: {allow: [Self]}`:                                   `contexts.allow: "Self" matches no context`,
		`paths: {deny: ["a, b"]}`:                                     `paths.deny: "a, b" must be one pattern`,
		`sentences: {deny: [gsv]}`:                                    `capitals`,
		`limits: [{interval: 1s}]`:                                    `limit 1 (path ""): needs a path`,
		`limits: [{path: "notifications.*"}]`:                         `never thinned`,
		`limits: [{path: a, interval: -1s}]`:                          `interval -1s`,
		`limits: [{path: a, refresh: 1s}]`:                            `without a deadband`,
		`limits: [{path: a, deadband: .nan}]`:                         `deadband NaN`,
		`limits: [{path: a, context: me}]`:                            `matches no context`,
		`limits: [{path: a, fields: {x: {}}}]`:                        `field "x" needs`,
		`limits: [{path: a, fields: {x: {decimals: 16}}}]`:            `field "x": decimals 16`,
		`limits: [{path: "a.*"}, {path: a.b}]`:                        `limit 2 (path "a.b"): never applies`,
		`limits: [{path: a, deadband: 1, interval: 9s, refresh: 1s}]`: `refresh 1s`,
	} {
		assert.ErrorContains(t, fromYAML(t, text).Validate(), cause)
	}
}

func TestPatterns(t *testing.T) {
	for pattern, want := range map[string]bool{
		"a.b.a": true, "*": true, "a*": true, "*a": true, "a*b*a": true, "**.b.**": true,
		"": false, "a": false, "a.b.a*a": false, "*b": false, "a*b*b*": false,
	} {
		assert.Equal(t, want, match(pattern, []byte("a.b.a")), pattern)
	}
}

func TestPresetsAreValidAndKeepSmallQuantities(t *testing.T) {
	for _, name := range PresetNames() {
		rules, err := Preset(name)
		require.NoError(t, err)
		_, put := feed(t, rules)
		assert.Len(t, put(0, `navigation.position={"latitude":60.123456789}`), 1, name)
		assert.Empty(t, put(1, `navigation.position={"latitude":61}`), name)
		if name != "tracker" {
			assert.Equal(t, []string{"propulsion.a.fuel.rate=0.00000123"}, put(0, "propulsion.a.fuel.rate=0.00000123"))
		}
	}
}

func TestOwnRulesAddToAPreset(t *testing.T) {
	f, put := feed(t, fromYAML(t, `
preset: tracker
paths: {allow: ["tanks.*"]}
limits: [{path: navigation.position, interval: 5s}]`))
	assert.Equal(t, []string{"tanks.a=1", "navigation.position=1"}, put(0, "tanks.a=1", "navigation.position=1", "navigation.log=1"))
	assert.Equal(t, []string{"navigation.position=2"}, put(5, "tanks.a=2", "navigation.position=2"))
	assert.Equal(t, start.Add(10*time.Minute), f.Deadline())

	fresh := f.Fresh().Apply(at(6), nil, item(t, own, "gps", 6, "tanks.a=3", "navigation.log=1"))
	assert.Equal(t, []string{"tanks.a=3"}, entries(fresh))
}
