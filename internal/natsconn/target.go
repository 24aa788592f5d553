// Package natsconn reads nats:// and tls:// URLs and connects to their servers.
package natsconn

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const (
	defaultPort = "4222"
	// maxReplicas is JetStream's limit.
	maxReplicas = 5
)

// PathOptions are the options of a URL that name files.
var PathOptions = []string{"creds", "password_file", "token_file", "ca", "cert", "key"}

// Target is a URL of the form nats://[USER[:PASSWORD]@]HOST[:PORT][,HOST…][/NAME][?OPTION=VALUE&…].
type Target struct {
	// Name is the stream's or bucket's.
	Name string
	// Replicas is how many copies to ask for when it has to be created.
	Replicas int

	scheme  string
	hosts   []string
	user    *url.Userinfo
	options url.Values
}

// IsURL reports whether text names NATS servers.
func IsURL(text string) bool {
	scheme, _, isURL := strings.Cut(strings.ToLower(text), "://")
	return isURL && (scheme == "nats" || scheme == "tls")
}

// Parse checks a URL, which may have its user's own options too. It reads no
// file, and its errors quote nothing that could be a secret.
func Parse(text, defaultName string, ownOptions ...string) (Target, error) {
	if !IsURL(text) {
		return Target{}, errors.New("a NATS URL starts with nats:// or tls://")
	}
	scheme, rest, _ := strings.Cut(text, "://")
	t := Target{scheme: strings.ToLower(scheme), Replicas: 1}
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		u, err := url.Parse("nats://" + rest[:at] + "@host")
		if err != nil || u.Host != "host" || u.User == nil {
			return Target{}, errors.New("the URL is not valid before its @; give the user once, and write @ / ? # as %40 %2F %3F %23 elsewhere")
		}
		t.user, rest = u.User, rest[at+1:]
	}
	rest, query, _ := strings.Cut(rest, "?")
	hosts, name, _ := strings.Cut(strings.ReplaceAll(rest, ","+scheme+"://", ","), "/")
	for host := range strings.SplitSeq(hosts, ",") {
		u, err := url.Parse("nats://" + strings.TrimSpace(host))
		if err == nil {
			_, err = strconv.ParseUint(cmp.Or(u.Port(), defaultPort), 10, 16)
		}
		if err != nil || u.Hostname() == "" || u.Fragment != "" {
			return Target{}, errors.New("the URL's servers are not HOST[:PORT], separated by commas")
		}
		t.hosts = append(t.hosts, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), defaultPort)))
	}
	if t.Name = cmp.Or(strings.TrimSuffix(name, "/"), defaultName); !regexp.MustCompile(`^[\w-]{1,64}$`).MatchString(t.Name) {
		return Target{}, errors.New("the URL's path is not a name; use up to 64 letters, digits, - and _")
	}
	var err error
	if t.options, err = url.ParseQuery(query); err != nil {
		return Target{}, errors.New("the URL's options are not NAME=VALUE, separated by &")
	}
	return t, t.checkOptions(slices.Concat(PathOptions, []string{"password_env", "token_env", "replicas"}, ownOptions))
}

func (t *Target) checkOptions(known []string) error {
	for _, name := range slices.Sorted(maps.Keys(t.options)) {
		if !slices.Contains(known, name) {
			return fmt.Errorf("the URL has an unknown option; the options are %s", strings.Join(known, ", "))
		} else if len(t.options[name]) > 1 || t.Option(name) == "" {
			return fmt.Errorf("the option %s takes one value", name)
		}
	}
	if text := t.Option("replicas"); text != "" {
		if t.Replicas, _ = strconv.Atoi(text); t.Replicas < 1 || t.Replicas > maxReplicas {
			return fmt.Errorf("replicas is a number from 1 to %d", maxReplicas)
		}
	}
	count := func(names ...string) int {
		return len(slices.DeleteFunc(names, func(name string) bool { return t.Option(name) == "" }))
	}
	logins := count("creds", "password_file", "password_env", "token_file", "token_env")
	_, inline := t.user.Password()
	switch passwords := count("password_file", "password_env"); {
	case logins > 1 || logins > 0 && t.user != nil && (inline || passwords == 0):
		return errors.New("the URL has more than one way to log in; keep one")
	case passwords > 0 && t.user == nil:
		return errors.New("a password needs a user, as in nats://USER@HOST")
	case count("cert", "key") == 1:
		return errors.New("a client certificate needs both cert and key")
	}
	return nil
}

// Option returns an option's value, or "".
func (t Target) Option(name string) string { return t.options.Get(name) }

// HoldsSecret reports whether text is a NATS URL with a password in it or, as TOKEN@HOST, a token.
func HoldsSecret(text string) bool {
	t, _ := Parse(text, "any") // Its user reports any other fault.
	return t.holdsSecret()
}

func (t Target) holdsSecret() bool {
	return t.user != nil && t.Option("password_file") == "" && t.Option("password_env") == ""
}

// String is the URL without its user and options.
func (t Target) String() string { return t.scheme + "://" + strings.Join(t.hosts, ",") + "/" + t.Name }
