package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgelinkd/edgelinkd/cmd/edgelinkd/internal/estimate"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/signalk"
	"github.com/edgelinkd/edgelinkd/internal/thin"
)

// defaultListening covers several of the slowest usual messages, and the satellite preset's minute.
const defaultListening = 5 * time.Minute

type estimateOptions struct {
	input, configFile string
	token             config.Secret
	duration          time.Duration
	price             float64
	vessel            config.Vessel
}

func newEstimate() *cobra.Command {
	o := estimateOptions{vessel: config.NewVessel()}
	cmd := &cobra.Command{
		Use:   "estimate --input IN",
		Short: "Work out what a boat's data would cost",
		Long: `Work out what a boat's data would cost, with each preset, and which paths cost most.
A sample is played through a real vessel and shore in a simulation, so the figures
include headers and acknowledgements. Nothing is sent anywhere.

A file has a delta on each line, timed by its timestamp, and may be gzipped.
A line may instead start with its arrival time in milliseconds and a tab.`,
		Example: "  edgelinkd estimate --input http://localhost:3000 --duration 10m --price 5\n  edgelinkd estimate --input deltas.jsonl --preset satellite --interval 1m",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return o.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVar(&o.input, "input", "", "a Signal K server's `URL`, a file, or - for standard input")
	flags.StringVar(&o.token.File, "token-file", "", "`file` with a token for the Signal K server")
	flags.DurationVar(&o.duration, "duration", 0, "how long to listen to a server (default 5m), or the time that a file covers")
	flags.Float64Var(&o.price, "price", 0, "the price of a megabyte, in any currency")
	flags.DurationVar(&o.vessel.Interval, "interval", 0, "time between batches of live data (default 1s, or the preset's)")
	flags.StringVar(&o.vessel.Select.Preset, "preset", "", "estimate only this preset: "+strings.Join(thin.PresetNames(), ", "))
	flags.StringVar(&o.vessel.Protocol, "protocol", "lean", "lean, v3, v2 or v1")
	flags.StringVar(&o.vessel.Self, "self", "", "the vessel's own `context` (default: the server's, or the file's commonest)")
	flags.StringVar(&o.configFile, "config", "", "take the selection, interval and protocol from this `file`'s first vessel")
	for _, name := range []string{"interval", "preset", "protocol"} {
		cmd.MarkFlagsMutuallyExclusive("config", name)
	}
	return cmd
}

func (o estimateOptions) run(cmd *cobra.Command) error {
	if o.configFile != "" {
		source, err := config.Load(o.configFile)
		if err != nil {
			return err
		}
		if len(source.Vessels) == 0 {
			return fmt.Errorf("%s has no vessel", o.configFile)
		}
		saved := source.Vessels[0]
		o.input, o.token, saved.Self = cmp.Or(o.input, saved.Input), cmp.Or(o.token, saved.Token), cmp.Or(o.vessel.Self, saved.Self)
		o.vessel = saved
	}
	switch {
	case o.input == "":
		return errors.New("--input is required: a Signal K server's URL, a file of deltas, or -")
	case o.vessel.Interval != 0 && o.vessel.Interval < time.Millisecond || o.duration < 0 || !(o.price >= 0):
		return errors.New("--interval must be at least 1ms, and neither --duration nor --price negative")
	case !slices.Contains([]string{"auto", "lean", "v3", "v2", "v1"}, o.vessel.Protocol):
		return fmt.Errorf("--protocol %q is not lean, v3, v2 or v1", o.vessel.Protocol)
	}
	if err := o.vessel.Select.Validate(); err != nil {
		return err
	}
	sample, err := o.sample(cmd)
	if err != nil {
		return err
	}
	choices := []estimate.Choice{{Name: cmp.Or(o.vessel.Select.Preset, "everything"), Vessel: o.vessel}}
	if o.configFile != "" {
		choices[0].Name = "as configured"
	} else if o.vessel.Select.Preset == "" {
		for _, preset := range thin.PresetNames() {
			o.vessel.Select.Preset = preset
			choices = append(choices, estimate.Choice{Name: preset, Vessel: o.vessel})
		}
	}
	for i := range choices {
		vessel := &choices[i].Vessel
		vessel.Interval = vessel.IntervalOn(config.Link{})
	}
	return estimate.Report(cmd.OutOrStdout(), sample, choices, o.price)
}

func (o estimateOptions) sample(cmd *cobra.Command) (*estimate.Sample, error) {
	if config.IsSignalK(o.input) {
		token, err := o.token.Read()
		if err != nil {
			return nil, err
		}
		span := cmp.Or(o.duration, defaultListening)
		fmt.Fprintf(cmd.ErrOrStderr(), "Listening for %s; Ctrl-C estimates from what has been heard so far.\n", span)
		return estimate.Listen(cmd.Context(), signalk.Config{URL: o.input, Token: token}, span)
	}
	file := cmd.InOrStdin()
	if o.input != "-" {
		opened, err := os.Open(o.input)
		if err != nil {
			return nil, err
		}
		defer opened.Close()
		file = opened
	}
	sample, err := estimate.Read(file)
	if err == nil && o.duration > 0 {
		sample.Spread(o.duration)
	}
	return sample, err
}
