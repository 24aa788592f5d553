package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/web"
)

func execute(args ...string) (stdout, stderr string, err error) {
	var out, errOut strings.Builder
	root := newRoot()
	root.SetArgs(args)
	root.SetOut(&out)
	root.SetErr(&errOut)
	err = root.Execute()
	return out.String(), errOut.String(), err
}

func TestEveryCommandHasAnExampleAndEveryFlagIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../../docs/configuration.md")
	require.NoError(t, err)
	for _, cmd := range newRoot().Commands() {
		assert.True(t, cmd.Example != "" || cmd.HasSubCommands(), "%s has no example", cmd.Name())
		assert.True(t, strings.Contains(string(manual), " `"+cmd.Name()+"`"), "%s is not in the manual", cmd.Name())
		if slices.Contains([]string{"demo", "estimate", "fleet"}, cmd.Name()) {
			continue // These configure no daemon.
		}
		cmd.Flags().VisitAll(func(flag *pflag.Flag) {
			text := string(manual)
			assert.True(t, strings.Contains(text, "`--"+flag.Name+"`") || strings.Contains(text, "`--"+flag.Name+" "), "%s --%s", cmd.Name(), flag.Name)
		})
	}
}

func TestAPeersTextCannotDriveTheTerminal(t *testing.T) {
	const hostile = "Aura\x1b[2J\u009b31m\u202e\r\n\tfake\U000e0001"
	var table strings.Builder
	whole := web.Status{Shores: []web.ShoreStatus{{Vessels: 1}}, Problems: []web.Problem{{Detail: hostile}}}
	require.NoError(t, writeStatus(&table, "", whole, func(string) []status.Remote { return []status.Remote{{Name: hostile}} }))
	require.Equal(t, 2, strings.Count(table.String(), "Aura"))
	require.NotRegexp(t, "[\x1b\u009b\u202e\r\t]|\n\\s*fake", table.String())

	encoded, err := json.Marshal(hostile)
	require.NoError(t, err)
	safe, decoded := printableJSON(string(encoded)), ""
	require.Regexp(t, `^[ -~]+$`, safe)
	require.NoError(t, json.Unmarshal([]byte(safe), &decoded))
	require.Equal(t, hostile, decoded)
}

func TestAnUnmeasuredFigureIsNotShownAsZero(t *testing.T) {
	var table strings.Builder
	link := status.Link{Name: "primary", Target: "shore", State: status.LinkUnknown, Role: "active"}
	require.NoError(t, writeStatus(&table, "", web.Status{Vessels: []web.VesselStatus{{Links: []status.Link{link}}}}, nil))
	require.Regexp(t, `primary +shore +unknown +active +\? +\? +never`, table.String())
}

func TestTheShellIsOfferedCommandsFlagsAndValues(t *testing.T) {
	output := func(args ...string) string {
		text, _, err := execute(args...)
		require.NoError(t, err)
		return text
	}
	for typed, offer := range map[string]string{
		"ves":                "vessel",
		"fleet ro":           "rotate",
		"vessel --state":     "--state-dir",
		"vessel --protocol ": "lean",
		"vessel --preset ":   "satellite",
		"shore --accept ":    "v3",
		"shore --log-level ": "debug",
	} {
		assert.Contains(t, strings.Fields(output(strings.Split("__complete "+typed, " ")...)), offer, typed)
	}
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		assert.Contains(t, output("completion", shell), "__complete", shell)
	}
}

func TestVersionNamesTheBuildAndThePlatform(t *testing.T) {
	printed, _, err := execute("version")
	require.NoError(t, err)
	require.Regexp(t, `^edgelinkd \S+ \(go.+, \w+/\w+\)\n$`, printed)
}

func TestImportWritesAValidFileAndNeverReplacesOne(t *testing.T) {
	dir := t.TempDir()
	args := []string{"import", "../../internal/migrate/testdata/signalk-edge-link.json", "--dir", dir}
	printed, _, err := execute(args...)
	require.NoError(t, err)
	require.Contains(t, printed, "Not carried over")
	key, err := os.ReadFile(filepath.Join(dir, "shore-link.key"))
	require.NoError(t, err)
	require.NotContains(t, printed, strings.TrimSpace(string(key)))

	printed, _, err = execute("check", "--config", filepath.Join(dir, "edgelinkd.yaml"))
	require.NoError(t, err)
	require.Contains(t, printed, "is valid")
	_, _, err = execute(args...)
	require.ErrorContains(t, err, "already exists")
}

func TestEstimateReportsOnAFileForEachPreset(t *testing.T) {
	var deltas []byte
	for i := range 120 {
		deltas = fmt.Appendf(deltas, "%d\t"+`{"context":"vessels.urn:mrn:imo:mmsi:230000001","updates":[{"values":[{"path":"navigation.log","value":%d}]}]}`+"\n", i*1000, i)
	}
	file := filepath.Join(t.TempDir(), "deltas.tsv")
	require.NoError(t, os.WriteFile(file, deltas, 0o600))
	printed, _, err := execute("estimate", "--input", file, "--price", "5")
	require.NoError(t, err)
	for _, row := range []string{"everything", "cellular", "satellite", "tracker", "navigation.log"} {
		require.Regexp(t, row+` .*\d`, printed)
	}
}
