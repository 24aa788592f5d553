package main

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	_ "github.com/edgelinkd/edgelinkd/actors" // It assembles the daemon's connections.
	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/store"
)

const linkForms = `A LINK is HOST:PORT for UDP, with port 4446 if it is left out, or a relink://,
relinks://, airhook:// or ncp:// URL.`

func newVessel() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "vessel --to LINK --key-file FILE --input IN",
		Short: "Send a boat's data to a shore",
		Long: `Send a boat's Signal K data to a shore: another edgelinkd, or the Edge Link plugin.
What the shore has not confirmed waits on disk, through any outage or restart.

` + linkForms + `
The first --to is preferred, and the others take over when it fails.

IN is a Signal K server's URL, or a file or - with a delta on each line. At the
end of a file the vessel exits once the shore has confirmed everything.

Budgets and other policies for each link need a file: see "edgelinkd init".`,
		Example: `  edgelinkd vessel --to shore.example.org --key-file key --input http://localhost:3000
  edgelinkd vessel --to 192.0.2.1:4446 --to relink://192.0.2.1:443 --key-file key \
      --input http://localhost:3000 --preset cellular
  edgelinkd vessel --to shore.example.org --key-file key --input voyage.ndjson`,
	}
	s := newShorthand(cmd)
	s.addVesselFlags()
	s.addCommonFlags()
	return serving(cmd, s.asVessel)
}

func newShore() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "shore --listen LINK --key-file FILE --output OUT",
		Short: "Receive data from vessels",
		Long: `Receive data from any number of vessels, which may run edgelinkd or the Edge Link
plugin. Each output reads the journal at its own pace, so a dead one delays no other.

` + linkForms + ` :4446 listens on every address.

OUT is a Signal K server's URL, a file or - for a delta on each line, or a nats:// URL.`,
		Example: `  edgelinkd shore --listen :4446 --key-file key --output http://localhost:3000
  edgelinkd shore --listen :4446 --listen relink://:443 --key-file key \
      --output http://localhost:3000 --output history.ndjson --rotate-daily`,
	}
	s := newShorthand(cmd)
	s.addShoreFlags()
	s.addCommonFlags()
	return serving(cmd, s.asShore)
}

func newRun() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run --config FILE",
		Short: "Run the connections of a configuration file",
		Long: `Run any number of vessel and shore connections from one YAML file.

SIGHUP reloads the file and its secrets, and restarts only the connections that
changed. If the file is bad, the last good configuration stays in force.`,
		Example: "  edgelinkd init --to shore.example.org\n  edgelinkd run --config vessel.yaml",
	}
	path := addConfigFlag(cmd)
	return serving(cmd, func() (config.Source, error) { return loadFile(*path) })
}

func newCheck() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check --config FILE",
		Short: "Validate a configuration file",
		Long: `Validate a configuration file and the secrets that it names. This sends nothing
and writes nothing; "edgelinkd doctor" tries the servers and links too.

Without --config it takes the packaged service's file, if there is one.`,
		Example: "  edgelinkd check --config /etc/edgelinkd/edgelinkd.yaml && systemctl reload edgelinkd",
		Args:    cobra.MaximumNArgs(1),
	}
	path := addConfigFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 && *path != "" {
			return errors.New("give one file at a time")
		} else if len(args) > 0 {
			*path = args[0]
		}
		*path = cmp.Or(*path, config.PackagedFile())
		source, err := loadFile(*path)
		if err == nil {
			err = source.Explain(daemon.Check(source.Config, environment(cmd)))
		}
		if err == nil {
			_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s is valid: %s and %s, with state in %s\n",
				*path, counted(len(source.Vessels), "vessel connection"), counted(len(source.Shores), "shore connection"), source.StateDir)
		}
		return err
	}
	return cmd
}

func addConfigFlag(cmd *cobra.Command) *string {
	path := cmd.Flags().StringP("config", "c", "", "the configuration `FILE`")
	_ = cmd.MarkFlagFilename("config", "yaml", "yml")
	return path
}

func loadFile(path string) (config.Source, error) {
	if path == "" {
		return config.Source{}, errors.New("--config is required: the YAML file to use; `edgelinkd init` writes one")
	}
	return config.Load(path)
}

func environment(cmd *cobra.Command) daemon.Environment {
	return daemon.Environment{Network: network.OS(), Disk: store.OS(), Stdin: cmd.InOrStdin(), Stdout: cmd.OutOrStdout()}
}

// serving makes a command run a daemon.
func serving(cmd *cobra.Command, load func() (config.Source, error)) *cobra.Command {
	levelName := cmd.Flags().String("log-level", "info", "the least `LEVEL` to log: debug, info, warn or error")
	completeWith(cmd, "log-level", "debug", "info", "warn", "error")
	cmd.Args = flagsOnly
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		var level slog.Level
		if level.UnmarshalText([]byte(*levelName)) != nil {
			return fmt.Errorf("--log-level: %q is not one of debug, info, warn, error", *levelName)
		}
		return daemon.Serve(cmd.Context(), withSmallHeap(load), environment(cmd), slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: level})))
	}
	return cmd
}

func flagsOnly(cmd *cobra.Command, args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("%q needs a flag before it; see `%s --help`", args[0], cmd.CommandPath())
	}
	return nil
}

func completeWith(cmd *cobra.Command, flag string, choices ...string) {
	_ = cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp)) // It fails only for a flag that does not exist.
}
