package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/migrate"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const (
	secretMode, plainMode = 0o600, 0o644
	localServer           = "http://localhost:3000"
)

// newFile is a file to be made.
type newFile struct {
	name string
	text []byte
	mode fs.FileMode
}

// create writes all of the files or none, and never replaces one: it may hold the only copy of a key.
func create(dir string, files ...newFile) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for i, each := range files {
		path := filepath.Join(dir, each.name)
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, each.mode)
		made := files[:i]
		if err == nil {
			_, err = file.Write(each.text)
			made, err = files[:i+1], cmp.Or(err, file.Sync(), file.Close())
		} else if errors.Is(err, fs.ErrExist) {
			err = fmt.Errorf("%s already exists, so nothing was written; remove it, or choose another place", path)
		}
		if err != nil {
			for _, each := range made {
				_ = os.Remove(filepath.Join(dir, each.name))
			}
			return err
		}
	}
	return nil
}

func newKey(name string) newFile {
	return newFile{name: name, text: []byte(edgelink.GenerateKey() + "\n"), mode: secretMode}
}

func newKeygen() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "keygen",
		Short:   "Make a random key",
		Long:    "Make a random key. Both ends of a link need the same one, and the plugin takes it too.",
		Example: "  edgelinkd keygen --out key\n  edgelinkd keygen",
		Args:    flagsOnly,
	}
	out := cmd.Flags().StringP("out", "o", "", "write it to a new `FILE` that only its owner can read, instead of printing it")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		key := newKey(filepath.Base(*out))
		if *out != "" && *out != "-" {
			return create(filepath.Dir(*out), key)
		}
		_, err := cmd.OutOrStdout().Write(key.text)
		return err
	}
	return cmd
}

func newInit() *cobra.Command {
	var dir string
	var pair config.Pair
	cmd := &cobra.Command{
		Use:   "init --to LINK",
		Short: "Write a matching pair of configuration files, and a key",
		Long: `Write vessel.yaml, shore.yaml and edgelinkd.key. The files are commented, and show
the settings that most boats come to need. No file is ever replaced.

Without --to, both ends are on this machine, which is enough to try them out.`,
		Example: "  edgelinkd init --to shore.example.org\n  edgelinkd init --to 192.0.2.1:5000 --output history.ndjson --dir edgelinkd",
		Args:    flagsOnly,
	}
	flags := cmd.Flags()
	flags.StringVar(&pair.To, "to", "127.0.0.1:4446", "the `LINK` by which the vessel reaches the shore")
	flags.StringVar(&pair.Input, "input", localServer, "`IN`: the boat's Signal K server")
	flags.StringVar(&pair.Output, "output", localServer, "`OUT`: the shore's Signal K server, or a file")
	flags.StringVar(&dir, "dir", ".", "the `FOLDER` to write in")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if pair.Listen, err = daemon.NewAssembler(environment(cmd)).ListenerFor(pair.To); err != nil {
			return fmt.Errorf("--to: %w", err)
		}
		if !flags.Changed("to") && !flags.Changed("output") {
			pair.Output = "history.ndjson" // On one machine, the server that is read must not be written.
		}
		key := newKey("edgelinkd.key")
		pair.KeyFile = key.name
		vessel, shore := pair.Files()
		files := []newFile{{"vessel.yaml", vessel, plainMode}, {"shore.yaml", shore, plainMode}}
		for _, file := range files {
			if _, err := config.Parse(file.name, file.text); err != nil {
				return err
			}
		}
		if err := create(dir, append(files, key)...); err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), `Wrote %s, %s and the secret %s.

Ashore, with shore.yaml and the key in one folder, and %s open to the vessel:
    edgelinkd run --config shore.yaml
Aboard, with vessel.yaml and the same key:
    edgelinkd run --config vessel.yaml
If no data flows:
    edgelinkd doctor --config vessel.yaml
`, filepath.Join(dir, "vessel.yaml"), filepath.Join(dir, "shore.yaml"), filepath.Join(dir, key.name), pair.Listen)
		return err
	}
	return cmd
}

func newImport() *cobra.Command {
	var dir, server string
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Convert the Edge Link plugin's configuration",
		Long: `Convert the plugin's saved configuration, with the client files beside it, into
edgelinkd.yaml and a file for each secret. It lists what it could not carry over,
changes none of the plugin's files, and never replaces a file.`,
		Example: "  edgelinkd import ~/.signalk/plugin-config-data/signalk-edge-link.json --dir edgelinkd",
	}
	cmd.Flags().StringVar(&dir, "dir", ".", "the `FOLDER` to write in")
	cmd.Flags().StringVar(&server, "server", localServer, "the `URL` of the Signal K server that the plugin ran in")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return errors.New("give the plugin's file, which is usually ~/.signalk/plugin-config-data/signalk-edge-link.json")
		} else if !config.IsSignalK(server) {
			return errors.New("--server takes a URL such as " + localServer)
		}
		converted, err := migrate.Import(args[0], server)
		if err != nil {
			return err
		}
		files := []newFile{{"edgelinkd.yaml", converted.YAML, plainMode}}
		for _, secret := range converted.Secrets {
			files = append(files, newFile{secret.Name, []byte(secret.Text + "\n"), secretMode})
		}
		if err := create(dir, files...); err != nil {
			return err
		}
		out := cmd.OutOrStdout()
		for _, file := range files {
			fmt.Fprintln(out, "Wrote", filepath.Join(dir, file.name))
		}
		if len(converted.Notes) > 0 {
			fmt.Fprintln(out, "\nNot carried over, or changed:")
		}
		for _, note := range converted.Notes {
			fmt.Fprintln(out, "  -", printable(note))
		}
		_, err = fmt.Fprintf(out, "\nDisable the plugin, and then:\n    edgelinkd run --config %s\n", filepath.Join(dir, files[0].name))
		return err
	}
	return cmd
}
