package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/diagnosis"
	"github.com/edgelinkd/edgelinkd/internal/presence"
)

func newDoctor() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor {--config FILE | the flags of vessel or shore}",
		Short: "Find out why data does not flow",
		Long: `Try each thing that a configuration depends on: the state folder's disk, the
Signal K servers and their tokens, and each link's name, route, reply, key and
protocol. It works whether or not the daemon is running, and does not disturb it.
With no flags it takes the packaged service's file, if there is one.

Each UDP link costs about 200 bytes if its shore answers, and under 1 kB if not.
The exit status is 1 if any check fails.`,
		Example: `  edgelinkd doctor --config vessel.yaml
  edgelinkd doctor --to shore.example.org --key-file key --input http://localhost:3000
  edgelinkd doctor --listen :4446 --key-file key --output http://localhost:3000`,
		// A command line works as it is with "doctor" put in front.
		ValidArgs: []string{"vessel", "shore", "run"},
		Args:      cobra.MatchAll(cobra.MaximumNArgs(1), cobra.OnlyValidArgs),
	}
	path, s := addConfigFlag(cmd), newShorthand(cmd)
	s.addVesselFlags()
	s.addShoreFlags()
	s.addCommonFlags()
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { flag.Usage = strings.TrimSuffix(flag.Usage, " (required)") })
	cmd.Flags().String("log-level", "", "ignored")
	_ = cmd.Flags().MarkHidden("log-level")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		source, err := doctorsSource(cmd, *path, s)
		if err != nil {
			return err
		}
		source.PinSecrets()
		if err := daemon.Check(source.Config, environment(cmd)); err != nil {
			return source.Explain(err)
		}
		running, found := daemonFinding(source.StateDir)
		findings := append(daemon.NewAssembler(environment(cmd)).Diagnose(cmd.Context(), source.Config, running), found)
		failed := 0
		for _, f := range findings {
			fmt.Fprintf(cmd.OutOrStdout(), "%-4s  %s\n      %s\n", f.Verdict, printable(f.Subject), printable(f.Text))
			if f.Verdict == diagnosis.Fail {
				failed++
			}
		}
		if failed > 0 {
			return fmt.Errorf("%s failed", counted(failed, "check"))
		}
		return nil
	}
	return cmd
}

// doctorsSource tells by the flags which command they are for. An input or output that is left out is not tested.
func doctorsSource(cmd *cobra.Command, path string, s *shorthand) (config.Source, error) {
	var like *cobra.Command
	var load func() (config.Source, error)
	if cmd.Flags().NFlag() == 0 {
		path = config.PackagedFile()
	}
	switch {
	case path != "":
		like, load = newRun(), func() (config.Source, error) { return config.Load(path) }
	case len(s.links) > 0:
		s.vessel.Input = cmp.Or(s.vessel.Input, "-")
		like, load = newVessel(), s.asVessel
	case len(s.shore.Listen) > 0:
		if len(s.outputs) == 0 {
			s.outputs = []string{"-"}
		}
		like, load = newShore(), s.asShore
	default:
		return config.Source{}, errors.New("say what to examine: --config FILE, or a vessel's --to, or a shore's --listen, with the other flags that you run it with")
	}
	var strays []string
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		if like.Flags().Lookup(flag.Name) == nil {
			strays = append(strays, "--"+flag.Name)
		}
	})
	if len(strays) > 0 {
		slices.Sort(strays)
		return config.Source{}, fmt.Errorf("`edgelinkd %s` has no %s; give the flags of one command", like.Name(), strings.Join(strays, " or "))
	}
	return load()
}

func daemonFinding(stateDir string) (running bool, finding diagnosis.Finding) {
	switch note, err := presence.Find(stateDir); {
	case errors.Is(err, presence.ErrNotRunning):
		finding = diagnosis.Note.Say("not running")
	case err != nil:
		finding = diagnosis.Note.Say("cannot tell whether it is running: %v", err)
	case note.URL == "":
		running, finding = true, diagnosis.OK.Say("running, with HTTP off")
	default:
		running, finding = true, diagnosis.OK.Say("running; `edgelinkd status` and %s show what it sees", note.URL)
	}
	finding.Subject = "daemon"
	return running, finding
}
