// Package testenv finds what some tests need from outside the repository.
// A missing prerequisite skips the test, or fails it when CI=true.
package testenv

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Missing ends a test whose prerequisite is absent.
func Missing(t testing.TB, reason string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(reason)
	}
	t.Skip(reason)
}

// Program returns the path of an executable on PATH.
func Program(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(t, name+" is not installed")
	}
	return path
}

// Root returns the folder that holds go.mod.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	require.NoError(t, err)
	for {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		require.NotEqual(t, dir, filepath.Dir(dir), "no go.mod above the test's folder")
		dir = filepath.Dir(dir)
	}
}

// Shared returns a path in the folder of third-party material beside the checkout.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(t), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		Missing(t, "../shared/"+name+" is not there")
	}
	return path
}

// Recordings names the real boats' streams that Recording reads.
var Recordings = []string{"motoryacht-n2k", "sailyacht-n2k", "autopilot-n2k", "moored-0183"}

// Row is one recorded delta and the time at which it arrived.
type Row struct {
	At   time.Duration
	JSON []byte
}

// Recording reads one of Recordings.
func Recording(t testing.TB, name string) []Row {
	t.Helper()
	packed, err := os.ReadFile(Shared(t, "recordings/"+name+".tsv.gz"))
	require.NoError(t, err)
	text, err := gzip.NewReader(bytes.NewReader(packed))
	require.NoError(t, err)

	var rows []Row
	lines := bufio.NewScanner(text)
	lines.Buffer(nil, 2<<20)
	for lines.Scan() {
		stamp, json, _ := bytes.Cut(lines.Bytes(), []byte("\t"))
		ms, err := strconv.Atoi(string(stamp))
		require.NoError(t, err)
		rows = append(rows, Row{At: time.Duration(ms) * time.Millisecond, JSON: bytes.Clone(json)})
	}
	require.NoError(t, lines.Err())
	return rows
}
