package main

import (
	"cmp"
	"errors"
	"regexp"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/thin"
)

// shorthand is the flags that stand for a configuration of one connection.
type shorthand struct {
	cmd      *cobra.Command
	settings config.Config
	vessel   config.Vessel
	shore    config.Shore
	key      config.Key
	token    config.Secret
	links    []string
	outputs  []string
	// options go to each output that has a use for them.
	options config.Output
}

func newShorthand(cmd *cobra.Command) *shorthand {
	cmd.Flags().SortFlags = false
	return &shorthand{cmd: cmd, vessel: config.NewVessel(), shore: config.NewShore()}
}

func (s *shorthand) addVesselFlags() {
	flags, v := s.cmd.Flags(), &s.vessel
	flags.StringArrayVar(&s.links, "to", nil, "a `LINK` to the shore; repeat it for backups (required)")
	flags.StringVar(&v.Input, "input", "", "`IN`: a Signal K server's URL, a file, or - (required)")
	flags.StringVar(&v.Protocol, "protocol", v.Protocol, "the `PROTOCOL`: auto, lean, v3, v2 or v1")
	flags.Var((*duration)(&v.Interval), "interval", "time between batches of live data; longer is cheaper (default 1s, or the preset's)")
	flags.StringVar(&v.Select.Preset, "preset", "", "send less, by the rules of a `PRESET`: cellular, satellite or tracker")
	flags.StringVar(&v.Self, "self", "", "the vessel's own `CONTEXT`, if not the Signal K server's")
	flags.Var(&v.Spool, "spool-size", "the most disk that unconfirmed data may take")
	flags.BoolVar(&v.Plugin.MessagePack, "msgpack", false, "towards a plugin, use MessagePack")
	flags.BoolVar(&v.Plugin.PathDictionary, "path-dictionary", false, "towards a plugin, use the path dictionary")
	flags.BoolVar(&v.Plugin.AuthenticatedHeaders, "authenticated-headers", true, "match the plugin's authenticatedHeaders")
	flags.BoolVar(&v.Plugin.EpochBound, "epoch-bound", false, "match the plugin's epochBoundAuth")
	completeWith(s.cmd, "protocol", "auto", "lean", "v3", "v2", "v1")
	completeWith(s.cmd, "preset", thin.PresetNames()...)
}

func (s *shorthand) addShoreFlags() {
	flags := s.cmd.Flags()
	flags.StringArrayVar(&s.shore.Listen, "listen", nil, "a `LINK` to listen on; it may be repeated (required)")
	flags.StringArrayVar(&s.outputs, "output", nil, "`OUT`: where deltas go; it may be repeated (required)")
	flags.StringVar(&s.shore.Fleet, "fleet", "", "a `LIST` of vessels with keys of their own, which makes --key-file optional: a file or a NATS URL")
	flags.StringSliceVar(&s.shore.Accept, "accept", s.shore.Accept, "the `PROTOCOLS` that vessels may use")
	flags.BoolVar(&s.shore.RequestFullStatus, "request-full-status", false, "ask each plugin vessel for all its current values when it connects")
	flags.BoolVar(&s.options.ReplayHistory, "replay-history", false, "write superseded backlog to a Signal K server too")
	flags.Var(&s.options.RotateSize, "rotate-size", "start a new output file at this size")
	flags.BoolVar(&s.options.RotateDaily, "rotate-daily", false, "start a new output file each day, in UTC")
	flags.Var(&s.shore.Journal, "journal-size", "the most disk that data waiting for outputs may take")
	completeWith(s.cmd, "accept", s.shore.Accept...)
}

func (s *shorthand) addCommonFlags() {
	flags := s.cmd.Flags()
	flags.StringVar(&s.key.File, "key-file", "", "`FILE` with the key that both ends share (required)")
	flags.BoolVar(&s.key.Stretch, "stretch-key", false, "match the plugin's stretchAsciiKey")
	flags.StringVar(&s.token.File, "token-file", "", "`FILE` with a Signal K token; without one, access is asked for")
	flags.StringVar(&s.settings.StateDir, "state-dir", "", "`FOLDER` for the spool, journal and tokens (default: one for each address, under ~/.local/state/edgelinkd)")
	flags.StringVar(&s.settings.HTTP.Listen, "http", "", "`ADDRESS` of the dashboard and API, or off (default 127.0.0.1:8446 aboard, 127.0.0.1:8447 ashore)")
	flags.StringVar(&s.settings.HTTP.Token.File, "http-token-file", "", "`FILE` with the API's token, which any address but loopback needs")
	_ = s.cmd.MarkFlagDirname("state-dir")
}

func (s *shorthand) asVessel() (config.Source, error) {
	settings, vessel := s.settings, s.vessel
	vessel.Key, vessel.Token = s.key, s.token
	for _, to := range s.links {
		vessel.Links = append(vessel.Links, config.NewLink(to))
	}
	settings.Vessels = []config.Vessel{vessel}
	return s.source(settings, "vessel", s.links)
}

func (s *shorthand) asShore() (config.Source, error) {
	settings, shore := s.settings, s.shore
	shore.Key = s.key
	for _, to := range s.outputs {
		shore.Outputs = append(shore.Outputs, config.Output{To: to})
	}
	// An option that no output has a use for goes to the first, for validation to refuse.
	give := func(suits func(config.Output) bool, set func(*config.Output)) {
		for i := range shore.Outputs {
			if suits(shore.Outputs[i]) || i == 0 && !slices.ContainsFunc(shore.Outputs, suits) {
				set(&shore.Outputs[i])
			}
		}
	}
	give(config.Output.IsFile, func(o *config.Output) { o.RotateSize, o.RotateDaily = s.options.RotateSize, s.options.RotateDaily })
	give(func(o config.Output) bool { return config.IsSignalK(o.To) }, func(o *config.Output) { o.Token, o.ReplayHistory = s.token, s.options.ReplayHistory })
	settings.Shores = []config.Shore{shore}
	return s.source(settings, "shore", shore.Listen)
}

func (s *shorthand) source(settings config.Config, role string, links []string) (config.Source, error) {
	// main conceals any secret among the arguments.
	source := config.Source{Config: settings, Locate: flagOf}
	err := settings.Validate()
	if err == nil && settings.StateDir == "" {
		source.StateDir, err = config.DefaultStateDir(role, links[0])
	}
	if !s.key.IsSet() && s.shore.Fleet == "" {
		err = errors.Join(err, config.At("key", errors.New("is required: a file with the key that both ends share; `edgelinkd keygen --out FILE` makes one")))
	}
	return source, source.Explain(err)
}

// flagOf names the flag that set a field.
func flagOf(fault *config.FieldError) string {
	path := regexp.MustCompile(`^(vessels|shores)\[0\]\.?|\[\d+\]`).ReplaceAllString(fault.Path, "")
	flags := map[string]string{
		"state_dir": "--state-dir", "http.listen": "--http", "http.token": "--http-token-file", "key": "--key-file",
		"input": "--input", "token": "--token-file", "self": "--self", "protocol": "--protocol", "interval": "--interval",
		"select": "--preset", "spool": "--spool-size", "links": "--to", "links.to": "--to",
		"plugin.msgpack": "--msgpack", "plugin.path_dictionary": "--path-dictionary",
		"plugin.authenticated_headers": "--authenticated-headers", "plugin.epoch_bound": "--epoch-bound",
		"request_full_status": "--request-full-status", "key.stretch": "--stretch-key",
		"listen": "--listen", "fleet": "--fleet", "accept": "--accept", "journal": "--journal-size", "outputs": "--output", "outputs.to": "--output",
		"outputs.token": "--token-file", "outputs.replay_history": "--replay-history",
		"outputs.rotate_size": "--rotate-size", "outputs.rotate_daily": "--rotate-daily",
	}
	return cmp.Or(flags[path], path)
}

// duration is a flag that reads a time as the configuration file does.
type duration time.Duration

func (d *duration) String() string {
	if *d == 0 {
		return ""
	}
	return time.Duration(*d).String()
}

func (*duration) Type() string { return "TIME" }

func (d *duration) Set(text string) error {
	parsed, err := config.ParseDuration(text)
	if err == nil && parsed == 0 {
		return errors.New("it must be longer than 0")
	}
	*d = duration(parsed)
	return err
}
