package fleet

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go/jetstream"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
)

func TestOnlyJetStreamsAcknowledgementFreesTheSpool(t *testing.T) {
	t.Parallel()
	nats, list := startBroker(t), newRegistry(t, "")
	key := list.add(0)
	shore := newLiveShore(t, list.place, nats.url()).start(t)
	boat := startLiveBoat(t, 0, key, shore.address())
	boat.count(100)
	eventually(t, func() bool { return shore.output().Deltas == 100 }, "the first deltas are published")

	nats.stop()
	boat.count(100)
	require.NoError(t, boat.input.Close())
	eventually(t, func() bool { return shore.receiving().Deltas == 200 && shore.output().Problem != "" }, "the shore has them, and says that NATS is down")
	require.Never(t, func() bool { return boat.sending().Unconfirmed < 100 }, 3*time.Second, 50*time.Millisecond, "longer than the journal's sync takes")

	nats.start()
	<-boat.Done()
	js := nats.client()
	requireStream(t, js, boat)
	require.True(t, shore.output().Ready)
	stream, err := js.Stream(t.Context(), "SIGNALK")
	require.NoError(t, err)
	require.Equal(t, 5*time.Minute, stream.CachedInfo().Config.Duplicates)
}

func TestALongOutageOfNATSDoesNotOverflowTheJournal(t *testing.T) {
	t.Parallel()
	nats, list := startBroker(t), newRegistry(t, "")
	nats.stop()
	key := list.add(0)
	shore := newLiveShore(t, list.place, nats.url())
	shore.settings.Journal = 4 << 20
	boat := startLiveBoat(t, 0, key, shore.start(t).address())
	random := rand.NewChaCha8([32]byte{})
	for noise := make([]byte, 35_000); len(boat.said) < 140; {
		_, _ = random.Read(noise)
		boat.say(fmt.Sprintf(`"%x"`, noise))
	}
	eventually(t, func() bool { return shore.receiving().Journal.Bytes > 2<<20 }, "the journal is half full")
	require.Never(t, func() bool { return shore.output().Missed > 0 }, 4*time.Second, 50*time.Millisecond)
	require.Less(t, shore.receiving().Deltas, uint64(len(boat.said)), "the rest waits")

	nats.start()
	boat.finish()
	requireStream(t, nats.client(), boat)
}

// valve passes one vessel's datagrams to a shore, and the shore's back while it is open.
func valve(t *testing.T, shore string, shut *atomic.Bool) string {
	return live.Relay(t, shore, func(toShore bool, _ int) bool { return toShore || !shut.Load() })
}

func TestAShoreDiesForGoodAndItsVesselsMoveWithNoGapAndNoRepeat(t *testing.T) {
	t.Parallel()
	nats := startBroker(t)
	list := newRegistry(t, nats.url())
	keys := []config.Key{list.add(0), list.add(1), list.add(2)}
	first, second := newLiveShore(t, list.place, nats.url()).start(t), newLiveShore(t, list.place, nats.url()).start(t)
	var boats []*liveBoat
	var shut atomic.Bool
	for i, key := range keys {
		boats = append(boats, startLiveBoat(t, i, key, valve(t, first.address(), &shut), second.address()))
	}
	count := func(deltas int) {
		for _, b := range boats {
			b.count(deltas)
		}
	}
	published := func() uint64 { return first.output().Deltas + second.output().Deltas }
	count(200)
	eventually(t, func() bool { return published() == 600 }, "the first deltas are published")
	// These are published and never confirmed; the next are on their way when the shore dies.
	shut.Store(true)
	count(200)
	eventually(t, func() bool { return published() == 1200 }, "the next deltas are published")
	count(200)
	first.stop()
	count(200)
	for _, b := range boats {
		b.finish()
	}
	requireStream(t, nats.client(), boats...)
	require.NotZero(t, second.output().Skipped, "JetStream knew the repeats by their ids")
}

func TestAClusterOfThreeLosesItsLeader(t *testing.T) {
	t.Parallel()
	var routes []*url.URL
	var ports []int
	for range 3 {
		ports = append(ports, freePort(t))
		routes = append(routes, &url.URL{Scheme: "nats", Host: fmt.Sprint("127.0.0.1:", ports[len(ports)-1])})
	}
	var nodes []*broker
	var addresses []string
	for i, port := range ports {
		nodes = append(nodes, startBroker(t, func(o *server.Options) {
			o.ServerName, o.Routes, o.Cluster = fmt.Sprint("node", i), routes, server.ClusterOpts{Name: "test", Host: "127.0.0.1", Port: port}
		}))
		addresses = append(addresses, nodes[i].address())
	}
	eventually(t, func() bool {
		return slices.ContainsFunc(nodes, func(b *broker) bool { return len(b.JetStreamClusterPeers()) == 3 })
	}, "the cluster has formed")
	cluster := "nats://" + strings.Join(addresses, ",") + "?replicas=3"
	list := newRegistry(t, cluster)
	key := list.add(0)
	shore := newLiveShore(t, cluster, cluster).start(t)
	boat := startLiveBoat(t, 0, key, shore.address())
	boat.count(3000)
	leader := -1
	eventually(t, func() bool {
		leader = slices.IndexFunc(nodes, func(b *broker) bool { return b.JetStreamIsStreamLeader("$G", "SIGNALK") })
		return leader >= 0 && shore.output().Deltas > 0
	}, "publishing is under way")

	boat.count(3000)
	nodes[leader].stop()
	boat.count(3000)
	boat.finish()
	survivor := nodes[(leader+1)%3]
	// The new leader may store the end of the 1,024 in flight, whose start died with the old one.
	requireStreamOvertaken(t, survivor.client(), 1023, boat)

	eventually(t, func() bool {
		return slices.ContainsFunc(nodes, func(b *broker) bool { return b.Running() && b.JetStreamIsStreamLeader("$G", "KV_edgelinkd-fleet") }) &&
			slices.ContainsFunc(nodes, func(b *broker) bool { return b.Running() && b.JetStreamIsLeader() })
	}, "the bucket has a leader")
	list.revoke(0)
	eventually(t, func() bool { return shore.receiving().Fleet.Vessels == 0 }, "the shore follows the list on the nodes that are left")
}

func TestADeltaTooLargeForNATSIsCountedAndPassedOver(t *testing.T) {
	t.Parallel()
	nats, list := startBroker(t, func(o *server.Options) { o.MaxPayload = 20_000 }), newRegistry(t, "")
	js := nats.client()
	_, err := js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "SIGNALK", Subjects: []string{"signalk.>"}, MaxMsgSize: 5000})
	require.NoError(t, err)
	key := list.add(0)
	shore := newLiveShore(t, list.place, nats.url()).start(t)
	boat := startLiveBoat(t, 0, key, shore.address())
	// The second is over the server's limit only with its headers, and the third over the stream's.
	for _, size := range []int{30_000, 19_880, 10_000} {
		boat.count(10)
		boat.say(`"` + strings.Repeat("x", size) + `"`)
	}
	boat.count(10)
	boat.finish()
	boat.said = slices.DeleteFunc(boat.said, func(line string) bool { return len(line) > 5000 })
	requireStream(t, js, boat)
	require.EqualValues(t, 3, shore.output().Refused)
	require.Contains(t, shore.output().LastRefusal, "signalk.boat-0")
}

func TestShoresShareAListInNATSAndOutliveItsAbsence(t *testing.T) {
	t.Parallel()
	nats := startBroker(t)
	list := newRegistry(t, nats.url())
	shore := newLiveShore(t, list.place, "/out").start(t)
	require.Contains(t, shore.receiving().Fleet.Problem, "there is no list")
	arrived := func(deltas uint64) func() bool { return func() bool { return shore.receiving().Deltas >= deltas } }
	listed := func(vessels int) func() bool {
		return func() bool { return shore.receiving().Fleet.Vessels == vessels }
	}

	key := list.add(0)
	list.add(1)
	eventually(t, listed(2), "the vessels are added")
	boat := startLiveBoat(t, 0, key, shore.address())
	boat.count(5)
	eventually(t, arrived(5), "its data arrives")

	bucket, err := nats.client().KeyValue(t.Context(), "edgelinkd-fleet")
	require.NoError(t, err)
	_, err = bucket.PutString(t.Context(), nameOf(0), "{")
	require.NoError(t, err)
	list.revoke(1)
	eventually(t, listed(1), "a revocation gets past another vessel's bad entry")
	require.Contains(t, shore.receiving().Fleet.Problem, "entry boat-0")
	require.Equal(t, 1, shore.receiving().Sessions)

	nats.stop()
	shore.stop()
	shore.start(t)
	boat.count(5)
	eventually(t, arrived(5), "a shore restarted without NATS serves the list that it saved")
	require.Contains(t, shore.receiving().Fleet.Problem, "cannot connect to NATS")

	nats.start()
	list.add(2)
	eventually(t, listed(2), "NATS is back, and the bad entry is still known from the saved list")
	list.revoke(0)
	eventually(t, func() bool { return shore.receiving().Sessions == 0 && shore.receiving().Fleet.Problem == "" }, "revocation ends the session")
}
