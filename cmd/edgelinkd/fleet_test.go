package main

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

func runFleet(args string) (stdout, stderr string, err error) {
	return execute(strings.Fields("fleet " + args)...)
}

func TestAFleetsKeysAreShownOnceAndNeverListed(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("EDGELINKD_FLEET", "fleet.json")
	first, said, err := runFleet("add aava --context 230000001")
	require.NoError(t, err)
	_, err = edgelink.ParseKey(first, false)
	require.NoError(t, err, "standard output is the key alone")

	printed, saidAgain, err := runFleet("rotate aava --overlap 30d --out aava.key")
	require.NoError(t, err)
	require.Empty(t, printed)
	second, err := os.ReadFile("aava.key")
	require.NoError(t, err)

	before, _ := os.ReadFile("fleet.json")
	_, _, err = runFleet("rotate aava --out aava.key")
	require.ErrorContains(t, err, "already exists")
	after, _ := os.ReadFile("fleet.json")
	require.Equal(t, before, after, "a key that could not be handed over is not stored")

	table, _, err := runFleet("list")
	require.NoError(t, err)
	require.Regexp(t, `aava +vessels.urn:mrn:imo:mmsi:230000001 +20\d\d-`, table)
	asJSON, _, err := runFleet("list --json")
	require.NoError(t, err)
	require.Contains(t, asJSON, `"oldKeysUntil"`)
	for _, key := range []string{first, string(second)} {
		require.Contains(t, string(after), strings.TrimSpace(key))
		require.NotContains(t, said+saidAgain+table+asJSON, strings.TrimSpace(key))
	}

	_, _, err = runFleet("revoke aava")
	require.NoError(t, err)
	asJSON, _, err = runFleet("list --json")
	require.NoError(t, err)
	require.JSONEq(t, "[]", asJSON)
	_, _, err = runFleet("revoke aava")
	require.ErrorContains(t, err, `no vessel "aava"`)
}
