package diagnosis

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
)

func TestAFullDiskIsNamedAndNothingIsLeftBehind(t *testing.T) {
	disk := simdisk.New()
	require.NoError(t, disk.MkdirAll("/var"))
	require.Equal(t, OK, Folder(disk, "/var/not/yet").Verdict)
	disk.SetCapacity(1000)
	finding := Folder(disk, "/var/not/yet")
	require.Equal(t, Fail, finding.Verdict)
	require.Contains(t, finding.Text, "disk full: ")
	require.Empty(t, disk.Paths())
}
