package signalk

import (
	"bytes"
	"context"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/signalk/fakeserver"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// running is a client in Run, and what it has told its handler and its log.
type running struct {
	stop func()

	mu          sync.Mutex
	log         bytes.Buffer
	conn        *Conn
	err         error
	connections int
}

func (r *running) Write(line []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(line)
}

func run(t *testing.T, server *fakeserver.Server, config Config) *running {
	config.Transport = server.Transport
	if config.URL == "" {
		config.URL = fakeserver.URL
	}
	client, err := NewClient(config)
	require.NoError(t, err)
	ctx, stop := context.WithCancel(t.Context())
	r := &running{stop: stop}
	note := func(conn *Conn, err error) {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.conn, r.err = conn, err; conn != nil {
			r.connections++
		}
	}
	go client.Run(ctx, slog.New(slog.NewTextHandler(r, nil)), Handler{
		Connected: func(conn *Conn) { note(conn, nil) },
		Failed:    func(err error) { note(nil, err) },
		Frame:     func([]byte) {},
	})
	t.Cleanup(func() { assert.NotContains(t, r.logged(), "secret") })
	return r
}

// after returns the client's state once some time has passed.
func (r *running) after(wait time.Duration) (*Conn, error) {
	time.Sleep(wait)
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.conn, r.err
}

func (r *running) logged() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.String()
}

func TestAnyURLOfAServerNamesIt(t *testing.T) {
	for given, name := range map[string]string{
		"http://Boat.local:3000/":                             "http://boat.local:3000",
		"ws://boat:3000/signalk/v1/stream?subscribe=self":     "http://boat:3000",
		"wss://me:secret@boat:443/sk/signalk/v1/stream":       "https://boat/sk",
		"https://boat/signalk/signalk/v1/api/":                "https://boat/signalk",
		"http://[::1]:3000/signalk?token=secret":              "http://[::1]:3000",
		"http://boat:3000/admin/#/dashboard":                  "http://boat:3000",
		"http://boat:3000/@signalk/server-admin-ui/#/devices": "http://boat:3000",
	} {
		got, err := ServerName(given)
		require.NoError(t, err, given)
		assert.Equal(t, name, got)
	}
	for _, bad := range []string{"", "boat:3000", "ftp://me:secret@boat", "http://me:secret%zz@boat", "http://me:12/secret@boat", "http://me:12?secret@boat", "http://me:se#cret@boat"} {
		_, err := ServerName(bad)
		require.Error(t, err, bad)
		assert.NotContains(t, err.Error(), "cret")
	}
}

func FuzzServerName(f *testing.F) {
	f.Add("wss://me:pw@boat:443/sk/signalk/v1/stream?token=x")
	f.Fuzz(func(t *testing.T, text string) {
		if a, err := parseAddress(text); err == nil {
			require.Nil(t, a.root.User)
			require.True(t, strings.HasPrefix(below(a.root, text, streamPath), a.root.String()))
		}
	})
}

func TestDiagnoseTellsFaultsApart(t *testing.T) {
	tokens := map[string]string{"secret-r": "readonly", "secret-w": "readwrite"}
	secure := fakeserver.Settings{Secure: true, Tokens: tokens}
	open := fakeserver.Settings{Secure: true, AnonymousRead: true}
	proxied := fakeserver.Settings{Secure: true, Tokens: tokens, Prefix: "/boat", HideLoginStatus: true}
	const proxy = "ws://me:secret@proxy.test/boat/signalk/v1/stream"
	for name, c := range map[string]struct {
		server fakeserver.Settings
		config Config
		want   error
	}{
		"no security":                   {config: Config{Write: true}},
		"down":                          {fakeserver.Settings{Down: true}, Config{URL: proxy + "?token=secret-w"}, ErrUnreachable},
		"something else":                {fakeserver.Settings{Prefix: "/elsewhere"}, Config{}, ErrNotSignalK},
		"no stream":                     {fakeserver.Settings{Prefix: "/elsewhere"}, Config{URL: proxy}, ErrNotSignalK},
		"bad token":                     {open, Config{Token: "secret-x"}, ErrBadToken},
		"token with junk":               {open, Config{Token: "secret\nx"}, ErrBadToken},
		"anonymous reading":             {open, Config{}, nil},
		"anonymous writing":             {open, Config{Write: true}, ErrCannotWrite},
		"no anonymous reading":          {secure, Config{}, ErrCannotRead},
		"reading token":                 {secure, Config{Token: "Bearer secret-r\n"}, nil},
		"reading token to write":        {secure, Config{Token: "secret-r", Write: true}, ErrCannotWrite},
		"token in the URL":              {secure, Config{URL: fakeserver.URL + "?token=secret-w", Write: true}, nil},
		"proxy, writing":                {proxied, Config{URL: proxy, Token: "secret-w", Write: true}, nil},
		"proxy, reading token to write": {proxied, Config{URL: proxy, Token: "secret-r", Write: true}, ErrCannotWrite},
		"proxy, bad token":              {proxied, Config{URL: proxy, Token: "secret-x"}, ErrBadToken},
		"proxy, no token":               {proxied, Config{URL: proxy}, ErrCannotRead},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				server := fakeserver.Start(t, c.server)
				c.config.Transport, c.config.StateDir = server.Transport, t.TempDir()
				if c.config.URL == "" {
					c.config.URL = fakeserver.URL
				}
				hello, err := Diagnose(t.Context(), c.config)
				require.ErrorIs(t, err, c.want)
				if err == nil {
					assert.Equal(t, fakeserver.Self, hello.Self)
				} else {
					assert.NotContains(t, err.Error(), "secret")
				}
				assert.Empty(t, server.Requests())
				files, _ := os.ReadDir(c.config.StateDir)
				assert.Empty(t, files)
			})
		})
	}
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(r *http.Request) (*http.Response, error) { return f(r) }

func TestRedirectsAreFollowedOnlyOnTheSameHost(t *testing.T) {
	for location, want := range map[string]error{"http://signalk.test:3000/signalk": nil, "http://other.test:3000/signalk": ErrNotSignalK} {
		synctest.Test(t, func(t *testing.T) {
			server := fakeserver.Start(t, fakeserver.Settings{})
			_, err := Diagnose(t.Context(), Config{URL: "http://signalk.test", Transport: roundTripper(func(r *http.Request) (*http.Response, error) {
				if r.URL.Port() != "" {
					return server.Transport.RoundTrip(r)
				}
				return &http.Response{StatusCode: http.StatusFound, Header: http.Header{"Location": {location}}, Body: io.NopCloser(http.NoBody)}, nil
			})})
			require.ErrorIs(t, err, want)
		})
	}
}

func TestEnrolmentSurvivesRestartsDenialAndRevocation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := fakeserver.Start(t, fakeserver.Settings{Secure: true})
		config := Config{URL: fakeserver.URL, StateDir: t.TempDir(), Description: "edgelinkd shore", Write: true, Transport: server.Transport}
		client := run(t, server, config)
		_, err := client.after(time.Minute)
		require.ErrorIs(t, err, ErrAwaitingApproval)
		require.Len(t, server.Requests(), 1)
		id := server.Requests()[0].ClientID
		assert.Equal(t, 1, strings.Count(client.logged(), "Security > Access Requests) and approve 'edgelinkd shore', client id "+id))
		_, err = Diagnose(t.Context(), config)
		require.ErrorIs(t, err, ErrAwaitingApproval)

		server.Restart()
		_, _ = client.after(time.Minute)
		require.Len(t, server.Requests(), 2, "a vanished request is made again")

		server.Answer("")
		_, err = client.after(afterDenial - time.Minute)
		require.ErrorContains(t, err, "denied")
		require.Len(t, server.Requests(), 2)
		_, _ = client.after(2 * time.Minute)
		require.Len(t, server.Requests(), 3)

		// Approved while we are away, and collected when we are back.
		client.stop()
		synctest.Wait()
		server.Answer("readwrite")
		client = run(t, server, config)
		_, err = client.after(time.Second)
		require.NoError(t, err)
		files, _ := filepath.Glob(filepath.Join(config.StateDir, "*"))
		require.Len(t, files, 1)
		if info, err := os.Stat(files[0]); assert.NoError(t, err) && runtime.GOOS != "windows" {
			assert.Equal(t, os.FileMode(0o600), info.Mode())
		}
		_, err = Diagnose(t.Context(), config)
		require.NoError(t, err, "the token is kept")

		server.Set(func(s *fakeserver.Settings) { s.Tokens = nil })
		_, err = client.after(time.Minute)
		require.ErrorIs(t, err, ErrAwaitingApproval)
		server.Answer("readonly")
		_, err = client.after(time.Minute)
		require.ErrorIs(t, err, ErrCannotWrite)
		require.Len(t, server.Requests(), 4, "too few rights are put right on the server, not by asking again")
		assert.Equal(t, id, server.Requests()[3].ClientID)
	})
}

func TestServerThatTakesNoRequestsIsNamed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, err := run(t, fakeserver.Start(t, fakeserver.Settings{Secure: true, NoEnrolment: true}), Config{}).after(time.Second)
		require.ErrorIs(t, err, ErrCannotRead)
		require.ErrorContains(t, err, "Allow New Device Registration")
	})
}

func TestReconnectsForEverWithoutFloodingTheLog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := fakeserver.Start(t, fakeserver.Settings{Down: true})
		client := run(t, server, Config{})
		_, err := client.after(time.Hour)
		require.ErrorIs(t, err, ErrUnreachable)
		assert.LessOrEqual(t, strings.Count(client.logged(), "\n"), 7)
		server.Set(func(s *fakeserver.Settings) { s.Down = false })
		_, err = client.after(lastRetry)
		require.NoError(t, err)
	})
}

func TestSilentlyDeadSocketIsReplaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := fakeserver.Start(t, fakeserver.Settings{})
		client := run(t, server, Config{})
		conn, _ := client.after(time.Hour)
		require.Equal(t, 1, client.connections, "a quiet socket is kept")

		server.Set(func(s *fakeserver.Settings) { s.Deaf = true })
		began := time.Now()
		require.ErrorIs(t, conn.Write(), ErrUnreachable)
		require.Less(t, time.Since(began), patience, "a ping notices before the barrier does")
		server.Set(func(s *fakeserver.Settings) { s.Deaf = false })
		_, err := client.after(lastRetry)
		require.NoError(t, err)
		require.Equal(t, 2, client.connections)
	})
}

func TestStreamGivesDeltasAndNothingElse(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		server := fakeserver.Start(t, fakeserver.Settings{})
		const good = `{"context":"vessels.a","updates":[{"$source":"s","values":[{"path":"p","value":1}]}]}`
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		time.AfterFunc(time.Second, func() {
			server.Publish(`"primus::server::close"`)
			server.Publish(`{"updates":[],"pad":"` + strings.Repeat("x", 2*delta.MaxSize) + `"}`)
			server.Publish(good)
		})
		var got []string
		require.NoError(t, Stream(ctx, Config{URL: fakeserver.URL, Transport: server.Transport}, func(self string, d delta.Delta) {
			got = append(got, self, string(d.JSON()))
		}))
		assert.Equal(t, []string{fakeserver.Self, good}, got)
	})
}
