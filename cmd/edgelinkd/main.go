// Command edgelinkd carries a boat's Signal K data to shore.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgelinkd/edgelinkd/internal/buildinfo"
	"github.com/edgelinkd/edgelinkd/internal/config"
)

// sameSignal is how long a repeat counts as the first signal: timeout(1) sends each one twice.
const sameSignal = time.Second

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, func() { time.AfterFunc(sameSignal, stop) }) // A later signal ends the process at once.
	if err := newRoot().ExecuteContext(ctx); err != nil {
		for line := range strings.SplitSeq(config.Conceal(err.Error(), os.Args[1:]), "\n") {
			fmt.Fprintln(os.Stderr, "edgelinkd:", printable(line))
		}
		os.Exit(1)
	}
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "edgelinkd",
		Short: "Carry a boat's Signal K data to shore over lossy, intermittent, metered links",
		Long: `Carry a boat's Signal K data to shore over lossy, intermittent, metered links.
Run one edgelinkd beside the Signal K server at each end, with the same key.`,
		Example: `  edgelinkd demo
  edgelinkd keygen --out key
  edgelinkd shore --listen :4446 --key-file key --output http://localhost:3000
  edgelinkd vessel --to shore.example.org --key-file key --input http://localhost:3000
  edgelinkd status`,
		Version:       buildinfo.Version(),
		Args:          noSuchCommand,
		RunE:          func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.DisableFlagsInUseLine, root.SuggestionsMinimumDistance = true, 2
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
	})
	root.AddCommand(newRun(), newInit(), newCheck(), newImport(), newStatus(), newDoctor(), newVersion())
	root.AddCommand(newDemo(), newEstimate(), newKeygen(), newVessel(), newShore(), newFleet())
	return root
}

func noSuchCommand(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return nil
	} else if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return fmt.Errorf("there is no command %q; did you mean %s?", args[0], strings.Join(near, " or "))
	}
	return fmt.Errorf("there is no command %q; see `edgelinkd --help`", args[0])
}

func newVersion() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Short:   "Print the version",
		Example: "  edgelinkd version",
		Args:    flagsOnly,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintf(cmd.OutOrStdout(), "edgelinkd %s (%s, %s/%s)\n", buildinfo.Version(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
			return err
		},
	}
}
