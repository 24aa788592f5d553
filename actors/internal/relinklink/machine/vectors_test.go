package machine

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

const toListener, toConnector = "a2b", "b2a"

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.AppendDecode([]byte{}, text)
	return err
}

type fill struct {
	Byte  hexBytes
	Count int
}

func (f fill) after(b []byte) []byte { return append(b, bytes.Repeat(f.Byte, f.Count)...) }

type recordedPacket struct {
	Dir, Note, By string
	MS, Conn      int
	Hex           hexBytes
	Fill          fill
	Lost          bool
}

func (r recordedPacket) is(prefix string) bool { return strings.HasPrefix(r.Note, prefix) }

type recordedMessage struct {
	MS      int
	Channel uint64
	Seq     uint32
	Parts   []hexBytes
	Fill    fill
}

func (m recordedMessage) event(idSize uint8) Event {
	id := binary.LittleEndian.AppendUint64(nil, m.Channel)[:idSize]
	e := Event{Kind: Message, Channel: relink.ChannelID(id), Number: m.Seq, Parts: [][]byte{}}
	for i, part := range m.Parts {
		if i == len(m.Parts)-1 {
			part = m.Fill.after(part)
		}
		e.Parts = append(e.Parts, part)
	}
	return e
}

type vector struct {
	Sent, Delivered map[string][]recordedMessage
	packets         []recordedPacket
	endpoint        relink.Endpoint // of the last request, which the listener served
	requireOld      bool
}

func loadVector(t testing.TB, name string) (v vector) {
	text, err := os.ReadFile(filepath.Join("testdata", "relink-"+name+".jsonl"))
	require.NoError(t, err)
	lines := bytes.Split(bytes.TrimSpace(text), []byte("\n"))
	require.NoError(t, json.Unmarshal(lines[len(lines)-1], &v))
	for _, line := range lines[1 : len(lines)-1] {
		var r recordedPacket
		require.NoError(t, json.Unmarshal(line, &r))
		r.Hex = r.Fill.after(r.Hex)
		v.packets = append(v.packets, r)
		if r.is("handshake endpoint") {
			request, _, err := relink.DecodeRequest(r.Hex)
			require.NoError(t, err)
			v.endpoint, v.requireOld = request.Endpoint, request.RequireOld
		}
	}
	return v
}

func vectorNames(t testing.TB) []string {
	names, err := filepath.Glob("testdata/relink-*.jsonl")
	require.NoError(t, err)
	require.Len(t, names, 11)
	for i, path := range names {
		names[i] = strings.TrimSuffix(strings.TrimPrefix(filepath.Base(path), "relink-"), ".jsonl")
	}
	return names
}

func (v vector) decoder(dir string) relink.Decoder {
	sender, receiver := v.endpoint.Connector, v.endpoint.Listener
	if dir == toConnector {
		sender, receiver = receiver, sender
	}
	return relink.Decoder{SenderIDSize: sender.IDSize, ReceiverIDSize: receiver.IDSize, Limits: testConfig.Limits}
}

// describe writes a packet as the recordings' notes do.
func describe(p relink.Packet) string {
	note := p.Kind.String()
	for i, set := range []bool{p.Long, p.Large, p.Multicast} {
		if set {
			note += []string{" long", " large", " multicast"}[i]
		}
	}
	separator := " ch="
	for _, id := range p.Channels {
		if id != "" {
			note += fmt.Sprint(separator, binary.LittleEndian.Uint64(append([]byte(id), make([]byte, 8)...)))
			separator = ","
		}
	}
	switch {
	case p.Kind.HasSequence():
		note += fmt.Sprint(" seq=", p.Sequence)
	case len(p.Parts) > 255:
		note += fmt.Sprint(" parts=", len(p.Parts))
	case p.Kind == relink.Message:
		var sizes []string
		for _, part := range p.Parts {
			sizes = append(sizes, fmt.Sprint(len(part)))
		}
		note += " sizes=[" + strings.Join(sizes, ",") + "]"
	}
	return note
}

func TestRecordedPacketsDecodeAsNotedAndEncodeToTheSameBytes(t *testing.T) {
	for _, name := range vectorNames(t) {
		v := loadVector(t, name)
		for _, r := range v.packets {
			var note string
			var again []byte
			switch {
			case strings.Contains(r.Note, "MALFORMED"):
				continue
			case r.is("handshake version"):
				version, _, err := relink.DecodeVersion(r.Hex)
				require.NoError(t, err)
				note, again = fmt.Sprint("handshake version=", version), relink.AppendVersion(nil, version)
			case r.is("handshake endpoint"):
				q, _, err := relink.DecodeRequest(r.Hex)
				require.NoError(t, err)
				e, flags := q.Endpoint, 0
				for i, set := range []bool{e.Connector.Transactions, e.Listener.Transactions, q.RequireOld} {
					if set {
						flags |= 1 << i
					}
				}
				note = fmt.Sprintf("handshake endpoint=%s id_sizes=%d/%d flags=%d epoch=%d link=%d",
					e.Name, e.Connector.IDSize, e.Listener.IDSize, flags, q.Old.Epoch, q.Old.Link)
				again, err = q.Append(nil)
				require.NoError(t, err)
			case r.is("handshake epoch"):
				id, _, err := relink.DecodeReply(r.Hex)
				require.NoError(t, err)
				note, again = fmt.Sprintf("handshake epoch=%d link=%d", id.Epoch, id.Link), id.Append(nil)
			default:
				p, _, err := v.decoder(r.Dir).Decode(r.Hex)
				require.NoError(t, err)
				note, again = describe(p), p.Append(nil)
			}
			require.Equal(t, r.Note, note, name)
			require.Equal(t, []byte(r.Hex), again, "%s: %s", name, r.Note)
		}
	}
}

// understudy plays one side of a recording: it hears the other side's packets, and its
// application sends, consumes, closes and shuts down when the reference's did.
type understudy struct {
	t   *testing.T
	v   vector
	dir string // in which it sends
	now time.Time

	connector Connector
	listener  Listener
	conn      *Conn

	events []Event
	errors map[int]error  // by connection
	wrote  map[int][]byte // by connection
}

func play(t *testing.T, v vector, dir string) *understudy {
	u := &understudy{t: t, v: v, dir: dir, now: start, errors: map[int]error{}, wrote: map[int][]byte{}}
	config := testConfig
	config.IdlePing, config.BusyPing, config.IdleLimit = 0, 0, 0
	u.connector = Connector{Config: config, Endpoint: v.endpoint, RequireOld: v.requireOld}
	number, unsent := 0, v.Sent[dir]
	for _, r := range v.packets {
		if r.Conn != number {
			number = r.Conn
			u.connect(number)
		}
		for ; len(unsent) > 0 && unsent[0].MS <= r.MS; unsent = unsent[1:] {
			e := unsent[0].event(v.decoder(dir).SenderIDSize)
			require.NoError(t, u.conn.Link().Send(e.Parts, e.Channel))
		}
		if r.Dir == dir {
			u.imitate(r)
		} else if !r.Lost {
			events, err := u.conn.Receive(u.now, r.Hex)
			u.events, u.errors[number] = append(u.events, events...), err
		}
		u.wrote[number] = append(u.wrote[number], u.conn.Output(u.now, 1<<20)...)
	}
	return u
}

func (u *understudy) connect(number int) {
	if u.conn != nil {
		u.conn.Close(u.now)
	}
	if u.dir == toListener {
		u.conn = u.connector.Connect(u.now)
		return
	}
	var id relink.Identity
	for _, r := range u.v.packets {
		if r.Conn == number && r.is("handshake epoch") {
			id, _, _ = relink.DecodeReply(r.Hex)
		}
	}
	if started := time.UnixMicro(id.Epoch); !started.Equal(u.listener.Started) {
		u.listener = Listener{Config: u.connector.Config, Endpoints: []relink.Endpoint{u.v.endpoint}, Started: started, MaxLinks: 8, Expiry: time.Hour}
	}
	u.listener.Rand = bytes.NewReader(binary.LittleEndian.AppendUint64(nil, uint64(id.Link)<<1))
	u.conn = u.listener.Accept(u.now)
}

func (u *understudy) imitate(r recordedPacket) {
	if r.is("handshake") || r.is("message") {
		return
	}
	p, _, err := u.v.decoder(u.dir).Decode(r.Hex)
	require.NoError(u.t, err)
	switch l := u.conn.Link(); p.Kind {
	case relink.SequenceConsumed:
		for id := p.Channels[0]; lastOf(l.incoming(id).consumed) != p.Sequence; {
			require.NoError(u.t, l.Consume(u.now, id))
		}
		u.now = u.now.Add(testConfig.AckDelay)
	case relink.Close:
		require.NoError(u.t, l.Close(p.Channels[0]))
	case relink.Shutdown:
		l.Shutdown(u.now)
	}
}

func (u *understudy) only(kind EventKind) []Event {
	return slices.DeleteFunc(append([]Event{}, u.events...), func(e Event) bool { return e.Kind != kind })
}

// notes describes the packets written on a connection, after its handshake.
func (u *understudy) notes(number int) (notes []string) {
	b := u.wrote[number]
	for _, r := range u.v.packets {
		if r.Conn == number && r.Dir == u.dir && r.is("handshake") {
			b = b[len(r.Hex):]
		}
	}
	for len(b) > 0 {
		p, n, err := u.v.decoder(u.dir).Decode(b)
		require.NoError(u.t, err)
		notes, b = append(notes, describe(p)), b[n:]
	}
	return notes
}

// requireLikeReference checks the deliveries, that each of the reference's packets but its
// pings was written too, and that messages and resume reports came in the same order.
func (u *understudy) requireLikeReference() {
	from := map[string]string{toListener: toConnector, toConnector: toListener}[u.dir]
	want := []Event{}
	for _, m := range u.v.Delivered[from] {
		want = append(want, m.event(u.v.decoder(from).SenderIDSize))
	}
	require.ElementsMatch(u.t, want, u.only(Message))

	for number, wrote := range u.wrote {
		var opening []byte
		var messages []string
		for _, r := range u.v.packets {
			if r.Conn != number || r.Dir != u.dir || r.is("ping") {
				continue
			}
			require.True(u.t, bytes.Contains(wrote, r.Hex), "connection %d lacks %s", number, r.Note)
			if opening = append(opening, r.Hex...); r.is("handshake") || r.is("resume") {
				require.Equal(u.t, opening, wrote[:len(opening)])
			}
			if r.is("message") {
				messages = append(messages, r.Note)
			}
		}
		ours := slices.DeleteFunc(u.notes(number), func(note string) bool { return !strings.HasPrefix(note, "message") })
		require.Equal(u.t, fmt.Sprint(messages), fmt.Sprint(ours))
	}
}

func TestEitherSideOfASoundRecordingIsReproduced(t *testing.T) {
	for _, name := range []string{"basic", "channels", "long-large", "resume", "resume-single"} {
		for _, dir := range []string{toListener, toConnector} {
			t.Run(name+"/"+dir, func(t *testing.T) {
				u := play(t, loadVector(t, name), dir)
				u.requireLikeReference()
				for _, err := range u.errors {
					require.NoError(t, err)
				}
				require.Equal(t, name != "long-large", u.conn.Link().Finished())
			})
		}
	}
}

func TestFormsThatTheReferenceOnlyReadsAreAccepted(t *testing.T) {
	u := play(t, loadVector(t, "accepted-forms"), toConnector)
	u.requireLikeReference()
	require.NoError(t, u.errors[1])
	require.EqualValues(t, 2, u.conn.Link().outgoing("\x05\x00").consumed)
	require.NotContains(t, u.notes(1), "channel ack closed ch=99")
}

func TestRecordedRefusals(t *testing.T) {
	u := play(t, loadVector(t, "refusals"), toConnector)
	u.requireLikeReference()
	require.NoError(t, u.errors[1])
	require.Equal(t, relink.AppendVersion(nil, 0), u.wrote[1], "a newer connector is offered version 0")
	require.ErrorContains(t, u.errors[2], `unknown endpoint "nope"`)
	require.ErrorContains(t, u.errors[3], "id sizes 4/2")
	require.ErrorContains(t, u.errors[4], "transaction flags")
	require.ErrorContains(t, u.errors[5], "transactions were not agreed")
}

func TestARequiredLinkIsRefusedAfterARestart(t *testing.T) {
	v := loadVector(t, "restart")
	play(t, v, toConnector).requireLikeReference()
	u := play(t, v, toListener)
	u.requireLikeReference()
	require.ErrorIs(t, u.errors[2], ErrLinkLost)
	require.Nil(t, u.connector.Link())
}

func TestANewLinkIsAdoptedWhereTheReferenceRetriesForEver(t *testing.T) {
	v := loadVector(t, "restart-noflag")
	play(t, v, toConnector).requireLikeReference()
	u := play(t, v, toListener)
	require.Len(t, u.only(Opened), 4)
	require.NoError(t, u.errors[2])
	require.Empty(t, u.notes(2), "the old link's state is discarded")
}

func TestMessagesLostWithTheirCloseAreSentAgain(t *testing.T) {
	v := loadVector(t, "close-lost-bug")
	play(t, v, toConnector).requireLikeReference()
	u := play(t, v, toListener)
	require.NotContains(t, u.notes(1), "channel op close ch=1")
	require.Equal(t, []string{"resume", "message ch=1 sizes=[1]", "message ch=1 sizes=[1]", "ping"}, u.notes(2))
	require.Empty(t, u.only(Closed))
}

func TestOddIDsArePaddedAndTheReferencesUnpaddedOnesEndTheConnection(t *testing.T) {
	v := loadVector(t, "odd-id-bug")
	require.Equal(t, []string{"message ch=7 sizes=[3]", "message ch=7 sizes=[3]"}, play(t, v, toListener).notes(1))
	u := play(t, v, toConnector)
	u.requireLikeReference()
	require.ErrorContains(t, u.errors[1], "unknown packet type 0x61")
}
