//go:build unix

package signalk

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/signalk"
	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// Only the REST and WebSocket interfaces run, so that nothing leaves loopback.
const settings = `{
	"mdns": false, "accessLogging": false,
	"security": {"strategy": "./tokensecurity"},
	"interfaces": {"applicationData": false, "appstore": false, "logfiles": false, "mfd_webapp": false, "nmea-tcp": false,
		"playground": false, "plugins": false, "providers": false, "tcp": false, "wasm": false, "webapps": false},
	"pipedProviders": [%s]
}`

const sampleProvider = `{"id": "sample", "pipeElements": [
	{"type": "providers/filestream", "options": {"filename": %q}},
	{"type": "providers/throttle", "options": {"rate": 1000}},
	{"type": "providers/liner"},
	{"type": "providers/nmea0183-signalk"}
]}`

const identity = `[{"context": "vessels.self", "updates": [{"values": [{"path": "", "value": {"uuid": %q}}]}]}]`

// The users are named after their rights.
const security = `{"allow_readonly": false, "allowDeviceAccessRequests": true, "secretKey": %q, "users": [
	{"username": "admin", "type": "admin"}, {"username": "readwrite", "type": "readwrite"}, {"username": "readonly", "type": "readonly"}
]}`

// server is a real Signal K server with security on.
type server struct {
	*live.Process
	url, self, secret string
	launch            func()
}

// startServer plays one of the package's sample logs, unless sample is empty.
func startServer(t *testing.T, uuid, sample string) *server {
	folder := os.Getenv("EDGELINKD_SIGNALK_SERVER")
	installed, err := filepath.Abs(filepath.Join(folder, "node_modules", "signalk-server"))
	require.NoError(t, err)
	program := filepath.Join(installed, "bin", "signalk-server")
	if _, err := os.Stat(program); folder == "" || err != nil {
		testenv.Missing(t, "EDGELINKD_SIGNALK_SERVER does not name a folder in which `npm install signalk-server@2.23.0` ran")
	}
	node, dir := testenv.Program(t, "node"), t.TempDir()
	providers := ""
	if sample != "" {
		providers = fmt.Sprintf(sampleProvider, filepath.Join(installed, "samples", sample))
	}

	// Left to itself the server listens on every address, so it is handed a socket, as by systemd.
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer listener.Close()
	socket, err := listener.File()
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })

	s := &server{url: "http://" + listener.Addr().String(), self: "vessels.urn:mrn:signalk:uuid:" + uuid, secret: rand.Text()}
	writeFile(t, filepath.Join(dir, "settings.json"), fmt.Sprintf(settings, providers))
	writeFile(t, filepath.Join(dir, "baseDeltas.json"), fmt.Sprintf(identity, strings.TrimPrefix(s.self, "vessels.")))
	writeFile(t, filepath.Join(dir, "security.json"), fmt.Sprintf(security, s.secret))
	s.launch = func() {
		cmd := exec.Command(node, program, "-c", dir)
		cmd.Env = []string{"HOME=" + dir, "LISTEN_FDS=1", "SIGNALK_DISABLE_SERVER_UPDATES=1"}
		cmd.ExtraFiles = []*os.File{socket}
		s.Process = live.Start(t, cmd)
	}
	s.launch()
	return s
}

func (s *server) awaitRunning(t *testing.T) {
	live.Await(t, "the server runs", func() bool { return strings.Contains(s.Stdout.String(), "signalk-server running") })
}

func (s *server) restart(t *testing.T) {
	s.Kill()
	s.launch()
	s.awaitRunning(t)
}

// token signs as the server would after a login.
func (s *server) token(user string) string {
	encode := base64.RawURLEncoding.EncodeToString
	claim := encode([]byte(`{"alg":"HS256","typ":"JWT"}`)) + "." + encode(fmt.Appendf(nil, `{"id":%q}`, user))
	mac := hmac.New(sha256.New, []byte(s.secret))
	mac.Write([]byte(claim))
	return claim + "." + encode(mac.Sum(nil))
}

func (s *server) tokenFile(t *testing.T, user string) string {
	return writeFile(t, filepath.Join(t.TempDir(), "token"), s.token(user)+"\n")
}

// call acts as the administrator, and reports whether it succeeded.
func (s *server) call(t *testing.T, method, path, body string, into any) bool {
	ctx, cancel := context.WithTimeout(t.Context(), live.Patience)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, s.url+path, strings.NewReader(body))
	require.NoError(t, err)
	request.Header = http.Header{"Authorization": {"Bearer " + s.token("admin")}, "Content-Type": {"application/json"}}
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK && (into == nil || json.NewDecoder(response.Body).Decode(into) == nil)
}

// proxy serves the server's /signalk alone, under a prefix and a password, and returns the URL to use.
func (s *server) proxy(t *testing.T) string {
	inner, err := url.Parse(s.url)
	require.NoError(t, err)
	pass := http.StripPrefix("/boat", httputil.NewSingleHostReverseProxy(inner))
	outer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != "sesame" || !strings.HasPrefix(r.URL.Path, "/boat/signalk") {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		pass.ServeHTTP(w, r)
	}))
	t.Cleanup(outer.Close)
	return "http://skipper:sesame@" + outer.Listener.Addr().String() + "/boat"
}

// leaf is one path in the REST API.
type leaf struct {
	Value     map[string]any
	Source    string `json:"$source"`
	Timestamp string
}

// get returns an empty leaf if the server has none.
func (s *server) get(t *testing.T, context, path string) (l leaf) {
	s.call(t, http.MethodGet, "/signalk/v1/api/"+strings.ReplaceAll(context+"."+path, ".", "/"), "", &l)
	return l
}

// approve answers the next access request, and returns its client id.
func (s *server) approve(t *testing.T, permissions string) string {
	var requests []struct{ AccessIdentifier string }
	live.Await(t, "there is an access request", func() bool {
		return s.call(t, http.MethodGet, "/skServer/security/access/requests", "", &requests) && len(requests) > 0
	})
	id := requests[0].AccessIdentifier
	require.True(t, s.call(t, http.MethodPut, "/skServer/security/access/requests/"+id+"/approved", fmt.Sprintf(`{"permissions":%q,"expiration":"NEVER"}`, permissions), nil))
	return id
}

// connect opens a socket for the rest of the test.
func (s *server) connect(t *testing.T, write bool, frame func([]byte)) *signalk.Conn {
	client, err := signalk.NewClient(signalk.Config{URL: s.url, Token: s.token("admin"), Write: write})
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	t.Cleanup(stop)
	conns := make(chan *signalk.Conn, 1)
	go client.Run(ctx, slog.New(slog.DiscardHandler), signalk.Handler{
		Connected: func(conn *signalk.Conn) { conns <- conn },
		Frame:     frame,
		Failed:    func(error) { stop(); close(conns) },
	})
	conn := <-conns
	require.NotNil(t, conn, "cannot connect to %s", s.url)
	return conn
}

// instrument returns what feeds the server a value, as one of its boat's instruments would.
func (s *server) instrument(t *testing.T) func(frames ...[]byte) {
	conn := s.connect(t, true, func([]byte) {})
	return func(frames ...[]byte) { require.NoError(t, conn.Write(frames...)) }
}

func reading(context, path, value string) []byte {
	return fmt.Appendf(nil, `{"context":%q,"updates":[{"$source":"test","values":[{"path":%q,"value":%s}]}]}`, context, path, value)
}

// watch returns what lists the values that a subscriber has seen at a path so far.
func (s *server) watch(t *testing.T, context, path string) func() []string {
	var mu sync.Mutex
	var values []string
	conn := s.connect(t, false, func(frame []byte) {
		mu.Lock()
		defer mu.Unlock()
		values = append(values, valuesAt(frame, context, path)...)
	})
	return func() []string {
		require.NoError(t, conn.Write())
		mu.Lock()
		defer mu.Unlock()
		return slices.Clone(values)
	}
}

func valuesAt(line []byte, context, path string) (values []string) {
	d, _ := delta.Parse(line)
	for v := range d.Values() {
		if string(d.Context()) == context && string(v.Path) == path && !v.Meta {
			values = append(values, string(v.JSON))
		}
	}
	return values
}
