package config

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// RelayScheme joins a shore's output, relay://VESSEL, to that vessel's input, relay://.
	RelayScheme = "relay"
	// minStore holds the largest delta.
	minStore = 1 << 20
	// minRotation keeps a slip of the unit from making a file of every batch.
	minRotation = 1000
)

// Scheme returns a URL's scheme in lower case, or "" for a path.
func Scheme(text string) string {
	if scheme, _, isURL := strings.Cut(text, "://"); isURL {
		return strings.ToLower(scheme)
	}
	return ""
}

// IsSignalK reports whether an input or output is a Signal K server.
func IsSignalK(text string) bool {
	return slices.Contains([]string{"http", "https", "ws", "wss"}, Scheme(text))
}

// IsFile reports whether an output is a path.
func (o Output) IsFile() bool { return Scheme(o.To) == "" && o.To != "-" }

// RelaysTo returns the name of the vessel that an output feeds, if it is a relay.
func (o Output) RelaysTo() (vessel string, ok bool) {
	_, vessel, _ = strings.Cut(o.To, "://")
	return vessel, Scheme(o.To) == RelayScheme
}

// faults collects everything that is wrong, so that one reading shows it all.
type faults []error

func (f *faults) err() error { return errors.Join(*f...) }

func (f *faults) add(path string, err error) {
	if err != nil {
		*f = append(*f, At(path, err))
	}
}

func (f *faults) require(ok bool, path, format string, args ...any) {
	if !ok {
		f.add(path, fmt.Errorf(format, args...))
	}
}

func (f *faults) oneOf(path, word string, choices ...string) {
	f.require(slices.Contains(choices, word), path, "%q is not one of %s", word, strings.Join(choices, ", "))
}

func (f *faults) setOf(path string, words []string, choices ...string) {
	for i, word := range words {
		at := fmt.Sprintf("%s[%d]", path, i)
		f.require(!strings.Contains(word, ","), at, "%q needs brackets to be a list: [%s]", word, word)
		if !strings.Contains(word, ",") {
			f.oneOf(at, word, choices...)
		}
		f.require(!slices.Contains(words[:i], word), at, "%q is given twice", word)
	}
}

func (f *faults) between(path string, d, least, most time.Duration) {
	f.require(d >= least && d <= most, path, "%s is not between %s and %s", formatDuration(d), formatDuration(least), formatDuration(most))
}

func (f *faults) offOrBetween(path string, d, least, most time.Duration) {
	if d != 0 {
		f.between(path, d, least, most)
	}
}

func (f *faults) atLeast(path string, size, least Size) {
	f.require(size >= least, path, "%s is less than the smallest, %s; write the size with its unit, such as 100MB", size, least)
}

// name checks what becomes a folder's name, part of a Signal K path and a metric's label.
func (f *faults) name(path, name string) {
	f.require(regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$`).MatchString(name), path,
		"%q is not a name; use up to 64 letters, digits, - and _, starting with a letter or digit", name)
	f.require(!regexp.MustCompile(`^(?i:con|prn|aux|nul|com\d|lpt\d)$`).MatchString(name), path, "%q cannot name a folder on Windows; choose another", name)
}

// Validate reports every setting that is out of range or would do nothing.
// Addresses, URLs and secrets are checked by those who use them, in packages actors and daemon.
func (c Config) Validate() error {
	var f faults
	f.require(len(c.Vessels)+len(c.Shores) > 0, "", "there is nothing to run; add an entry under `vessels` or `shores`")
	f.add("http", c.HTTP.validate())
	taken := map[[2]string]bool{}
	once := func(kind, value, path, remedy string) {
		key := [2]string{kind, value}
		f.require(!taken[key], path, "%s", remedy)
		taken[key] = true
	}
	const rename = "another connection has this name; give each a `name` of its own"
	for i, v := range c.Vessels {
		path := fmt.Sprintf("vessels[%d]", i)
		f.add(path, v.validate())
		once("name", strings.ToLower(v.Name), path+".name", rename)
		if v.Input == "-" {
			once("stdin", "", path+".input", "another vessel reads standard input, and each line goes to only one")
		}
		if v.Bluetooth.Enabled {
			once("adapter", v.Bluetooth.Adapter, path+".bluetooth", "another vessel uses this Bluetooth adapter")
		}
	}
	for i, s := range c.Shores {
		path := fmt.Sprintf("shores[%d]", i)
		f.add(path, s.validate())
		once("name", strings.ToLower(s.Name), path+".name", rename)
		for j, address := range s.Listen {
			once("listen", address, fmt.Sprintf("%s.listen[%d]", path, j), "this address is already listened on; choose another port")
		}
		for j, o := range s.Outputs {
			if Scheme(o.To) == "" && o.To != "" {
				once("file", filepath.Clean(o.To), fmt.Sprintf("%s.outputs[%d]", path, j), o.To+" is given twice; a file or stream can have only one writer")
			}
		}
	}
	return errors.Join(f.err(), c.validateRelays())
}

func (c Config) validateRelays() error {
	var f faults
	fed := map[string]bool{}
	for i, s := range c.Shores {
		for j, o := range s.Outputs {
			if name, ok := o.RelaysTo(); ok {
				fed[name] = true
				f.require(slices.ContainsFunc(c.Vessels, func(v Vessel) bool { return v.Name == name && v.IsRelay() }), fmt.Sprintf("shores[%d].outputs[%d]", i, j),
					"a relay needs a vessel named %q, with `input: relay://`, in the same configuration file", name)
			}
		}
	}
	for i, v := range c.Vessels {
		f.require(!v.IsRelay() || fed[v.Name], fmt.Sprintf("vessels[%d].input", i), "nothing feeds this relay; give a shore in the same configuration file the output relay://%s", v.Name)
	}
	return f.err()
}

func (h HTTP) validate() error {
	var f faults
	f.add("token", h.Token.validate())
	f.require(h.Listen != "off" || !h.Token.IsSet(), "token", "does nothing while HTTP is off")
	f.require(h.Listen != "off" || len(h.Hosts) == 0, "hosts", "does nothing while HTTP is off")
	for i, host := range h.Hosts {
		f.require(regexp.MustCompile(`^[\w.-]+$`).MatchString(host), fmt.Sprintf("hosts[%d]", i), "%q is not a host's name alone, such as boat.example.org", host)
	}
	if h.Listen != "" && h.Listen != "off" {
		_, port, err := net.SplitHostPort(h.Listen)
		if err == nil {
			_, err = strconv.ParseUint(port, 10, 16)
		}
		f.require(err == nil, "listen", "%q is neither HOST:PORT, such as 127.0.0.1:8080, nor off", h.Listen)
	}
	return f.err()
}

func (s Secret) validate() error {
	switch {
	case s.File != "" && s.Env != "":
		return errors.New("has both `file` and `env`; keep one")
	case s.Env != "" && !regexp.MustCompile(`^[A-Za-z_]\w*$`).MatchString(s.Env):
		return At("env", errors.New("takes the name of a variable, without $, such as EDGELINKD_KEY"))
	}
	return nil
}

func (s Shore) validate() error {
	var f faults
	f.name("name", s.Name)
	f.add("key", s.Key.validate())
	f.require(!s.Key.Stretch || s.Key.IsSet() || s.Fleet == "", "key", "stretching does nothing without a shared key; a fleet's keys are never stretched")
	f.require(len(s.Listen) > 0, "listen", `is required: the address that vessels send to, such as ":4446"`)
	f.require(len(s.Outputs) > 0, "outputs", `is required: a Signal K server's URL, a file, or "-" for standard output`)
	f.require(len(s.Accept) > 0, "accept", "is empty, so no vessel could connect")
	f.setOf("accept", s.Accept, NewShore().Accept...)
	f.require(!s.RequestFullStatus || slices.Contains(s.Accept, "v3") || slices.Contains(s.Accept, "v2"), "request_full_status", "does nothing unless v2 or v3 is accepted")
	f.atLeast("journal", s.Journal, minStore)
	for i, output := range s.Outputs {
		f.add(fmt.Sprintf("outputs[%d]", i), output.validate())
	}
	return f.err()
}

func (o Output) validate() error {
	var f faults
	f.require(o.To != "", "to", `is required: a Signal K server's URL, a file, or "-" (in quotes) for standard output`)
	name := filepath.Base(o.To)
	f.require(!o.IsFile() || !regexp.MustCompile(`^[\w.-]+:\d{2,5}$`).MatchString(name), "to", "%s would be a file; for a Signal K server write http://%[1]s", name)
	f.add("token", o.Token.validate())
	f.require(!o.Token.IsSet() || IsSignalK(o.To), "token", "does nothing unless the output is a Signal K server")
	f.require(!o.ReplayHistory || IsSignalK(o.To), "replay_history", "does nothing unless the output is a Signal K server; others always get all history")
	f.require(o.RotateSize == 0 || o.IsFile(), "rotate_size", "does nothing unless the output is a file")
	f.require(!o.RotateDaily || o.IsFile(), "rotate_daily", "does nothing unless the output is a file")
	if o.RotateSize != 0 {
		f.atLeast("rotate_size", o.RotateSize, minRotation)
	}
	return f.err()
}
