package relinklink

import (
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	goruntime "runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/actors/internal/relinklink/machine"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/relink"
)

func TestCutConnectionsResumeWithNothingLostOrRepeated(t *testing.T) {
	for _, scheme := range []string{"relink://", "relinks://"} {
		t.Run(scheme, func(t *testing.T) {
			t.Parallel()
			address, options := live.FreeAddress(t), ""
			shore := startShore(t, scheme+address, t.TempDir())
			if scheme == "relinks://" {
				options = "?pin=" + shore.pin()
			}
			vessel := startVessel(t, scheme+relay(t, address, 20, 50_001, 70_003, 30_005)+options)
			for lane := range messages.Lane(messages.Lanes) {
				vessel.send(lane, 2*vesselWindow)
			}
			for lane := range messages.Lane(messages.Lanes) {
				shore.receives(lane, 1, 2*vesselWindow)
			}
			vessel.isAnswered()
			vessel.with(func() {
				require.Equal(t, 1, vessel.resets, "only the one at the start")
				require.Len(t, slices.DeleteFunc(slices.Clone(vessel.problems), func(err error) bool { return err == nil }), 4)
				require.NoError(t, vessel.problems[len(vessel.problems)-1])
			})
		})
	}
}

func TestARestartedShoreIsReportedAsAReset(t *testing.T) {
	address := "relink://" + live.FreeAddress(t)
	shore, vessel := startShore(t, address, ""), startVessel(t, address)
	vessel.isAnswered()
	shore.stop()
	vessel.reports("refused")

	shore = startShore(t, address, "")
	vessel.until("the reset", func() bool { return vessel.resets == 2 })
	vessel.send(messages.Live, 100)
	shore.receives(messages.Live, 1, 100)
}

func TestAnAlarmOvertakesAWaitingBacklog(t *testing.T) {
	address := "relink://" + live.FreeAddress(t)
	vessel := startVessel(t, address)
	vessel.send(messages.Backlog, 100)
	vessel.reports("refused")
	vessel.send(messages.Live, 1)
	vessel.send(messages.Alarm, 1)
	shore := startShore(t, address, "")
	shore.receives(messages.Backlog, 1, 100)
	shore.with(func() {
		require.Equal(t, []messages.Lane{messages.Alarm, messages.Live, messages.Backlog}, shore.lanes[:3])
	})
}

func TestAFullRouterHoldsTheVesselBackAndLosesNothing(t *testing.T) {
	address := "relink://" + live.FreeAddress(t)
	shore, vessel := startShore(t, address, ""), startVessel(t, address)
	vessel.isAnswered()
	shore.with(func() {
		for range 2 * pipe.ArrivalQueue {
			shore.rest.Tell(struct{}{})
		}
		vessel.send(messages.Backlog, 500)
		vessel.until("some to be under way", func() bool { return vessel.sent[messages.Backlog] > 100 })
	})
	shore.receives(messages.Backlog, 1, 500)
}

func TestASilencedLinkHangsUpAndLaterResumes(t *testing.T) {
	address := live.FreeAddress(t)
	shore := startShore(t, "relink://"+address, "")
	front, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer front.Close()
	join := func() (ended chan struct{}) {
		near, err := front.Accept()
		require.NoError(t, err)
		far, err := net.Dial("tcp", address)
		require.NoError(t, err)
		t.Cleanup(func() { _ = errors.Join(near.Close(), far.Close()) })
		ended = make(chan struct{})
		go func() { _, _ = io.Copy(near, far) }()
		go func() { _, _ = io.Copy(far, near); close(ended) }()
		return ended
	}
	nobodyCalls := func() {
		require.NoError(t, front.SetDeadline(time.Now().Add(2*firstBackoff)))
		_, err := front.Accept()
		require.ErrorIs(t, err, os.ErrDeadlineExceeded)
		require.NoError(t, front.SetDeadline(time.Time{}))
	}

	vessel := startVessel(t, "relink://"+front.Addr().String())
	nobodyCalls()
	vessel.send(messages.Live, 5)
	ended := join()
	shore.receives(messages.Live, 1, 5)
	var before pipe.Peer
	shore.with(func() { before = shore.last })

	vessel.carrier.Tell(pipe.Silence{})
	<-ended
	vessel.carrier.Tell(pipe.Redial{})
	nobodyCalls()

	vessel.send(messages.Live, 5)
	join()
	shore.receives(messages.Live, 1, 10)
	shore.with(func() {
		require.Equal(t, before.Conn, shore.last.Conn)
		require.NotEqual(t, before.Endpoint, shore.last.Endpoint)
	})
	vessel.with(func() { require.Empty(t, vessel.problems) })
}

// movingName answers lookups from a list, and then fails.
type movingName struct {
	network.Network
	answers chan string
}

func (n movingName) Resolve(ctx *runtime.Context, host string) {
	answer := network.Resolved{Host: host, Err: errors.New("no name server")}
	if len(n.answers) > 0 {
		answer = network.Resolved{Host: host, Addresses: []netip.Addr{netip.MustParseAddr(<-n.answers)}}
	}
	ctx.Self().Tell(answer)
}

func TestTheNameIsLookedUpForEachDialAndTheSourceAddressKept(t *testing.T) {
	if goruntime.GOOS != "linux" {
		t.Skip("only Linux has all of 127/8")
	}
	address := live.FreeAddress(t)
	shore := startShore(t, "relink://"+address, "")
	name := movingName{answers: make(chan string, 2)}
	name.answers <- "127.0.0.9"
	name.answers <- "127.0.0.1"
	source := netip.MustParseAddr("127.0.0.5")
	vessel := startVesselOn(t, name, pipe.Target{
		URL: parse(t, "relink://"+strings.Replace(address, "127.0.0.1", "shore.test", 1)), Binding: network.Binding{Source: source},
	})
	vessel.isAnswered()
	var first pipe.Peer
	shore.with(func() { first = shore.last })
	require.Equal(t, source, first.Endpoint.Addr.Addr())

	vessel.carrier.Tell(pipe.Redial{})
	vessel.isAnswered() // at the last address that the name had
	shore.with(func() { require.NotEqual(t, first.Endpoint, shore.last.Endpoint) })
}

func TestAMissingInterfaceIsReported(t *testing.T) {
	vessel := startVesselOn(t, network.OS(), pipe.Target{URL: parse(t, "relink://"+live.FreeAddress(t)), Binding: network.Binding{Interface: "absent0"}})
	vessel.probe()
	vessel.reports("interface absent0")
}

func dial(t *testing.T, address string) net.Conn {
	conn, err := net.Dial("tcp", address)
	require.NoError(t, err)
	require.NoError(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// exchange writes to a shore, and returns all that it says before it hangs up.
func exchange(t *testing.T, address string, request relink.Request, packets []byte) []byte {
	b, err := request.Append(relink.AppendVersion(nil, relink.Version))
	require.NoError(t, err)
	conn := dial(t, address)
	_, err = conn.Write(append(b, packets...))
	require.NoError(t, err)
	answer, err := io.ReadAll(conn)
	require.NoError(t, err)
	return answer
}

func TestMalformedInputEndsThatConnectionOnly(t *testing.T) {
	address := live.FreeAddress(t)
	shore, vessel := startShore(t, "relink://"+address, ""), startVessel(t, "relink://"+address)
	vessel.isAnswered()
	exchange(t, address, relink.Request{Endpoint: endpointNamed(defaultEndpoint)}, []byte{0x11, 1, 0, 0, 0xff, 0xff, 0, 0})
	shore.logs("packet larger than the limit of 8192 bytes")
	vessel.isAnswered()
	vessel.with(func() { require.Empty(t, vessel.problems) })
}

func TestTheShoreSaysItsLastWordsBeforeHangingUp(t *testing.T) {
	address, endpoint := live.FreeAddress(t), endpointNamed(defaultEndpoint)
	startShore(t, "relink://"+address, "")
	refusal := exchange(t, address, relink.Request{Endpoint: endpoint, Old: relink.Identity{Epoch: 1, Link: 1}, RequireOld: true}, nil)
	id, _, err := relink.DecodeReply(refusal[8:])
	require.NoError(t, err)
	require.Zero(t, id.Link)

	shutdown := relink.Packet{Kind: relink.Shutdown}.Append(nil)
	require.Equal(t, shutdown, exchange(t, address, relink.Request{Endpoint: endpoint}, shutdown)[24:])
}

func TestAVesselAnswersAShutdownAndStartsANewLink(t *testing.T) {
	front, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer front.Close()
	vessel := startVessel(t, "relink://"+front.Addr().String())
	vessel.send(messages.Live, 1)
	socket, err := front.Accept()
	require.NoError(t, err)
	defer socket.Close()

	now := time.Now()
	listener := machine.Listener{Config: shoreConfig(), Endpoints: []relink.Endpoint{endpointNamed(defaultEndpoint)}, Rand: strings.NewReader("any eight"), MaxLinks: 1}
	shore := &connection{protocol: listener.Accept(now)}
	for buffer := make([]byte, readSize); !shore.finished(); {
		n, err := socket.Read(buffer)
		require.NoError(t, err)
		datagrams, err := shore.receive(now, buffer[:n])
		require.NoError(t, err)
		if len(datagrams) > 0 {
			shore.protocol.Link().Shutdown(now)
		}
		_, _ = socket.Write(shore.protocol.Output(now, minRoom))
	}
	vessel.reports("shut the link down")
	vessel.until("the reset", func() bool { return vessel.resets == 2 })
}

func TestIdleStrangersMakeWayButVesselsDoNot(t *testing.T) {
	address := live.FreeAddress(t)
	startShore(t, "relink://"+address+"?connections=2", "")
	first := startVessel(t, "relink://"+address)
	first.isAnswered()
	stranger := dial(t, address)
	startVessel(t, "relink://"+address).isAnswered()
	_, err := stranger.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)

	_, err = dial(t, address).Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
	first.isAnswered()
	first.with(func() { require.Empty(t, first.problems) })
}

func TestAPortInUseIsReported(t *testing.T) {
	address := "relink://" + live.FreeAddress(t)
	startShore(t, address, "")
	second := startShore(t, address, "")
	second.with(func() { require.ErrorContains(t, second.bound[0], "bind") })
}

func TestAWrongEndpointIsExplainedAtBothEnds(t *testing.T) {
	address := "relink://" + live.FreeAddress(t)
	shore, vessel := startShore(t, address+"?endpoint=fleet", ""), startVessel(t, address)
	vessel.probe()
	vessel.reports("same endpoint")
	shore.logs("unknown endpoint")
	startVessel(t, address+"?endpoint=fleet").isAnswered()
}

func TestTLSTrustsOnlyTheShoreThatItWasToldOf(t *testing.T) {
	address, state := "relinks://"+live.FreeAddress(t), t.TempDir()
	shore := startShore(t, address, state)
	pin, file := shore.pin(), filepath.Join(state, selfSignedFile)
	startVessel(t, address+"?pin="+strings.ToUpper(pin[:2]+":"+pin[2:])).isAnswered()
	startVessel(t, address+"?name=edgelinkd&ca="+file).isAnswered()
	for options, problem := range map[string]string{
		"?pin=" + strings.Repeat("0", 64): "has fingerprint " + pin,
		"?name=other&ca=" + file:          "not other",
		"?name=edgelinkd":                 "add the pin",
	} {
		vessel := startVessel(t, address+options)
		vessel.send(messages.Live, 1)
		vessel.reports(problem)
		vessel.stop()
	}
	shore.with(func() { require.Empty(t, shore.lanes) })

	shore.stop()
	require.Equal(t, pin, startShore(t, address, state).pin(), "the certificate is kept")
	if info, err := os.Stat(file); goruntime.GOOS != "windows" {
		require.NoError(t, err)
		require.EqualValues(t, 0o600, info.Mode().Perm())
	}
}

func TestARenewedCertificateIsUsedAndABrokenOneIsNot(t *testing.T) {
	file, address := filepath.Join(t.TempDir(), "shore.pem"), "relinks://"+live.FreeAddress(t)
	require.NoError(t, ensureSelfSigned(file))
	shore := startShore(t, address+"?cert="+file+"&key="+file, "")
	require.NoError(t, os.Remove(file))
	startVessel(t, address+"?pin="+shore.pin()).isAnswered()
	shore.logs("keeping the previous")

	require.NoError(t, ensureSelfSigned(file))
	startVessel(t, address+"?name=edgelinkd&ca="+file).isAnswered()
}

func TestBadOptionsNameTheirCause(t *testing.T) {
	for address, cause := range map[string]string{
		"relink://h:1?pong=1":                               "takes endpoint, ping",
		"relinks://h:1?cert=x":                              "takes endpoint, ping, ca, pin, name",
		"relink://h:1?pin=x":                                "needs relinks://",
		"relink://h:1?ping=1s&ping=2s":                      "exactly one value",
		"relink://h:1?ping=1h":                              "from 1s to 10m",
		"relink://h:1/fleet":                                "no user, path",
		"relink://h:0":                                      "port from 1",
		"relink://h:1?endpoint=%ff":                         "not UTF-8",
		"relinks://h:1?pin=abcd":                            "64 hexadecimal digits",
		"relinks://h:1?pin=abcd&ca=x":                       "not both",
		"relinks://h:1?ca=carrier.go":                       "no PEM certificate",
		"relink://h:1?endpoint=" + strings.Repeat("n", 256): "256 bytes",
	} {
		_, err := Carrier.Link(pipe.LinkConfig{Targets: []pipe.Target{{URL: parse(t, address)}}})
		require.ErrorContains(t, err, cause, address)
	}
	for address, cause := range map[string]string{
		"relinks://:1?pin=x":                  "takes endpoint, connections, cert, key",
		"relink://:1?connections=0":           "from 1 to 16384",
		"relinks://:1?cert=x":                 "both cert and key",
		"relinks://:1?cert=absent&key=absent": "cert: ",
	} {
		_, err := Carrier.Listener(pipe.ListenerConfig{URL: parse(t, address)})
		require.ErrorContains(t, err, cause, address)
	}
}

func TestBillsUseTheKernelsCountsOrAnEstimate(t *testing.T) {
	count, exact := kernelCount{segmentsOut: 5, segmentsIn: 3, retransmitted: 100, timestamps: true}, true
	m := &meter{header: 40, kernel: func() (kernelCount, bool) { return count, exact }}
	m.written.Store(1000)
	m.read.Store(50)
	require.Equal(t, pipe.Billed{Out: 1000 + 100 + 5*52 + 8, In: 50 + 3*52 + 8, PacketsOut: 5, PacketsIn: 3}, m.bill(0, false))
	require.Equal(t, pipe.Billed{}, m.bill(0, false))

	m.reported.segmentsOut, count.segmentsOut = 1<<32-1, 1
	require.Equal(t, 2, m.bill(0, false).PacketsOut, "across the counter's wrap")

	exact = false
	m = &meter{header: 40, kernel: m.kernel}
	m.written.Store(2000)
	m.writtenSegments.Store(segments(2000))
	require.Equal(t, pipe.Billed{Out: 2000 + 5*52 + 8, In: 3*52 + 8, PacketsOut: 5, PacketsIn: 3}, m.bill(0, true))
}

func TestStoppingLeavesNoGoroutines(t *testing.T) {
	address := "relink://" + live.FreeAddress(t)
	shore, vessel := startShore(t, address, ""), startVessel(t, address)
	vessel.isAnswered()
	dial(t, strings.TrimPrefix(address, "relink://"))
	shore.stop()
	vessel.stop()
	require.Eventually(t, func() bool {
		stacks := make([]byte, 1<<20)
		text := string(stacks[:goruntime.Stack(stacks, true)])
		return !strings.Contains(text, "startConnection") && !strings.Contains(text, "acceptAll")
	}, time.Minute, time.Millisecond)
}
