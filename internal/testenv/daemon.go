package testenv

import (
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
)

// Build compiles edgelinkd, and returns its path.
func Build(t testing.TB) string {
	t.Helper()
	binary := filepath.Join(t.TempDir(), "edgelinkd")
	if runtime.GOOS == "windows" {
		binary += ".exe"
	}
	build := exec.Command("go", "build", "-o", binary, "./cmd/edgelinkd")
	build.Dir = Root(t)
	output, err := build.CombinedOutput()
	require.NoError(t, err, "%s", output)
	return binary
}
