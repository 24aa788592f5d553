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

// Ashore, offsets order only one vessel's values. Under two names, an older position could follow a newer.
func TestNothingGoesUnderTheOldNameWhenTheHandshakeForTheNewIsLost(t *testing.T) {
	link := &simnet.Link{Delay: 40 * ms}
	w, boat, shore := pair(t, 1, link)
	boat.Config.Self = ""
	start(w, boat, shore)
	link.Outage = true
	boat.LearnSelf(world.Self)
	boat.Sail(10, 2*time.Second)
	link.Outage = false
	boat.Sail(10, 20*time.Second)
	shore.RequireAll(boat, 2*time.Second)
	for _, arrival := range shore.History {
		require.Equal(t, world.Self, arrival.Vessel)
	}
}
