// Package signalk is a client of a Signal K server's stream.
//
// One attempt to connect goes:
//
//	discover (GET /signalk) → authorise (given token, kept token, none, or an
//	access request) → dial → hello
//
// A server lets a socket open whatever its rights, and then silently sends
// nothing or ignores what is written. So rights are asked about beforehand, and
// again while the socket is open.
package signalk

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/store"
)

const (
	requestTimeout = 10 * time.Second
	// maxReply is far above any reply that we ask for.
	maxReply     = 64 << 10
	maxRedirects = 3
)

// Config says how to reach a server.
type Config struct {
	// URL is any http, https, ws or wss URL of the server.
	URL string
	// Token, if set, is the only one tried, and no access is requested.
	Token string
	// Write makes a client that writes and subscribes to nothing.
	// Otherwise it subscribes to everything.
	Write bool
	// StateDir keeps the client's id and the token that it was granted.
	// If it is empty they last only as long as the Client.
	StateDir string
	// Description names this client to the administrator who approves it.
	Description string
	// Disk is the real one if nil, and Transport the default.
	Disk      store.FS
	Transport http.RoundTripper
}

// Client reaches one server, to read or to write.
type Client struct {
	config Config
	address
	http *http.Client

	// mu lets one attempt at a time use the enrolment.
	mu        sync.Mutex
	enrolment *enrolment // nil until loaded
	deniedAt  time.Time
}

// NewClient checks a configuration. It touches neither network nor disk.
func NewClient(config Config) (*Client, error) {
	a, err := parseAddress(config.URL)
	if err != nil {
		return nil, err
	}
	c := &Client{config: config, address: a}
	c.token = strings.TrimPrefix(strings.TrimSpace(cmp.Or(config.Token, a.token)), "Bearer ")
	if strings.ContainsFunc(c.token, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune(`";\`, r) }) {
		return nil, c.fault(ErrBadToken, "it holds spaces, quotes or other characters that no token has; give the token alone")
	}
	c.config.Description = cmp.Or(config.Description, "edgelinkd")
	if config.Disk == nil {
		c.config.Disk = store.OS()
	}
	c.http = &http.Client{
		Transport:     config.Transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return c, nil
}

// Name is the server's URL without credentials.
func (c *Client) Name() string { return c.root.String() }

// route is a server as discovery found it, and the token to show it.
type route struct {
	root   url.URL
	stream string
	token  string
}

func (r route) at(path string) string { return below(r.root, "", path) }

func (c *Client) header(token string) http.Header {
	request := http.Request{Header: http.Header{"User-Agent": {"edgelinkd"}}}
	switch {
	case c.proxyUser != nil:
		password, _ := c.proxyUser.Password()
		request.SetBasicAuth(c.proxyUser.Username(), password)
		if token != "" {
			// The proxy has the usual header, and the server takes a cookie too.
			request.Header.Set("Cookie", "JAUTHENTICATION="+token)
		}
	case token != "":
		request.Header.Set("Authorization", "Bearer "+token)
	}
	return request.Header
}

type reply struct {
	status   int
	location string
	body     []byte
}

func (r reply) decode(into any) bool { return json.Unmarshal(r.body, into) == nil }

// busy is true if the answer is a proxy's or a rate limiter's, and says nothing about us.
func busy(status int) bool {
	return status == http.StatusTooManyRequests || status >= http.StatusBadGateway
}

// call makes a GET request, or with a body a POST.
func (c *Client) call(ctx context.Context, target, token string, body []byte) (reply, error) {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	method, header := http.MethodGet, c.header(token)
	header.Set("Accept", "application/json")
	if body != nil {
		method = http.MethodPost
		header.Set("Content-Type", "application/json")
	}
	request, err := http.NewRequestWithContext(ctx, method, target, bytes.NewReader(body))
	if err != nil {
		return reply{}, c.unreachable(err)
	}
	// Calls are rare, and a kept connection would only be found dead after a restart.
	request.Header, request.Close = header, true
	response, err := c.http.Do(request)
	if err != nil {
		return reply{}, c.unreachable(err)
	}
	defer response.Body.Close()
	if busy(response.StatusCode) {
		return reply{}, c.fault(ErrUnreachable, "it, or a proxy before it, answers with status %d; check that the server is running", response.StatusCode)
	}
	text, err := io.ReadAll(io.LimitReader(response.Body, maxReply))
	if err != nil {
		return reply{}, c.unreachable(err)
	}
	return reply{status: response.StatusCode, location: response.Header.Get("Location"), body: text}, nil
}

// discover finds the stream. It follows redirects on the same host, as from http to https.
func (c *Client) discover(ctx context.Context) (route, error) {
	r := route{root: c.root}
	for redirects := 0; ; redirects++ {
		answer, err := c.call(ctx, r.at("/signalk"), "", nil)
		if err != nil {
			return route{}, err
		}
		var found struct {
			Endpoints struct{ V1 map[string]any }
		}
		switch {
		case answer.status == http.StatusOK && answer.decode(&found) && found.Endpoints.V1 != nil, c.stream && answer.location == "":
			advertised, _ := found.Endpoints.V1["signalk-ws"].(string)
			r.stream = below(r.root, advertised, streamPath)
			return r, nil
		case answer.location != "":
			next, err := parseAddress(answer.location)
			if err != nil || redirects == maxRedirects || next.root.Hostname() != r.root.Hostname() || r.root.Scheme == "https" && next.root.Scheme != "https" {
				return route{}, c.fault(ErrNotSignalK, "/signalk redirects elsewhere, perhaps to a login page; give the server's own URL")
			}
			r.root = next.root
		case answer.status == http.StatusUnauthorized || answer.status == http.StatusForbidden:
			return route{}, c.fault(ErrUnreachable, "a proxy refuses with status %d; give its credentials in the URL, as https://USER:PASSWORD@HOST", answer.status)
		default:
			return route{}, c.fault(ErrNotSignalK, "/signalk answers with status %d and lists no Signal K endpoints; check the URL's port and path", answer.status)
		}
	}
}

// connect makes one attempt. Only if enrol is set does it ask for access.
func (c *Client) connect(ctx context.Context, log *slog.Logger, enrol bool) (*Conn, error) {
	r, err := c.discover(ctx)
	if err != nil {
		return nil, err
	}
	r, level, err := c.authorise(ctx, log, r, enrol)
	if err != nil {
		return nil, err
	}
	return c.dial(ctx, r, level)
}
