package live

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv"
)

var (
	buildDir   string
	sourceSeen sync.Once
)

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
	sourceSeen.Do(func() { dependOnSource(t) })
	binary, err := build()
	require.NoError(t, err)
	return binary
}

// dependOnSource opens every folder, because `go test` cannot see what the compiler
// reads, and reuses a result unless something that the test itself opened has changed.
func dependOnSource(t testing.TB) {
	root := testenv.Root(t)
	require.NoError(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && path != root && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return filepath.SkipDir
		}
		return err
	}))
}

// Main is the TestMain of a package that calls Edgelinkd. It removes the binary afterwards.
func Main(m *testing.M) {
	m.Run()
	_ = os.RemoveAll(buildDir)
}
