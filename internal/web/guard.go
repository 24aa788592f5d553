package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
)

// contentPolicy allows the dashboard its own files and the API, and no way to turn text into markup.
const contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// guard keeps other web sites, open in the user's browser, from using the API.
func (s *site) guard(next http.Handler) http.Handler {
	names, origins := s.ownNames(), http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("Cross-Origin-Resource-Policy", "same-origin")
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "no-referrer")
		header.Set("Cache-Control", "no-store")

		// A site can point its own name at this machine, but it cannot have an address for a name.
		host := hostName(r.Host)
		if _, err := netip.ParseAddr(host); err != nil && !slices.Contains(names, host) {
			writeError(w, refuse(http.StatusForbidden, "%.100q is not a name of this server; use its IP address, or list the name in http.hosts", host))
		} else if origins.Check(r) != nil {
			writeError(w, refuse(http.StatusForbidden, "another site may not make changes here"))
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

func (s *site) ownNames() []string {
	names := []string{"localhost"}
	for _, name := range append([]string{s.Address}, s.Hosts...) {
		if name = hostName(name); name != "" {
			names = append(names, name)
		}
	}
	// Anyone on the boat's network can answer for these names, so only a token makes them safe.
	if machine, err := os.Hostname(); err == nil && s.Token != "" {
		names = append(names, hostName(machine), hostName(machine+".local"))
	}
	return names
}

func hostName(authority string) string {
	if host, _, err := net.SplitHostPort(authority); err == nil {
		authority = host
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(authority, "[]"), "."))
}

// authorised looks for the token in each of the headers that the plugin accepts.
func (s *site) authorised(r *http.Request) bool {
	if s.Token == "" {
		return true
	}
	offered := []string{r.Header.Get("X-Edge-Link-Token"), r.Header.Get("X-Management-Token")}
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		offered = append(offered, strings.TrimSpace(token))
	}
	// Digests are compared so that not even the length shows in the time taken.
	want := sha256.Sum256([]byte(s.Token))
	return slices.ContainsFunc(offered, func(token string) bool {
		got := sha256.Sum256([]byte(token))
		return subtle.ConstantTimeCompare(got[:], want[:]) == 1
	})
}
