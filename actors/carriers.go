package actors

import (
	"fmt"
	"maps"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/edgelinkd/edgelinkd/actors/internal/airhooklink"
	"github.com/edgelinkd/edgelinkd/actors/internal/ncplink"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/relinklink"
	"github.com/edgelinkd/edgelinkd/actors/internal/udplink"
)

var carriers = map[string]pipe.Carrier{
	"udp":     udplink.Carrier,
	"relink":  relinklink.Carrier,
	"relinks": relinklink.Carrier,
	"airhook": airhooklink.Carrier,
	"ncp":     ncplink.Carrier,
}

// parseLink reads HOST, HOST:PORT, :PORT or a carrier's URL.
func parseLink(text string) (*url.URL, pipe.Carrier, error) {
	full := strings.TrimSpace(text)
	if address, err := netip.ParseAddr(full); err == nil && address.Is6() {
		full = "[" + full + "]"
	}
	if !strings.Contains(full, "://") {
		full = "udp://" + strings.ReplaceAll(full, "%", "%25")
	}
	u, err := url.Parse(full)
	if err != nil || u.User != nil || u.Host == "" && u.Path == "" {
		return nil, pipe.Carrier{}, fmt.Errorf("%q is not a link; write HOST:PORT, or a URL such as relink://HOST:PORT", redact(text))
	}
	carrier, known := carriers[u.Scheme]
	if !known {
		return nil, carrier, fmt.Errorf("%s:// is not a kind of link; use HOST:PORT for UDP, or one of %s", u.Scheme, strings.Join(slices.Sorted(maps.Keys(carriers)), ", "))
	}
	if _, err := strconv.ParseUint(u.Host, 10, 16); err == nil {
		return nil, carrier, fmt.Errorf("%q is only a port; write HOST:%s, or :%s to listen on every address", text, u.Host, u.Host)
	}
	if u.Host != "" && u.Port() == "" {
		u.Host = net.JoinHostPort(u.Hostname(), pipe.DefaultPort)
	}
	if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Host != "" && (err != nil || port == 0) {
		return nil, carrier, fmt.Errorf("%q needs a port from 1 to 65535", text)
	}
	return u, carrier, nil
}

// redact returns a path or URL without its credentials and options, which may hold a token.
func redact(text string) string {
	scheme, rest, isURL := strings.Cut(text, "://")
	if !isURL {
		return text
	}
	rest, _, _ = strings.Cut(rest[strings.LastIndexByte(rest, '@')+1:], "?")
	return scheme + "://" + rest
}
