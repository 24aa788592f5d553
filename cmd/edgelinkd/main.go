// Command edgelinkd carries a boat's Signal K data to shore.
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	if err := newRoot().ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "edgelinkd:", err)
		os.Exit(1)
	}
}

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:           "edgelinkd",
		Short:         "Carry a boat's Signal K data to shore over lossy, intermittent, metered links",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(newKeygen(), newVessel(), newShore())
	return root
}

func newKeygen() *cobra.Command {
	return &cobra.Command{
		Use:     "keygen",
		Short:   "Print a new random key",
		Example: "  (umask 077; edgelinkd keygen > key)",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(cmd.OutOrStdout(), edgelink.GenerateKey())
			return err
		},
	}
}
