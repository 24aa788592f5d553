package main

import (
	"errors"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgelinkd/edgelinkd/cmd/edgelinkd/internal/demo"
)

func newDemo() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Sail a simulated boat through a real vessel and shore",
		Long: `Sail a simulated boat through a real vessel and shore, over lossy links on loopback:
marina Wi-Fi, fading LTE, Starlink, Iridium alone, and LTE again. It needs no set-up,
leaves nothing behind, and fails unless every delta arrives once and unchanged.`,
		Example: "  edgelinkd demo\n  edgelinkd demo --duration 10m    # with time to look at the dashboard",
		Args:    flagsOnly,
	}
	duration := cmd.Flags().Duration("duration", 10*time.Second, "the `TIME` that the passage takes")
	dashboard := cmd.Flags().String("http", "127.0.0.1:0", "the dashboard's `ADDRESS`, or off")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *duration < time.Second {
			return errors.New("--duration must be at least 1s")
		}
		// The story tells of the links' troubles; only a real fault is logged.
		log := slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelError}))
		return demo.Run(cmd.Context(), *duration, *dashboard, cmd.OutOrStdout(), log)
	}
	return cmd
}
