package tests

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/tests/internal/world"
)

func TestVesselThatLearnsItsNameLeavesNoGhostAshore(t *testing.T) {
	w, boat, shore := pair(t, 1, &simnet.Link{})
	boat.Config.Self, shore.KeepReports = "", true
	start(w, boat, shore)
	require.Len(t, shore.Status.Vessels(), 1)

	boat.Terminate()
	boat.Config.Self = world.Self
	boat.Start()
	w.Run(time.Hour)
	vessels := shore.Status.Vessels()
	require.Len(t, vessels, 1)
	require.Equal(t, world.Self, vessels[0].Name)
	for _, report := range shore.Reports {
		require.NotContains(t, string(report.JSON()), "offline")
	}
}
