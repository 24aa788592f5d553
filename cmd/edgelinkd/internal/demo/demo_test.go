package demo

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// The demo is real daemons on real sockets, so this runs in real time.
func TestTheDemoDeliversEverythingAndShowsItsDashboard(t *testing.T) {
	var story strings.Builder
	require.NoError(t, Run(t.Context(), 2*time.Second, "127.0.0.1:0", &story, slog.New(slog.DiscardHandler)), story.String())
	require.Contains(t, story.String(), "Dashboard: http://127.0.0.1:")
	require.Regexp(t, `Sent [1-9]\d* deltas; delivered [1-9]\d*, and 0 repeated`, story.String())
	require.Contains(t, story.String(), "The bilge alarm was ashore after")
}
