package live

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv"
)

var buildDir string

var build = sync.OnceValues(func() (binary string, err error) {
	if buildDir, err = os.MkdirTemp("", "edgelinkd"); err != nil {
		return "", err
	}
	binary = filepath.Join(buildDir, "edgelinkd")
	if output, err := exec.Command("go", "build", "-o", binary, "github.com/edgelinkd/edgelinkd/cmd/edgelinkd").CombinedOutput(); err != nil {
		return "", fmt.Errorf("%w: %s", err, output)
	}
	return binary, nil
})

// Edgelinkd returns the path of the daemon, which it compiles once.
func Edgelinkd(t testing.TB) string {
	t.Helper()
	testenv.DependOnSource(t)
	binary, err := build()
	require.NoError(t, err)
	return binary
}

// Main is the TestMain of a package that calls Edgelinkd. It removes the binary afterwards.
func Main(m *testing.M) {
	m.Run()
	_ = os.RemoveAll(buildDir)
}
