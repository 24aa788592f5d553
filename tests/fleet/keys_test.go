package fleet

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/daemon"
	"github.com/edgelinkd/edgelinkd/internal/simnet"
	"github.com/edgelinkd/edgelinkd/internal/store/simdisk"
)

func TestAVesselIsAddedAndRevokedWhileTheShoreRuns(t *testing.T) {
	for _, protocol := range []string{"lean", "v3"} {
		t.Run(protocol, func(t *testing.T) {
			h := newHarbour(t)
			other := h.launch(1, cellular)[0]
			stolen := h.boat(1, h.add(1), cellular())
			stolen.Config.Protocol = protocol
			stolen.Start()
			h.sail(20*time.Second, other, stolen)
			h.requireAll(other, stolen)
			require.Equal(t, 2, h.receiving().Sessions)

			h.revoke(1)
			h.Run(time.Second)
			require.Equal(t, 1, h.receiving().Sessions)
			before := len(h.arrivals(stolen))
			h.sail(time.Minute, other, stolen)
			require.Len(t, h.arrivals(stolen), before)
			require.EqualValues(t, len(stolen.Said)-before, stolen.Sending().Unconfirmed, "it keeps what it could not send")
			require.NotEqual(t, "up", string(stolen.Link(0).State))
			h.requireAll(other)
			require.EqualValues(t, 1, other.Sending().Sessions)
		})
	}
}

func TestRotationRepeatsAndLosesNothing(t *testing.T) {
	h := newHarbour(t)
	link := cellular()
	boats := h.launch(2, func() *simnet.Link { return link })
	prompt, late := boats[0], boats[1]
	h.sail(15*time.Second, boats...)
	promptKey, lateKey := h.rotate(0, h.Now(), time.Minute), h.rotate(1, h.Now(), time.Minute)
	h.sail(10*time.Second, boats...)
	require.EqualValues(t, 1, prompt.Sending().Sessions, "the old key's session carries on")

	// The last confirmation is lost, so it will send some again under the new key.
	link.Down.Drop = func([]byte) bool { return true }
	prompt.Log()
	h.Run(2 * time.Second)
	prompt.Kill()
	link.Down.Drop = nil
	prompt.Config.Key = promptKey
	prompt.Start()
	h.sail(42*time.Second, boats...)
	require.NotZero(t, h.receiving().Repeats)
	require.Greater(t, len(h.arrivals(late)), len(late.Said)-4, "the old key works to the end of the overlap")

	h.sail(10*time.Second, boats...)
	before := len(h.arrivals(late))
	h.sail(time.Minute, boats...)
	require.Len(t, h.arrivals(late), before, "the overlap is over")
	late.Terminate()
	late.Config.Key = lateKey
	late.Start()
	h.requireAll(boats...)
}

func TestABadOrMissingListKeepsTheLastGoodOneEvenAcrossARestart(t *testing.T) {
	h := newHarbour(t)
	boat := h.launch(1, cellular)[0]
	good, err := os.ReadFile(h.place)
	require.NoError(t, err)

	require.NoError(t, os.WriteFile(h.place, good[:len(good)-5], 0o600))
	h.sail(5*time.Second, boat)
	require.Contains(t, h.receiving().Fleet.Problem, "cut short")
	require.NoError(t, os.Remove(h.place))
	h.sail(5*time.Second, boat)
	require.Contains(t, h.receiving().Fleet.Problem, "there is no list")
	require.EqualValues(t, 1, boat.Sending().Sessions)

	h.requireAll(boat)
	h.shore.Kill()
	h.shore.Start()
	h.sail(5*time.Second, boat)
	h.requireAll(boat)

	_, err = daemon.NewShore(h.shore.Config, daemon.Environment{Disk: simdisk.New()})
	require.ErrorContains(t, err, "`edgelinkd fleet add` starts one", "a shore that has never had a list does not start")

	require.NoError(t, os.WriteFile(h.place, good, 0o600))
	h.Run(time.Second)
	require.Empty(t, h.receiving().Fleet.Problem)
}

func TestAKeyWritesItsOwnDataAndAISTargetsButNoOtherEnrolledVessel(t *testing.T) {
	victim := contextOf(1)
	id, updates := strings.TrimPrefix(victim, "vessels."), `"updates":[{"values":[{"path":"name","value":"forged"}]}]`
	forgeries := []string{
		`"context":"` + victim + `"`,
		`"context":"` + victim + `.navigation"`,
		`"context":"` + victim + `."`,
		`"context":"` + victim + ` "`,
		`"context":"` + strings.ToUpper(victim) + `"`,
		`"context":"vessels\u002e\u0075` + id[1:] + `"`,
		`"\u0063ontext":"` + victim + `"`,
		`"context":"vessels[` + id + `]"`,
		`"context":"vessels[\"` + id + `\"].a"`,
		`"context":"vessels..` + id + `"`,
		`"context":"vessels"`, // with the victim in the path
		`"context":"vessels.*"`,
		`"context":"vessels.self.navigation"`, // the shore's own server
		`"context":"` + contextOf(0) + `","context":"` + victim + `"`,
		`"context":"` + victim + `","context":"` + contextOf(0) + `"`,
		`"context":"` + contextOf(0) + `","\u0063ontext":"` + victim + `"`,
		`"context":"` + contextOf(0) + `","CONTEXT":"` + victim + `"`,
	}
	allowed := []string{contextOf(0), contextOf(0) + ".navigation", victim + "0", "vessels.urn:mrn:imo:mmsi:244060807", "atons.urn:mrn:imo:mmsi:992351000", "shore.basestations.urn:mrn:imo:mmsi:2442000"}

	for _, shared := range []bool{false, true} {
		h := newHarbour(t)
		key := h.Key
		if h.add(1); !shared {
			key = h.add(0)
		}
		h.shore.Config.Key = h.Key
		thief := h.boat(0, key, cellular())
		h.shore.Start()
		thief.Start()
		for _, forgery := range forgeries {
			thief.Say("{" + forgery + "," + updates + "}")
		}
		var want, got []string
		for _, context := range allowed {
			want = append(want, fmt.Sprintf(`{"context":%q,"updates":[{"values":[{"path":"a","value":{"context":"caf\u00e9"}}]}]}`, context))
		}
		thief.Say(want...)
		h.Run(3 * time.Minute)
		for _, arrival := range h.shore.History {
			got = append(got, arrival.JSON)
		}
		require.ElementsMatch(t, want, got)
		require.EqualValues(t, len(forgeries), h.shore.Status.Vessels()[0].Refused)
		require.Zero(t, thief.Sending().Unconfirmed, "what is refused is not sent for ever")
	}
}

func TestAKeyIsItsOwnVesselWhateverItSaysOfItself(t *testing.T) {
	h := newHarbour(t)
	keys := h.addMany(2)
	thief := h.boat(1, keys[0], cellular())
	h.shore.Start()
	thief.Start()
	h.sail(5*time.Second, thief)
	h.Run(time.Minute)
	require.Empty(t, h.shore.History)
	seen := h.shore.Status.Vessels()
	require.Len(t, seen, 1)
	require.Equal(t, [2]string{nameOf(0), contextOf(0)}, [2]string{seen[0].Name, seen[0].Self})
	require.True(t, h.warned("is not the one it is enrolled with"))
}

func TestAVesselEnrolledWhileOnTheSharedKeyKeepsItsDataUntilItHasItsOwn(t *testing.T) {
	h := newHarbour(t)
	h.shore.Config.Key = h.Key
	h.add(0)
	boat := h.boat(1, h.Key, cellular())
	h.shore.Start()
	boat.Start()
	h.sail(5*time.Second, boat)
	h.requireAll(boat)

	own, before := h.add(1), len(boat.Said)
	h.Run(time.Second)
	h.sail(time.Minute, boat)
	require.Len(t, h.arrivals(boat), before)
	require.Contains(t, h.receiving().LastRefusal.Reason, "must use its own")
	boat.Terminate()
	boat.Config.Key = own
	boat.Start()
	h.requireAll(boat)
}

func TestACopyOfAnotherVesselsSpoolCannotMakeItsDataLookLikeRepeats(t *testing.T) {
	h := newHarbour(t)
	h.shore.Config.Key = h.Key
	keys := h.addMany(2)
	victim, thief, stranger := h.boat(0, keys[0], cellular()), h.boat(1, keys[1], cellular()), h.boat(2, h.Key, cellular())
	victim.Start()
	victim.Say(`{"context":"vessels.urn:mrn:imo:mmsi:244060807","updates":[{"values":[{"path":"name","value":"a target"}]}]}`)
	h.Run(time.Second)
	victim.Terminate()
	copyFolder(t, victim.Disk, thief.Disk, "/state")
	copyFolder(t, victim.Disk, stranger.Disk, "/state")

	h.shore.Start()
	thief.Start()
	stranger.Start()
	h.Run(5 * time.Second)
	require.Len(t, h.shore.History, 2)
	victim.Start()
	h.Run(5 * time.Second)
	require.Len(t, h.shore.History, 3)
	require.Equal(t, h.shore.History[0].Offset, h.shore.History[2].Offset, "the identities did collide")
	require.Equal(t, 3, h.receiving().Sessions)
	require.EqualValues(t, 1, victim.Sending().Sessions)
}
