package config

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/edgelinkd/edgelinkd/internal/natsconn"
	"github.com/edgelinkd/edgelinkd/internal/textfile"
)

// Version is the format of the configuration file.
const Version = 1

// document is a whole file.
type document struct {
	Version int `yaml:"version"`
	Config  `yaml:",inline"`
}

// Load reads and validates a configuration file. It reads no secret.
func Load(path string) (Source, error) {
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		return Source{}, fmt.Errorf("there is no configuration file %s; `edgelinkd init` writes one", path)
	} else if errors.Is(err, fs.ErrPermission) {
		return Source{}, fmt.Errorf("this user may not read %s; use sudo, or change the file's owner or group", path)
	} else if err != nil {
		return Source{}, err
	}
	return Parse(path, text)
}

// Parse is Load for the text of a file.
func Parse(path string, text []byte) (Source, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return Source{}, err
	}
	dir := filepath.Dir(absolute)
	d := decoder{lines: map[string]int{}, resolve: func(written string) string { return resolvePath(dir, written) }}
	source := Source{Written: []string{string(text)}, Locate: func(fault *FieldError) string { return locate(path, d.lines, fault) }}
	root, err := parseYAML(text)
	if err != nil {
		return source, source.Explain(err)
	}
	var file document
	d.decode(root, reflect.ValueOf(&file).Elem(), "")
	switch {
	case file.Version > Version:
		// Its other faults are likely to be keys that this release does not know.
		err = At("version", fmt.Errorf("format %d is newer than this edgelinkd, which reads %d; upgrade it", file.Version, Version))
	case len(d.errs) > 0:
		err = errors.Join(d.errs...)
	case file.Version != Version:
		err = At("version", fmt.Errorf("start the file with `version: %d`", Version))
	default:
		err = errors.Join(file.Validate(), file.refuseTokensInURLs())
	}
	source.Config = file.Config
	source.resolveCertificates(dir)
	if err == nil && source.StateDir == "" {
		source.StateDir, err = fileStateDir(absolute)
	}
	return source, source.Explain(err)
}

func parseYAML(text []byte) (*yaml.Node, error) {
	for i, line := range bytes.Split(text, []byte("\n")) {
		fault := ""
		settings, _, _ := bytes.Cut(line, []byte("#"))
		switch rest := bytes.TrimLeft(settings, " "); {
		case !utf8.Valid(line):
			fault = "this line is not UTF-8; save the file in that encoding"
		case bytes.HasPrefix(rest, []byte("\t")) && len(bytes.TrimSpace(rest)) > 0:
			fault = "this line is indented with a tab; YAML allows only spaces"
		case bytes.ContainsAny(settings, "\u00a0\u200b"):
			fault = "this line has a no-break or invisible space, as text copied from a web page may; type it again"
		case bytes.HasPrefix(rest, []byte("```")):
			fault = "this line is a Markdown fence; remove it"
		}
		if fault != "" {
			return nil, &FieldError{Err: errors.New(fault), line: i + 1}
		}
	}
	var first, second yaml.Node
	documents := yaml.NewDecoder(bytes.NewReader(text))
	err := documents.Decode(&first)
	if errors.Is(err, io.EOF) {
		return nil, &FieldError{Err: errors.New("the file is empty; `edgelinkd init` writes one to start from")}
	} else if err == nil {
		err = documents.Decode(&second)
	}
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, syntaxError(err)
	case err == nil && second.Content[0].ShortTag() != "!!null":
		return nil, &FieldError{Err: errors.New("a second document starts here; remove the --- and keep one list of vessels and one of shores"), line: second.Line}
	case bytes.Contains(text, []byte(`"secretKey"`)):
		return nil, &FieldError{Err: errors.New("this is the plugin's configuration; convert it with `edgelinkd import`")}
	}
	return first.Content[0], nil
}

func syntaxError(err error) error {
	parts := regexp.MustCompile(`(?s)^(?:yaml: )?(?:line (\d+): )?(.*)$`).FindStringSubmatch(err.Error())
	line, _ := strconv.Atoi(parts[1])
	const remedy = `check the indentation from here on, and put quotes around a value that is "-", starts with * or [, or holds ": "`
	return &FieldError{Err: fmt.Errorf("not valid YAML (%s); %s", parts[2], remedy), line: line}
}

// locate names the line of a fault's field, or else of the nearest field around it that was written.
func locate(file string, lines map[string]int, fault *FieldError) string {
	line := fault.line
	for path := fault.Path; line == 0 && path != ""; path = path[:max(strings.LastIndexAny(path, ".["), 0)] {
		line = lines[path]
	}
	if line > 0 {
		file += ":" + strconv.Itoa(line)
	}
	if fault.Path != "" {
		file += ": " + fault.Path
	}
	return file
}

func resolvePath(dir, path string) string {
	if path == "" || path == "-" || Scheme(path) != "" || filepath.IsAbs(path) {
		return path
	}
	if rest, inHome := strings.CutPrefix(path, "~/"); inHome {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	return filepath.Join(dir, path)
}

// resolveCertificates makes the files that a relinks:// or NATS URL names relative to the configuration too.
func (c *Config) resolveCertificates(dir string) {
	resolve := func(link *string) {
		base, query, _ := strings.Cut(*link, "?")
		options, err := url.ParseQuery(query)
		names := []string{"ca", "cert", "key"}
		if natsconn.IsURL(base) {
			names = natsconn.PathOptions
		} else if Scheme(base) != "relinks" {
			return
		}
		if err != nil || query == "" {
			return
		}
		for _, name := range names {
			for i, path := range options[name] {
				options[name][i] = resolvePath(dir, path)
			}
		}
		*link = base + "?" + options.Encode()
	}
	for _, vessel := range c.Vessels {
		for i := range vessel.Links {
			resolve(&vessel.Links[i].To)
		}
	}
	for at, shore := range c.Shores {
		resolve(&c.Shores[at].Fleet)
		for i := range shore.Outputs {
			resolve(&shore.Outputs[i].To)
		}
		for i := range shore.Listen {
			resolve(&shore.Listen[i])
		}
	}
}

func (c Config) refuseTokensInURLs() error {
	var all faults
	check := func(path, text string) {
		u, err := url.Parse(text)
		all.require(err != nil || !IsSignalK(text) || u.Query().Get("token") == "", path, "holds a token; move it to a file, and name that with `token: {file: PATH}`")
		all.require(!natsconn.HoldsSecret(text), path, "holds a password or token; move it to a file, and name that in the URL with ?password_file=PATH or ?token_file=PATH")
	}
	for i, vessel := range c.Vessels {
		check(fmt.Sprintf("vessels[%d].input", i), vessel.Input)
	}
	for i, shore := range c.Shores {
		check(fmt.Sprintf("shores[%d].fleet", i), shore.Fleet)
		for j, output := range shore.Outputs {
			check(fmt.Sprintf("shores[%d].outputs[%d].to", i, j), output.To)
		}
	}
	return all.err()
}
