package relinklink

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

const (
	secureScheme = "relinks"
	// Each connection holds two goroutines and some tens of kilobytes.
	defaultConnections = 1024
	maxConnections     = 16384
)

// query checks a URL's options against those known, and those known only with TLS.
func query(u *url.URL, known, secure []string) (url.Values, relink.Endpoint, error) {
	if u.Scheme == secureScheme {
		known = slices.Concat(known, secure)
	}
	if u.User != nil || u.Fragment != "" || u.Path != "" && u.Path != "/" {
		return nil, relink.Endpoint{}, fmt.Errorf("a Relink address is %s://HOST:PORT?OPTIONS, with no user, path or fragment", u.Scheme)
	}
	values, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return nil, relink.Endpoint{}, fmt.Errorf("options: %w", err)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		switch {
		case !slices.Contains(known, name) && slices.Contains(secure, name):
			return nil, relink.Endpoint{}, fmt.Errorf("option %q needs %s://", name, secureScheme)
		case !slices.Contains(known, name):
			return nil, relink.Endpoint{}, fmt.Errorf("unknown option %q; %s:// takes %s", name, u.Scheme, strings.Join(known, ", "))
		case len(values[name]) != 1 || values.Get(name) == "":
			return nil, relink.Endpoint{}, fmt.Errorf("option %q needs exactly one value", name)
		}
	}
	endpoint := endpointNamed(cmp.Or(values.Get("endpoint"), defaultEndpoint))
	return values, endpoint, endpoint.Validate()
}

type linkOptions struct {
	host     string
	port     uint16
	endpoint relink.Endpoint
	ping     time.Duration
	tls      *tls.Config // nil for plain TCP
}

func parseLinkOptions(u *url.URL) (o linkOptions, err error) {
	port, err := strconv.ParseUint(u.Port(), 10, 16)
	if err != nil || port == 0 || u.Hostname() == "" {
		return o, fmt.Errorf("%q needs a host, and a port from 1 to 65535", u.Host)
	}
	values, endpoint, err := query(u, []string{"endpoint", "ping"}, []string{"ca", "pin", "name"})
	if err != nil {
		return o, err
	}
	o = linkOptions{host: u.Hostname(), port: uint16(port), endpoint: endpoint, ping: defaultPing}
	if text := values.Get("ping"); text != "" {
		if o.ping, err = time.ParseDuration(text); err != nil || o.ping < time.Second || o.ping > maxPing {
			return o, fmt.Errorf("ping=%q is not a duration from 1s to %v", text, maxPing)
		}
	}
	if u.Scheme == secureScheme {
		o.tls, err = clientTLS(cmp.Or(values.Get("name"), o.host), values.Get("ca"), values.Get("pin"))
	}
	return o, err
}

type listenerOptions struct {
	endpoint          relink.Endpoint
	connections       int
	secure            bool
	certFile, keyFile string // empty for a self-signed certificate
}

func parseListenerOptions(u *url.URL) (o listenerOptions, err error) {
	values, endpoint, err := query(u, []string{"endpoint", "connections"}, []string{"cert", "key"})
	if err != nil {
		return o, err
	}
	o = listenerOptions{
		endpoint: endpoint, connections: defaultConnections,
		secure: u.Scheme == secureScheme, certFile: values.Get("cert"), keyFile: values.Get("key"),
	}
	if text := values.Get("connections"); text != "" {
		if o.connections, err = strconv.Atoi(text); err != nil || o.connections < 1 || o.connections > maxConnections {
			return o, fmt.Errorf("connections=%q is not a number from 1 to %d", text, maxConnections)
		}
	}
	if (o.certFile == "") != (o.keyFile == "") {
		return o, errors.New("give both cert and key, or neither for a self-signed certificate")
	}
	if o.certFile != "" {
		_, err = loadCertificate(o.certFile, o.keyFile)
	}
	return o, err
}
