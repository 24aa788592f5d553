// Command extension is edgelinkd with an input and an output of its own.
package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/edgelinkd/edgelinkd/actors"
)

func main() {
	if len(os.Args) != 2 {
		fmt.Fprintln(os.Stderr, "usage: extension CONFIG")
		os.Exit(2)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	extensions := actors.Extensions{
		Inputs:  map[string]actors.Input{"count": newCounter},
		Outputs: map[string]actors.Output{"print": newPrinter},
	}
	if err := actors.Run(ctx, os.Args[1], extensions, slog.Default()); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
