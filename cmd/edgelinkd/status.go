package main

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/presence"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/web"
)

const (
	// listedVessels is a screenful; the dashboard has the rest.
	listedVessels  = 20
	statusPatience = 10 * time.Second
	maxStatus      = 16 << 20
)

func newStatus() *cobra.Command {
	var stateDir, address, tokenFile string
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show what a running daemon is doing",
		Long: `Show a running daemon's inputs, links, backlog, outputs and problems.

With no flags it shows every daemon that uses a default state folder, and the
packaged service. For another, give its --config, --state-dir or --http.`,
		Example: "  edgelinkd status\n  sudo edgelinkd status --config /etc/edgelinkd/edgelinkd.yaml\n  edgelinkd status --json | jq .health",
		Args:    flagsOnly,
	}
	path := addConfigFlag(cmd)
	flags := cmd.Flags()
	flags.StringVar(&stateDir, "state-dir", "", "the daemon's state `FOLDER`")
	flags.StringVar(&address, "http", "", "the `ADDRESS` or URL of the daemon's dashboard")
	flags.StringVar(&tokenFile, "http-token-file", "", "`FILE` with the API's token, if it is not where the daemon found it")
	flags.BoolVar(&asJSON, "json", false, "print the API's reply, one object for each daemon")
	cmd.MarkFlagsMutuallyExclusive("config", "state-dir", "http")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		daemons, err := findDaemons(*path, stateDir, address)
		errs := []error{err}
		for i, daemon := range daemons {
			if tokenFile != "" {
				daemon.TokenFile, daemon.TokenEnv = tokenFile, ""
			}
			if i > 0 && !asJSON {
				fmt.Fprintln(cmd.OutOrStdout())
			}
			errs = append(errs, showStatus(cmd, daemon, asJSON))
		}
		return errors.Join(errs...)
	}
	return cmd
}

func findDaemons(configPath, stateDir, address string) ([]presence.Note, error) {
	if address != "" {
		if config.Scheme(address) == "" {
			address = "http://" + address
		}
		return []presence.Note{{URL: strings.TrimRight(address, "/")}}, nil
	}
	dirs := []string{stateDir}
	if configPath != "" {
		source, err := config.Load(configPath)
		if err != nil {
			return nil, err
		}
		dirs[0] = source.StateDir
	} else if stateDir == "" {
		dirs = defaultStateDirs()
	}
	var daemons []presence.Note
	var faults []error
	absent := errors.New("no daemon is running on a default state folder; if one runs elsewhere, give its --config, --state-dir or --http")
	for _, dir := range dirs {
		switch note, err := presence.Find(dir); {
		case errors.Is(err, presence.ErrNotRunning):
			if len(dirs) == 1 {
				absent = fmt.Errorf("%w; `edgelinkd doctor` works without one", err)
			}
		case errors.Is(err, fs.ErrPermission):
			absent = fmt.Errorf("this user may not look in %s; use sudo, or give the dashboard's address with --http", dir)
		case err != nil:
			faults = append(faults, err)
		case note.URL == "":
			faults = append(faults, fmt.Errorf("the daemon on %s is running, but with HTTP off, so it cannot be asked", dir))
		default:
			daemons = append(daemons, note)
		}
	}
	if len(daemons)+len(faults) == 0 {
		return nil, absent
	}
	return daemons, errors.Join(faults...)
}

func defaultStateDirs() []string {
	home, _ := config.StateHome()
	dirs := []string{cmp.Or(home, config.PackagedStateDir)}
	entries, _ := os.ReadDir(dirs[0]) // If it is not there, no daemon is either.
	for _, entry := range entries {
		if entry.IsDir() {
			dirs = append(dirs, filepath.Join(dirs[0], entry.Name()))
		}
	}
	if dirs[0] != config.PackagedStateDir {
		dirs = append(dirs, config.PackagedStateDir)
	}
	return dirs
}

func showStatus(cmd *cobra.Command, daemon presence.Note, asJSON bool) error {
	reply, err := fetch(cmd.Context(), daemon, web.StatusPath)
	if err != nil {
		return err
	}
	var whole web.Status
	if json.Unmarshal(reply, &whole) != nil || whole.Health == "" {
		return fmt.Errorf("what answers at %s is not an edgelinkd", daemon.URL)
	}
	if !asJSON {
		return writeStatus(cmd.OutOrStdout(), daemon.URL, whole, func(shore string) []status.Remote {
			var page struct{ Items []status.Remote }
			// After an error the table still has their number.
			reply, _ := fetch(cmd.Context(), daemon, fmt.Sprintf("/api/v1/connections/%s/vessels?sort=silence&limit=%d", url.PathEscape(shore), listedVessels))
			_ = json.Unmarshal(reply, &page)
			return page.Items
		})
	}
	var indented bytes.Buffer
	_ = json.Indent(&indented, bytes.TrimSpace(reply), "", "  ") // It has just been parsed.
	_, err = fmt.Fprintln(cmd.OutOrStdout(), printableJSON(indented.String()))
	return err
}

func fetch(ctx context.Context, daemon presence.Note, path string) ([]byte, error) {
	token, err := config.Secret{File: daemon.TokenFile, Env: daemon.TokenEnv}.Read()
	if err != nil {
		return nil, fmt.Errorf("cannot read the API's token: %w; give --http-token-file", err)
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, daemon.URL+path, nil)
	if err != nil {
		return nil, errors.New("--http takes an address such as 127.0.0.1:8446")
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := (&http.Client{Timeout: statusPatience}).Do(request)
	if err != nil {
		return nil, fmt.Errorf("no daemon answers: %w", err)
	}
	defer response.Body.Close()
	switch response.StatusCode {
	case http.StatusOK:
		return io.ReadAll(io.LimitReader(response.Body, maxStatus))
	case http.StatusUnauthorized:
		return nil, fmt.Errorf("%s needs its token; give the right one with --http-token-file", daemon.URL)
	}
	return nil, fmt.Errorf("%s answered %s; is it an edgelinkd's dashboard?", daemon.URL, printable(response.Status))
}
