//go:build unix

package daemon

import (
	"net"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/signalk/fakeserver"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

// peer is a UDP port that echoes only what it likes.
func (s *site) peer(echoes func([]byte) bool) string {
	socket, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(s, err)
	s.Cleanup(func() { socket.Close() })
	go func() {
		for buffer := make([]byte, 2000); ; {
			n, from, err := socket.ReadFrom(buffer)
			if err != nil {
				return
			} else if echoes(buffer[:n]) {
				_, _ = socket.WriteTo(buffer[:n], from)
			}
		}
	}()
	return socket.LocalAddr().String()
}

// requireFindings checks the verdict on each subject, and how its explanation begins.
func requireFindings(t *testing.T, report string, findings map[string]string) {
	t.Helper()
	for subject, want := range findings {
		verdict, cause, _ := strings.Cut(want, " ")
		require.Regexp(t, `(?m)^`+verdict+` .*\Q`+subject+`\E\n +`+cause, report)
	}
}

func TestDoctorTellsTheFaultsOfLinksApart(t *testing.T) {
	s := newSite(t)
	s.write("other", otherKey)
	tcp := "relink://" + live.FreeAddress(s)
	_, good := s.shore("--listen", tcp)
	_, wrongKey := s.shore("--key-file", "other", "--output", "out2")
	_, stretched := s.shore("--stretch-key", "--output", "out3")
	_, noLean := s.shore("--accept", "v3", "--output", "out4")
	plugin, silent, closed := s.peer(edgelink.IsProbe), s.peer(func([]byte) bool { return false }), live.FreeAddress(s)
	// A label this long is refused without asking a name server.
	nameless, unrouted := strings.Repeat("x", 70)+":4446", live.FreeAddress(s)
	s.write("vessel.yaml", `version: 1
vessels:
  - {name: a, input: "-", key: {file: key}, links: ["%s", "%s", "%s", "%s", "%s", "%s", "%s", "%s", {to: "%s", source: 192.0.2.77}]}
  - {name: b, input: key, key: {file: key}, protocol: lean, links: ["%s", "%[5]s"]}
`, good, tcp, wrongKey, stretched, plugin, silent, closed, nameless, unrouted, noLean)
	requireFindings(t, s.run(1, "doctor", "--config", "vessel.yaml"), map[string]string{
		"a: link to " + good:      "ok an edgelinkd with the same key",
		"a: link to " + tcp:       "ok an edgelinkd with the same key",
		"a: link to " + wrongKey:  "FAIL wrong key: an edgelinkd answered",
		"a: link to " + stretched: "FAIL wrong key: .* stretches",
		"a: link to " + plugin:    "ok plugin shore",
		"a: link to " + silent:    "FAIL no reply: check",
		"a: link to " + closed:    "FAIL no reply: .* nothing listens",
		"a: link to " + nameless:  "FAIL no DNS",
		"a: link to " + unrouted:  "FAIL no route",
		"b: link to " + noLean:    "FAIL wrong version: the shore is set",
		"b: link to " + plugin:    "FAIL wrong version: the shore is the Signal K plugin",
		"daemon":                  "note not running",
	})
}

func TestDoctorTellsTheFaultsOfServersApart(t *testing.T) {
	s := newSite(t)
	fake := fakeserver.Start(t, fakeserver.Settings{Secure: true, Tokens: map[string]string{"reader": "readonly", "writer": "readwrite"}})
	server := httptest.NewServer(fake)
	defer server.Close()
	for token, want := range map[string]string{"writer": "ok .* takes writes", "reader": "FAIL no access: .*may only read", "stale": "FAIL bad token"} {
		s.write("token", "%s", token)
		away := "http://" + live.FreeAddress(s)
		report := s.run(1, "doctor", "shore", "--listen", live.FreeAddress(s), "--key-file", "key", "--token-file", "token", "--output", server.URL, "--output", away)
		requireFindings(t, report, map[string]string{server.URL: want, away: "FAIL unreachable"})
	}
	require.Empty(t, fake.Requests())
}

func TestDoctorDoesNotDisturbARunningLink(t *testing.T) {
	s := newSite(t)
	shore, address := s.shore()
	line := []string{"vessel", "--to", address, "--key-file", "key", "--input", "-", "--http", "off", "--interval", "10ms"}
	vessel := s.start(line...)
	vessel.say(1)
	s.requireAll("out", 1)
	requireFindings(t, s.run(0, append([]string{"doctor"}, line...)...), map[string]string{address: "ok an edgelinkd", "daemon": "ok running"})
	requireFindings(t, s.run(0, "doctor", "--listen", address, "--key-file", "key"), map[string]string{address: "ok the running daemon has it"})
	vessel.say(1)
	s.requireAll("out", 2)
	require.Equal(t, 1, strings.Count(shore.Log.String(), "session started"))
	require.NotContains(t, shore.Log.String(), "level=WARN")
}
