package migrate

import (
	"io/fs"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/config"
)

const (
	server = "http://localhost:3000"
	key    = "Kq7vN2xB9mT4wR6yH1cJ8dF3gL5pZ0sA"
)

func files(contents map[string]string) func(string) ([]byte, error) {
	return func(name string) ([]byte, error) {
		if text, found := contents[name]; found {
			return []byte(text), nil
		}
		return nil, fs.ErrNotExist
	}
}

func subjects(notes []string) (list []string) {
	for _, note := range notes {
		subject, _, _ := strings.Cut(note, ": ")
		list = append(list, subject)
	}
	return list
}

func TestAListOfConnectionsIsConvertedWithItsClientsFiles(t *testing.T) {
	result, err := Import("testdata/signalk-edge-link.json", server)
	require.NoError(t, err)
	require.YAMLEq(t, `
version: 1
http: {token: {file: dashboard.token}}
vessels:
  - name: shore-link
    input: http://localhost:3000
    key: {file: shore-link.key}
    plugin: {msgpack: true}
    interval: 2s
    adaptive: {enabled: true, min: 100ms, max: 8s}
    select:
      contexts: {allow: [self]}
      paths: {allow: [navigation.*, environment.*], deny: [sensors.*]}
      sentences: {deny: [GSV]}
      limits:
        - {path: environment.wind.speedTrue, interval: 5s, deadband: 0.2, decimals: 1}
        - {path: navigation.position, fields: {latitude: {decimals: 5}}}
    links:
      - {to: "shore.example.org:4446", source: 192.0.2.7, failover: {rtt: 900ms, loss: 0.2}}
      - {to: "[2001:db8::1]:4447", failover: {rtt: 900ms, loss: 0.2}}
shores:
  - name: shore-link-1
    listen: [":4500"]
    key: {file: shore-link-1.key, stretch: true}
    accept: [lean, v2]
    request_full_status: true
    outputs: ["http://localhost:3000"]
`, string(result.YAML))
	require.Equal(t, []Secret{{"dashboard.token", "open-sesame"}, {"shore-link.key", key}, {"shore-link-1.key", "Zr4tW8nC2vX6bM1kQ9hD5jF3sG7pL0yE"}}, result.Secrets)
	require.ElementsMatch(t, []string{
		"instances/shore-link/subscription.json.subscribe[0].period", "instances/shore-link/sentence_filter.json.excludedSentences",
		"shore-link.pathThrottle", "shore-link.reliability", "shore-link.useValueDedup", "shore-link.colour",
	}, subjects(result.Notes))
}

func TestTheOlderFormIsOneConnectionWithItsFilesHigherUp(t *testing.T) {
	result, err := convert([]byte(`{"configuration":{"serverType":false,"udpAddress":"192.0.2.1","secretKey":"`+key+`"}}`),
		server, files(map[string]string{"delta_timer.json": `{"deltaTimer":250}`}))
	require.NoError(t, err)
	require.YAMLEq(t, `{version: 1, vessels: [{name: default, input: "http://localhost:3000", key: {file: default.key}, protocol: v1, interval: 250ms, links: ["192.0.2.1:4446"]}]}`, string(result.YAML))
}

func TestWhatCannotBeUnderstoodIsRefusedByName(t *testing.T) {
	for text, want := range map[string]string{
		"{\n\"enabled\": true,\n}": "line 3 is not valid JSON",
		`[]`:                       "not a JSON object",
		`{"configuration":{}}`:     "it has no connections",
		`{"secretKey":"short"}`:    "default.secretKey: ",

		`{"secretKey":"` + key + `","udpPort":"4,446"}`:     "default.udpPort: is not a number",
		`{"secretKey":"` + key + `","protocolVersion":4}`:   "default.protocolVersion: is not 1, 2, 3",
		`{"secretKey":"` + key + `","serverType":"relay"}`:  "default.serverType: is neither",
		`{"secretKey":"` + key + `","useMsgpack":"always"}`: "default.useMsgpack: is not true or false",
	} {
		_, err := convert([]byte(text), server, files(nil))
		require.ErrorContains(t, err, want)
	}
}

func FuzzConvert(f *testing.F) {
	sample, err := os.ReadFile("testdata/signalk-edge-link.json")
	require.NoError(f, err)
	f.Add(sample, `{"context":"*","subscribe":[{"path":"a"}],"deltaTimer":100,"excludedSentences":["GSV"]}`)
	f.Fuzz(func(t *testing.T, text []byte, client string) {
		result, err := convert(text, server, func(string) ([]byte, error) { return []byte(client), nil })
		if err == nil {
			_, err = config.Parse("c.yaml", result.YAML)
			require.NoError(t, err, "%s", result.YAML)
		}
	})
}
