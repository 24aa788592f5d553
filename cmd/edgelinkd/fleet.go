package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgelinkd/edgelinkd/internal/fleet"
)

const (
	// defaultOverlap lets a boat on a week's charter come home for its new key.
	defaultOverlap = 14 * 24 * time.Hour
	fleetPatience  = time.Minute
)

// fleetFlags is what the fleet commands share.
type fleetFlags struct{ place, out string }

func newFleet() *cobra.Command {
	flags := new(fleetFlags)
	cmd := &cobra.Command{
		Use:   "fleet",
		Short: "Keep the list of vessels, each with a key of its own",
		Long: `Keep the list of vessels that a shore serves with --fleet. Each has its own key,
which cannot write another listed vessel's data. Running shores follow a change
within about a second.

The list is a file, or a JetStream bucket that several shores share:
nats://HOST[,HOST...][/BUCKET][?creds=FILE&ca=FILE&replicas=3].`,
		Example: `  edgelinkd fleet add aava --context 230000001 --fleet fleet.json --out aava.key
  edgelinkd shore --listen :4446 --fleet fleet.json --output history.ndjson`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.PersistentFlags().StringVar(&flags.place, "fleet", "", "the list: a `FILE` or nats:// URL (default $EDGELINKD_FLEET)")
	cmd.AddCommand(flags.newAdd(), flags.newList(), flags.newRotate(), flags.newRevoke())
	return cmd
}

func oneName(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("give one vessel's name: %s", cmd.UseLine())
	}
	return nil
}

func (f *fleetFlags) newAdd() *cobra.Command {
	var self string
	cmd := &cobra.Command{
		Use:   "add NAME --context CONTEXT",
		Short: "Enrol a vessel and make its key",
		Long: `Enrol a vessel and make its key, starting the list if there is none. The key is
shown only this once: give it to the vessel as its --key-file.

NAME is up to 64 letters, digits, - and _. It names the vessel in logs, on the
dashboard and in NATS subjects. CONTEXT is what the boat's Signal K server shows
at /signalk/v1/api/self; an MMSI or a URN alone will do.`,
		Example: "  edgelinkd fleet add aava --context vessels.urn:mrn:imo:mmsi:230000001 --fleet fleet.json --out aava.key",
		Args:    oneName,
		RunE: func(cmd *cobra.Command, args []string) error {
			if self == "" {
				return errors.New("--context is required: the vessel's MMSI, or what its Signal K server shows at /signalk/v1/api/self")
			}
			return f.issue(cmd, args[0], "Added "+args[0]+".", func(list fleet.List) (fleet.Key, error) { return list.Add(args[0], self) })
		},
	}
	cmd.Flags().StringVar(&self, "context", "", "the vessel's own `CONTEXT`, which only its key may write")
	f.addOut(cmd)
	return cmd
}

func (f *fleetFlags) newRotate() *cobra.Command {
	overlap := defaultOverlap
	cmd := &cobra.Command{
		Use:   "rotate NAME",
		Short: "Give a vessel a new key, and end its old one after an overlap",
		Long: `Make a vessel a new key, which is shown only this once. Its old key works for the
overlap, so the boat can change over at any time in it. A boat that misses the
overlap keeps its data until it has the new key.`,
		Example: `  edgelinkd fleet rotate aava --fleet fleet.json --out aava-2.key
  edgelinkd fleet rotate aava --fleet fleet.json --overlap 0   # the old key has leaked`,
		Args: oneName,
		RunE: func(cmd *cobra.Command, args []string) error {
			now, done := time.Now(), "The old key of "+args[0]+" no longer works."
			if overlap < 0 {
				return errors.New("--overlap cannot be negative")
			} else if overlap > 0 {
				done = fmt.Sprintf("The old key of %s works until %s.", args[0], now.Add(overlap).UTC().Format(time.RFC3339))
			}
			return f.issue(cmd, args[0], done, func(list fleet.List) (fleet.Key, error) { return list.Rotate(args[0], now, overlap) })
		},
	}
	cmd.Flags().Var((*duration)(&overlap), "overlap", "how long the old key still works, such as 12h or 30d; 0 ends it now")
	f.addOut(cmd)
	return cmd
}

func (f *fleetFlags) newRevoke() *cobra.Command {
	return &cobra.Command{
		Use:     "revoke NAME",
		Short:   "Remove a vessel, and end its keys and sessions",
		Long:    "Remove a vessel from the list. Its keys stop working and its sessions end.\nWhat it has already sent stays in the outputs.",
		Example: "  edgelinkd fleet revoke aava --fleet fleet.json",
		Args:    oneName,
		RunE: func(cmd *cobra.Command, args []string) error {
			return f.use(cmd, func(ctx context.Context, store fleet.Store) error {
				err := store.Update(ctx, args[0], func(list fleet.List) error { return list.Revoke(args[0]) })
				if err == nil {
					cmd.PrintErrf("Revoked %s.\n", args[0])
				}
				return err
			})
		},
	}
}

func (f *fleetFlags) newList() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "Show the vessels, never their keys",
		Example: "  edgelinkd fleet list --fleet fleet.json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return f.use(cmd, func(ctx context.Context, store fleet.Store) error {
				list, err := store.Poll(ctx, nil)
				if list == nil {
					return err
				}
				return errors.Join(printFleet(cmd, list, asJSON), err)
			})
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func printFleet(cmd *cobra.Command, list fleet.List, asJSON bool) error {
	type row struct {
		Name         string      `json:"name"`
		Context      string      `json:"context"`
		OldKeysUntil []time.Time `json:"oldKeysUntil,omitempty"`
	}
	rows := []row{}
	for _, v := range list.Sorted() {
		r := row{Name: v.Name, Context: v.Context}
		for _, old := range v.OldKeys {
			if old.Until.After(time.Now()) {
				r.OldKeysUntil = append(r.OldKeysUntil, old.Until)
			}
		}
		rows = append(rows, r)
	}
	if asJSON {
		return json.NewEncoder(cmd.OutOrStdout()).Encode(rows)
	}
	table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tCONTEXT\tOLD KEY WORKS UNTIL")
	for _, r := range rows {
		until := "-"
		if last := len(r.OldKeysUntil) - 1; last >= 0 {
			until = r.OldKeysUntil[last].UTC().Format(time.RFC3339)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\n", r.Name, r.Context, until)
	}
	return table.Flush()
}

func (f *fleetFlags) addOut(cmd *cobra.Command) {
	cmd.Flags().StringVarP(&f.out, "out", "o", "", "write the key to this new `FILE`, readable only by you, instead of printing it")
}

func (f *fleetFlags) use(cmd *cobra.Command, work func(context.Context, fleet.Store) error) error {
	place := cmp.Or(f.place, os.Getenv("EDGELINKD_FLEET"))
	if place == "" {
		return errors.New("say where the list is with --fleet FILE or --fleet nats://HOST, or set EDGELINKD_FLEET")
	}
	store, err := fleet.Open(place)
	if err != nil {
		return err
	}
	defer store.Close()
	ctx, cancel := context.WithTimeout(cmd.Context(), fleetPatience)
	defer cancel()
	return work(ctx, store)
}

// issue stores a new key and hands it over. The key's file is written first,
// so that the list never has a key that nobody holds.
func (f *fleetFlags) issue(cmd *cobra.Command, name, done string, makeKey func(fleet.List) (fleet.Key, error)) error {
	return f.use(cmd, func(ctx context.Context, store fleet.Store) error {
		var key fleet.Key
		written := false
		err := store.Update(ctx, name, func(list fleet.List) (err error) {
			if key, err = makeKey(list); err == nil && f.out != "" {
				err = create(filepath.Dir(f.out), newFile{name: filepath.Base(f.out), text: []byte(string(key) + "\n"), mode: secretMode})
				written = err == nil
			}
			return err
		})
		switch {
		case err != nil && written:
			// NATS may have stored the change and lost only its answer.
			return fmt.Errorf("%w\n%s is of use only if `edgelinkd fleet list` shows the change; otherwise delete it", err, f.out)
		case err != nil:
			return err
		case written:
			cmd.PrintErrf("%s The new key is in %s; copy that to the vessel.\n", done, f.out)
			return nil
		}
		cmd.PrintErrf("%s The new key is shown only this once:\n", done)
		_, err = fmt.Fprintln(cmd.OutOrStdout(), string(key))
		return err
	})
}
