//go:build unix

package daemon

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
)

func TestAnotherModuleAddsASupervisedInputAndOutput(t *testing.T) {
	s := newSite(t)
	root := testenv.Root(t)
	example := filepath.Join(root, "docs", "examples", "extension")
	copyOf := func(path string) string {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		return string(text)
	}
	// In place of `go mod tidy`, which wants the network, it takes our own requirements and checksums.
	_, requirements, _ := strings.Cut(copyOf(filepath.Join(root, "go.mod")), "\nrequire")
	s.write("go.mod", "%s\nrequire%s", copyOf(filepath.Join(example, "go.mod")), requirements)
	s.write("go.sum", "%s", copyOf(filepath.Join(root, "go.sum")))
	build := exec.Command("go", "build", "-buildvcs=false", "-modfile", s.path("go.mod"), "-o", s.path("extension"), ".")
	build.Dir, build.Env = example, append(os.Environ(), "GOPROXY=off", "GOWORK=off")
	output, err := build.CombinedOutput()
	require.NoError(t, err, "%s", output)

	s.write("example.yaml", "%s", strings.ReplaceAll(copyOf(filepath.Join(example, "example.yaml")), "127.0.0.1:4446", live.FreeAddress(s)))
	s.env = append(s.env, "EXAMPLE_KEY="+sharedKey)
	daemon := s.launch(s.command(s.path("extension"), "example.yaml"))
	s.await("ten values", func() bool { return strings.Count(daemon.Stdout.String(), "\n") >= 10 })
	s.await("both to be shown working", func() bool {
		status := s.run(0, "status", "-c", "example.yaml")
		return len(regexp.MustCompile(`(count|print)://\S* \(ready, \d\d+ deltas`).FindAllString(status, -1)) == 2
	})
	daemon.Terminate()
	for n := 1; n <= 10; n++ {
		require.Equal(t, 1, strings.Count(daemon.Stdout.String(), fmt.Sprintf("\"example.count\" = %d\n", n)), n)
	}
	require.Contains(t, daemon.Log.String(), "actor crashed")
}
