package signalk

import (
	"cmp"
	"errors"
	"net/url"
	"strings"
)

const streamPath = "/signalk/v1/stream"

// address is what a user's URL says.
type address struct {
	// root is the http or https URL below which the server has /signalk. It holds no secret.
	root url.URL
	// proxyUser is for a proxy's basic authentication.
	proxyUser *url.Userinfo
	token     string
	// stream is true if the URL names the stream itself, which may be all that a proxy exposes.
	stream bool
}

// ServerName checks a server's URL and gives it without credentials, in a form
// that is the same for its web, API and stream URLs.
func ServerName(text string) (string, error) {
	a, err := parseAddress(text)
	if err != nil {
		return "", err
	}
	return a.root.String(), nil
}

func parseAddress(text string) (address, error) {
	// The text is never quoted: where its secrets are is not known until it parses.
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || u.Hostname() == "" || u.User == nil && strings.Contains(text, "@") && !strings.Contains(u.Path, "/@signalk/") {
		return address{}, errors.New("a Signal K server's URL looks like http://localhost:3000; percent-encode any special characters in a password")
	}
	a := address{proxyUser: u.User, token: u.Query().Get("token")}
	defaultPort := ":80"
	switch u.Scheme {
	case "http", "ws":
		a.root.Scheme = "http"
	case "https", "wss":
		a.root.Scheme, defaultPort = "https", ":443"
	default:
		return address{}, errors.New("a Signal K server's URL starts with http://, https://, ws:// or wss://")
	}
	a.root.Host = strings.TrimSuffix(strings.ToLower(u.Host), defaultPort)

	path := strings.TrimRight(u.Path, "/")
	a.stream = strings.HasSuffix(path, streamPath)
	prefix, _, found := strings.Cut(path+"/", "/signalk/v1/")
	if !found {
		prefix, _, _ = strings.Cut(path, "/@signalk/")
		prefix = strings.TrimSuffix(strings.TrimSuffix(prefix, "/signalk"), "/admin")
	}
	a.root.Path = prefix
	return a, nil
}

// below places a URL that the server gave under root. Only its path is used:
// behind a proxy the server knows neither its host nor its prefix, and a token
// must go nowhere but where the user sent it.
func below(root url.URL, given, otherwise string) string {
	path := otherwise
	if u, err := url.Parse(given); err == nil {
		path = cmp.Or(u.Path, otherwise)
	}
	if !strings.HasPrefix(path, root.Path+"/signalk/v1/") {
		path = root.Path + "/" + strings.TrimPrefix(path, "/")
	}
	root.Path = path
	return root.String()
}
