package actors

import (
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"

	"github.com/edgelinkd/edgelinkd/actors/internal/lineio"
	"github.com/edgelinkd/edgelinkd/actors/internal/shore"
	"github.com/edgelinkd/edgelinkd/actors/internal/signalkio"
	"github.com/edgelinkd/edgelinkd/actors/internal/vessel"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/natsconn"
	"github.com/edgelinkd/edgelinkd/internal/signalk"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
)

func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil {
		return nil, fmt.Errorf("%s is not a valid URL", redact(text)) // The parser's own error would quote any password.
	}
	return u, nil
}

// server describes a Signal K server, whose token is kept in a folder named after it under dir.
func (a *assembler) server(text string, token config.Secret, dir, description string) (settings signalk.Config, name string, echoes *signalkio.Echoes, err error) {
	if name, err = signalk.ServerName(text); err != nil {
		return settings, "", nil, err
	}
	settings = signalk.Config{URL: text, StateDir: filepath.Join(dir, "signalk-"+shore.FileName(name)), Description: description, Disk: a.Disk}
	if settings.Token, err = token.Read(); err != nil {
		return settings, "", nil, config.At("token", err)
	}
	if a.echoes[name] == nil {
		a.echoes[name] = new(signalkio.Echoes)
	}
	return settings, name, a.echoes[name], nil
}

func (a *assembler) setInput(c *vessel.Config, settings config.Vessel) error {
	switch scheme := config.Scheme(settings.Input); {
	case a.Extensions.Inputs[scheme] != nil:
		u, err := parseURL(settings.Input)
		if err != nil {
			return err
		}
		spec, err := a.Extensions.Inputs[scheme](u)
		figures := &c.Status.Input
		c.Input = func(to *runtime.Ref) runtime.Spec { return watched(spec(to), figures) }
		return err
	case settings.IsRelay():
		c.Input = a.junction(settings.Name).Input(&c.Status.Input)
		return nil
	case config.IsSignalK(settings.Input):
		server, _, echoes, err := a.server(settings.Input, settings.Token, c.StateDir, "edgelinkd: "+settings.Name+" (sends to shore)")
		if err == nil {
			c.Input, err = signalkio.Input(signalkio.InputConfig{Server: server, Echoes: echoes, Status: &c.Status.Input})
		}
		return err
	case scheme != "":
		return fmt.Errorf("%s:// is not a kind of input; give a Signal K server's http:// URL, a file, or -", scheme)
	}
	var err error
	if c.History, err = a.isRecording(settings.Input); err != nil {
		return err
	}
	key, figures := sourceKey(settings), &c.Status.Input
	if a.sources[key] == nil {
		a.sources[key] = lineio.NewSource(settings.Input, a.Stdin)
	}
	source := a.sources[key]
	c.Input = func(to *runtime.Ref) runtime.Spec { return source.Spec(to, figures) }
	return nil
}

// isRecording reports whether an input is a regular file, as opposed to a live stream.
func (a *assembler) isRecording(path string) (bool, error) {
	if path == "-" {
		file, isFile := a.Stdin.(*os.File)
		if !isFile {
			return false, nil
		}
		info, err := file.Stat()
		return err == nil && info.Mode().IsRegular(), nil
	}
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return false, fmt.Errorf("there is no file %q; a Signal K server is given as a URL, such as http://localhost:3000", path)
	case err != nil:
		return false, err
	case info.IsDir():
		return false, fmt.Errorf("%s is a folder, not a file of deltas", path)
	}
	return info.Mode().IsRegular(), nil
}

func (a *assembler) addOutput(c *shore.Config, settings config.Output, figures *status.Cell[status.Endpoint]) (err error) {
	output := shore.Output{Name: redact(settings.To)}
	switch scheme := config.Scheme(settings.To); {
	case a.Extensions.Outputs[scheme] != nil:
		u, err := parseURL(settings.To)
		if err != nil {
			return err
		}
		spec, err := a.Extensions.Outputs[scheme](u)
		if err != nil {
			return err
		}
		output.Spec, c.Reports = func(journal *runtime.Ref) runtime.Spec { return watched(spec(output.Name, journal), figures) }, true
	case scheme == config.RelayScheme:
		name, _ := settings.RelaysTo()
		output.Spec, output.Relays = a.junction(name).Output(output.Name, figures), true
	case config.IsSignalK(settings.To):
		sink := signalkio.OutputConfig{ReplayHistory: settings.ReplayHistory, Status: figures}
		if sink.Server, sink.Name, sink.Echoes, err = a.server(settings.To, settings.Token, c.StateDir, "edgelinkd: "+c.Name+" (writes vessels' data)"); err != nil {
			return err
		}
		output.Name, c.Reports = sink.Name, true
		if output.Spec, err = signalkio.Output(sink); err != nil {
			return err
		}
	case natsconn.IsURL(settings.To):
		if output, err = natsOutput(settings.To, figures); err != nil {
			return err
		}
	case scheme != "":
		return fmt.Errorf("%s:// is not a kind of output; give a Signal K server's http:// URL, a nats:// URL, a file, or -", scheme)
	default:
		// The name keeps the output's place in the journal, so it must not depend on the working folder.
		if settings.To != "-" {
			if output.Name, err = filepath.Abs(settings.To); err != nil {
				return err
			}
		}
		lines := lineio.Output{
			Name: output.Name, Path: output.Name, RotateBytes: int64(settings.RotateSize), RotateDaily: settings.RotateDaily,
			Disk: a.Disk, Stdout: a.Stdout, Status: figures,
		}
		if lines.IsStream() && (settings.RotateSize > 0 || settings.RotateDaily) {
			return fmt.Errorf("%s is a stream, which cannot rotate", settings.To)
		}
		output.Spec = lines.Spec
	}
	c.Outputs = append(c.Outputs, output)
	return nil
}
