package pluginside

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/delta"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const (
	ms   = time.Millisecond
	tick = 5 * ms
)

var (
	testKey = edgelink.Key{1, 2, 3}
	dawn    = time.Unix(1_800_000_000, 0)
)

func numbered(t testing.TB, n int) []delta.Delta {
	d, err := delta.Parse(fmt.Appendf(nil, `{"context":"c","updates":[{"values":[{"path":"navigation.log","value":%d}]}]}`, n))
	require.NoError(t, err)
	return []delta.Delta{d}
}

func numbersIn(t testing.TB, lines []byte) (numbers []int) {
	for line := range bytes.Lines(lines) {
		d, err := delta.Parse(line)
		require.NoError(t, err)
		for v := range d.Values() {
			n, _ := strconv.Atoi(string(v.JSON))
			numbers = append(numbers, n)
		}
	}
	return numbers
}

func upTo(count int) (numbers []int) {
	for n := range count {
		numbers = append(numbers, n)
	}
	return numbers
}

// server is the far end of a voyage. Both methods return the datagrams that it sends.
type server interface {
	receive(now time.Time, port uint16, datagram []byte) [][]byte
	poll(now time.Time) [][]byte
}

type transit struct {
	at   time.Time
	up   bool
	data []byte
}

// voyage is a sender's host, and its link to a server.
type voyage struct {
	t      testing.TB
	random *rand.Rand
	now    time.Time
	server server

	port          uint16
	loss          float64
	delay, jitter time.Duration
	air           []transit
	sentAt        []time.Time

	sender          pipe.Sender
	wake            time.Time
	path            *flight.Path
	encoder         pipe.Encoder
	said, enqueued  int
	credit          int
	confirmed       uint64
	refreshes       []messages.Refresh
	refusal         error
	sessions, fixes int
}

func newVoyage(t testing.TB, seed uint64, options Options, far server) *voyage {
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("seed", seed)
		}
	})
	v := &voyage{t: t, random: rand.New(rand.NewPCG(seed, 1)), now: dawn, server: far, port: 1, delay: 40 * ms, path: flight.NewPath(0, pipe.MaxDatagram, false)}
	v.path.Allowance = flight.Allowance{Rate: 1e6, Window: 1e6}
	v.sender = NewSender(v, testKey, options, rand.NewChaCha8([32]byte{byte(seed)}))
	v.wake = v.sender.Poll(v.now)
	return v
}

func (v *voyage) satellite(loss float64) { v.loss, v.delay, v.jitter = loss, 280*ms, 40*ms }

func (v *voyage) launch(up bool, datagrams ...[]byte) {
	for _, data := range datagrams {
		if v.random.Float64() >= v.loss {
			v.air = append(v.air, transit{v.now.Add(v.delay + time.Duration(v.random.Float64()*float64(v.jitter))), up, data})
		}
	}
}

// sail says a delta at each interval, if that is not 0. It polls the sender only when its host would.
func (v *voyage) sail(span, interval time.Duration) {
	for elapsed := time.Duration(0); elapsed < span; elapsed, v.now = elapsed+tick, v.now.Add(tick) {
		if interval > 0 && elapsed%interval == 0 {
			v.said++
		}
		for ; v.enqueued < v.said && v.credit > 0; v.enqueued++ {
			v.credit--
			encoded := v.encoder.Encode(pipe.Batch{Deltas: numbered(v.t, v.enqueued)})
			v.sender.Enqueue(v.now, pipe.Block{Lane: messages.Live, Payloads: encoded.Payloads, Number: uint64(v.enqueued)})
			v.wake = v.sender.Poll(v.now)
		}
		air := v.air
		v.air = nil
		for _, each := range air {
			if each.at.After(v.now) {
				v.air = append(v.air, each)
			} else if each.up {
				v.launch(false, v.server.receive(v.now, v.port, each.data)...)
			} else {
				v.sender.Receive(v.now, v.path, each.data)
				v.wake = v.sender.Poll(v.now)
			}
		}
		v.launch(false, v.server.poll(v.now)...)
		if runtime.Due(v.wake, v.now) {
			v.wake = v.sender.Poll(v.now)
			require.False(v.t, runtime.Due(v.wake, v.now), "the sender would spin")
		}
	}
}

func (v *voyage) finish() {
	for range 120 {
		if v.sail(time.Second, 0); v.confirmed == uint64(v.said) {
			break
		}
	}
	require.EqualValues(v.t, v.said, v.confirmed)
	require.Zero(v.t, v.path.InFlight())
	require.Equal(v.t, 1, v.sessions)
}

func (v *voyage) Identity() pipe.Identity                      { return pipe.Identity{Spool: 7, Run: 1, Self: "vessels.a"} }
func (v *voyage) Wall() time.Time                              { return v.now }
func (v *voyage) Paths() []*flight.Path                        { return []*flight.Path{v.path} }
func (v *voyage) Route(messages.Lane) *flight.Path             { return v.path }
func (v *voyage) Pace() pipe.Pace                              { return pipe.Pace{Interval: time.Second, Quiet: time.Minute} }
func (v *voyage) Drained(messages.Lane)                        { v.credit++ }
func (v *voyage) Confirmed(_ messages.Lane, count uint64)      { v.confirmed = count }
func (v *voyage) Repaired(*flight.Path, messages.Lane, uint64) { v.fixes++ }
func (v *voyage) Refresh(r messages.Refresh)                   { v.refreshes = append(v.refreshes, r) }
func (v *voyage) Refused(_ *flight.Path, reason error)         { v.refusal = reason }

func (v *voyage) Established(s pipe.Session) {
	v.encoder, v.credit, v.sessions = s.Encoder, 2, v.sessions+1
}

func (v *voyage) Transmit(_ *flight.Path, datagram pipe.Datagram) {
	require.LessOrEqual(v.t, len(datagram.Data), pipe.MaxDatagram)
	v.sentAt = append(v.sentAt, v.now)
	v.launch(true, datagram.Data)
}

// ourShore is a gate and its sessions, with a journal that stores at once.
type ourShore struct {
	t        testing.TB
	gate     *Gate
	sessions []*shoreSession
	lines    []byte
	prints   map[uint64]bool
	tally    pipe.Tally
	refusals []error
	replies  [][]byte
	stalled  bool
	quiet    time.Duration
}

type shoreSession struct {
	*ourShore
	*pipe.Opening
	count uint64
	wake  time.Time
}

func newShore(t testing.TB, options GateOptions, keys ...edgelink.Key) *ourShore {
	if options.Accept == nil {
		options.Accept = []string{"v1", "v2", "v3"}
	}
	s := &ourShore{t: t, gate: NewGate(options), prints: map[uint64]bool{}}
	var credentials []pipe.Credential
	for _, key := range append(keys, testKey) {
		credentials = append(credentials, pipe.Credential{Key: key})
	}
	s.gate.SetCredentials(credentials)
	return s
}

func (s *ourShore) restart() {
	for i := range s.sessions {
		s.gate.Forget(pipe.SessionID(i + 1))
	}
	require.Empty(s.t, s.gate.byPeer)
	s.gate.lastID, s.sessions = 0, nil
}

func (s *ourShore) receive(now time.Time, port uint16, datagram []byte) [][]byte {
	from := pipe.Peer{Endpoint: network.Endpoint{Addr: netip.AddrPortFrom(netip.MustParseAddr("192.0.2.9"), port)}}
	admission := s.gate.Admit(now, pipe.Inbound{From: from, Data: datagram})
	if admission.Refusal != nil {
		s.refusals = append(s.refusals, admission.Refusal)
	}
	if admission.Reply != nil {
		s.Reply(from, admission.Reply)
	}
	if admission.Opening != nil {
		s.sessions = append(s.sessions, &shoreSession{ourShore: s, Opening: admission.Opening})
	}
	if admission.Session != 0 {
		session := s.sessions[admission.Session-1]
		session.Receiver.Receive(now, session, from, admission.Packet)
		session.wake = now
	}
	return s.poll(now)
}

func (s *ourShore) poll(now time.Time) (replies [][]byte) {
	for _, session := range s.sessions {
		if runtime.Due(session.wake, now) {
			session.Receiver.Poll(now, session)
			session.Receiver.Progress(now, session.count, session.count)
			session.wake = session.Receiver.Poll(now, session)
			require.False(s.t, runtime.Due(session.wake, now), "the receiver would spin")
		}
	}
	replies, s.replies = s.replies, nil
	return replies
}

func (s *ourShore) Reply(_ pipe.Peer, data []byte) { s.replies = append(s.replies, data) }
func (s *ourShore) Room() bool                     { return !s.stalled }
func (s *ourShore) Quiet(quiet time.Duration)      { s.quiet = quiet }
func (s *ourShore) End(err error)                  { s.t.Error(err) }

func (s *ourShore) Count(t pipe.Tally) {
	s.tally.GivenUp, s.tally.Duplicates, s.tally.RTT = s.tally.GivenUp+t.GivenUp, s.tally.Duplicates+t.Duplicates, max(s.tally.RTT, t.RTT)
}

func (s *shoreSession) Deliver(payload pipe.Payload) {
	s.count++
	if decoded, err := s.Decoder.Decode(payload); err == nil && !s.prints[payload.Fingerprint] {
		s.prints[payload.Fingerprint], s.lines = true, append(s.lines, decoded.Lines...)
	}
}

// pluginServer models the plugin's server, with the faults that a sender has to work around.
type pluginServer struct {
	t       testing.TB
	version edgelink.Version
	// release is 20, 29 or 40. tags and bound are 4.0's options.
	release     int
	tags, bound bool
	cipher      *edgelink.Cipher
	sessions    map[uint16]*pluginSession
	port        uint16 // Replies to any other are lost in the NAT.
	got         []int
	repeats     int
}

type pluginSession struct {
	epoch       uint64
	begun       bool
	next, acked uint32
	seen        map[uint32]bool
	gaps        map[uint32]time.Time
	ackAt       time.Time
}

func newPlugin(t testing.TB, release int, version edgelink.Version, tags, bound bool) *pluginServer {
	return &pluginServer{t: t, release: release, version: version, tags: tags, bound: bound, cipher: edgelink.NewCipher(testKey), sessions: map[uint16]*pluginSession{}}
}

func (m *pluginServer) reply(s *pluginSession, kind edgelink.Type, body []byte) []byte {
	h := edgelink.Header{Version: m.version, Type: kind}
	if m.bound {
		h.Flags = edgelink.FlagEpochBound
	}
	if m.release == 20 {
		return edgelink.FrameBare(h, body)
	}
	return m.cipher.Frame(h, body, s.epoch)
}

func (m *pluginServer) receive(now time.Time, port uint16, datagram []byte) [][]byte {
	p, err := edgelink.Parse(datagram)
	require.NoError(m.t, err)
	m.port = port
	s := m.sessions[port]
	fresh := func(epoch uint64) {
		s = &pluginSession{epoch: epoch, begun: m.release == 20, acked: 1<<32 - 1, seen: map[uint32]bool{}, gaps: map[uint32]time.Time{}}
		m.sessions[port] = s
	}
	if p.Type == edgelink.Hello && m.release != 20 {
		greeting, err := edgelink.ParseGreeting(p.Body)
		require.NoError(m.t, err)
		if s == nil || m.release == 40 && greeting.Epoch > s.epoch {
			fresh(greeting.Epoch)
			return [][]byte{m.reply(s, edgelink.MetaRequest, nil)}
		}
	}
	switch {
	case p.Type != edgelink.Data:
		return nil
	case m.release == 40 && (s == nil || p.Tagged() != m.tags || m.bound && !p.Bound() || p.Tagged() && !m.cipher.Verify(p, s.epoch)):
		return nil
	case s == nil:
		fresh(0)
	case s.begun && int32(p.Sequence-s.next) > window:
		fresh(s.epoch)
	}
	if !s.begun {
		s.begun, s.next, s.acked = true, p.Sequence, p.Sequence-1
	}
	if int32(p.Sequence-s.next) < 0 || s.seen[p.Sequence] {
		if m.release == 20 {
			return nil
		}
		return [][]byte{m.reply(s, edgelink.Ack, edgelink.Acknowledgement{Through: s.next - 1}.Body())}
	}
	s.seen[p.Sequence] = true
	for missing := s.next; missing != p.Sequence; missing++ {
		if _, known := s.gaps[missing]; !known || m.release != 40 && now.Sub(s.gaps[missing]) > pluginAckDelay {
			s.gaps[missing] = now
		}
	}
	if payload, ok := m.cipher.Open(p.Body); ok && (m.release == 40 || !p.Tagged()) {
		contents, err := edgelink.NewUnpacker("").Unpack(payload)
		require.NoError(m.t, err)
		for _, n := range numbersIn(m.t, contents.Lines) {
			if slices.Contains(m.got, n) {
				m.repeats++
			} else {
				m.got = append(m.got, n)
			}
		}
	}
	return nil
}

func (m *pluginServer) poll(now time.Time) (replies [][]byte) {
	s := m.sessions[m.port]
	if s == nil || !s.begun {
		return nil
	}
	rounds := time.Duration(1)
	if m.release == 40 {
		rounds = 5
	}
	for s.seen[s.next] || m.release == 40 && !s.gaps[s.next].IsZero() && now.Sub(s.gaps[s.next]) >= 600*ms {
		s.next++
	}
	var missing []uint32
	for n := s.next; s.seen[n] || !s.gaps[n].IsZero(); n++ {
		if age := now.Sub(s.gaps[n]); !s.seen[n] && age > 0 && age%(100*ms) == 0 && age <= rounds*100*ms {
			missing = append(missing, n)
		}
	}
	if missing != nil {
		replies = append(replies, m.reply(s, edgelink.Nak, edgelink.NakBody(missing)))
	}
	if now.Sub(dawn)%pluginAckDelay == 0 && (s.acked != s.next-1 || m.release != 20 && now.Sub(s.ackAt) >= time.Second) {
		s.acked, s.ackAt = s.next-1, now
		replies = append(replies, m.reply(s, edgelink.Ack, edgelink.Acknowledgement{Through: s.acked}.Body()))
	}
	return replies
}
