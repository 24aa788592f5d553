package main

import (
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/edgelinkd/edgelinkd/actors"
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/store"
)

func newVessel() *cobra.Command {
	var settings config.Config
	var links []string
	vessel := config.NewVessel()
	cmd := &cobra.Command{
		Use:   "vessel --to LINK --key-file FILE --input IN",
		Short: "Send a boat's data to a shore",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			for _, to := range links {
				vessel.Links = append(vessel.Links, config.NewLink(to))
			}
			settings.Vessels = []config.Vessel{vessel}
			return run(cmd, settings)
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&links, "to", nil, "the shore's address")
	flags.StringVar(&vessel.Input, "input", "", "a Signal K server's URL, a file, or -")
	flags.StringVar(&vessel.Token.File, "token-file", "", "file with a token for the Signal K server")
	flags.StringVar(&vessel.Protocol, "protocol", vessel.Protocol, "auto, lean, v3, v2 or v1")
	flags.DurationVar(&vessel.Interval, "interval", vessel.Interval, "time between batches of live data")
	flags.StringVar(&vessel.Self, "self", "", "the vessel's own context")
	flags.BoolVar(&vessel.Plugin.MessagePack, "msgpack", false, "towards a plugin, use MessagePack")
	flags.BoolVar(&vessel.Plugin.PathDictionary, "path-dictionary", false, "towards a plugin, use the path dictionary")
	flags.BoolVar(&vessel.Plugin.AuthenticatedHeaders, "authenticated-headers", true, "match the plugin's authenticatedHeaders")
	flags.BoolVar(&vessel.Plugin.EpochBound, "epoch-bound", false, "match the plugin's epochBoundAuth")
	addCommonFlags(cmd, &settings, &vessel.Key)
	return cmd
}

func newShore() *cobra.Command {
	var settings config.Config
	var outputs []string
	var output config.Output
	shore := config.NewShore()
	cmd := &cobra.Command{
		Use:   "shore --listen LINK --key-file FILE --output OUT",
		Short: "Receive data from vessels",
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			for _, output.To = range outputs {
				shore.Outputs = append(shore.Outputs, output)
			}
			settings.Shores = []config.Shore{shore}
			return run(cmd, settings)
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&shore.Listen, "listen", nil, "the address to listen on")
	flags.StringArrayVar(&outputs, "output", nil, "a Signal K server's URL, a file, or -")
	flags.StringVar(&output.Token.File, "token-file", "", "file with a token for the Signal K server")
	flags.BoolVar(&output.ReplayHistory, "replay-history", false, "write all backlog to a Signal K server")
	flags.StringSliceVar(&shore.Accept, "accept", shore.Accept, "the protocols that vessels may use")
	addCommonFlags(cmd, &settings, &shore.Key)
	return cmd
}

func addCommonFlags(cmd *cobra.Command, settings *config.Config, key *config.Key) {
	flags := cmd.Flags()
	flags.StringVar(&key.File, "key-file", "", "file with the key that both ends share")
	flags.BoolVar(&key.Stretch, "stretch-key", false, "match the plugin's stretchAsciiKey")
	flags.StringVar(&settings.StateDir, "state-dir", "", "folder for the spool, journal and tokens")
	flags.StringVar(&settings.HTTP.Listen, "http", "", "address of the dashboard and API, or off")
}

func run(cmd *cobra.Command, settings config.Config) error {
	daemon, err := actors.NewDaemon(settings, actors.Environment{Network: network.OS(), Disk: store.OS(), Stdin: cmd.InOrStdin(), Stdout: cmd.OutOrStdout()})
	if err != nil {
		return err
	}
	return daemon.Run(cmd.Context(), slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil)))
}
