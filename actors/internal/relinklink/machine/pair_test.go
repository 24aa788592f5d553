package machine

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

var start = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

var testConfig = Config{
	Limits:   relink.Limits{PacketSize: 1 << 17, Parts: 300, Targets: 8},
	Channels: 4, Window: 16,
	AckDelay: time.Second, AckEvery: 8,
	Handshake: 10 * time.Second, IdlePing: time.Minute, BusyPing: 5 * time.Second, PongWait: 7 * time.Second,
	Drain: 30 * time.Second,
}

var (
	plain         = relink.Direction{IDSize: 2}
	transactional = relink.Direction{IDSize: 2, Transactions: true}
)

// side is one peer and its application, which consumes at once unless told not to.
type side struct {
	conn     *Conn
	inbox    []byte // written by the other side, not yet read
	events   []Event
	hoarding bool
	react    func(Event)
}

func (s *side) link() *Link { return s.conn.Link() }

func (s *side) texts() (texts []string) {
	for _, e := range s.events {
		if e.Kind == Message {
			texts = append(texts, string(e.Channel)+":"+string(e.Parts[0]))
		}
	}
	return texts
}

// pair joins a connector and a listener by streams that the test can cut.
type pair struct {
	t         testing.TB
	now       time.Time
	connector Connector
	listener  Listener
	a, b      side

	carried int // bytes, both ways
	cutAt   int // the stream is cut once, when this many have been carried; 0 for never
}

func newPair(t testing.TB, direction relink.Direction) *pair {
	p := &pair{t: t, now: start}
	p.connector = Connector{Config: testConfig, Endpoint: relink.Endpoint{Name: "test", Connector: direction, Listener: direction}}
	p.restartListener()
	p.reconnect()
	return p
}

func linkedPair(t testing.TB, direction relink.Direction) *pair {
	p := newPair(t, direction)
	p.settle()
	p.a.events, p.b.events = nil, nil
	return p
}

func (p *pair) restartListener() {
	p.now = p.now.Add(time.Millisecond)
	p.listener = Listener{
		Config: testConfig, Endpoints: []relink.Endpoint{p.connector.Endpoint}, Started: p.now,
		Rand: rand.NewChaCha8([32]byte{}), MaxLinks: 3, Expiry: time.Hour,
	}
}

// reconnect loses what is under way. The listener learns of the cut only from the new connection.
func (p *pair) reconnect() {
	if p.a.conn != nil {
		p.a.conn.Close(p.now)
	}
	if p.b.conn != nil && p.connector.Link() == nil {
		p.b.conn.Close(p.now)
	}
	p.a.conn, p.b.conn = p.connector.Connect(p.now), p.listener.Accept(p.now)
	p.a.inbox, p.b.inbox = nil, nil
}

// carry lets one side write, and the other read up to limit bytes. It reports whether any moved.
func (p *pair) carry(from, to *side, room, limit int) bool {
	to.inbox = append(to.inbox, from.conn.Output(p.now, room)...)
	n := min(len(to.inbox), limit)
	if p.cutAt > 0 {
		n = min(n, p.cutAt-p.carried)
	}
	if n == 0 {
		return false
	}
	events, err := to.conn.Receive(p.now, to.inbox[:n])
	require.NoError(p.t, err)
	to.inbox, to.events, p.carried = to.inbox[n:], append(to.events, events...), p.carried+n
	for _, e := range events {
		if e.Kind == Message && !to.hoarding {
			require.NoError(p.t, to.link().Consume(p.now, e.Channel))
		}
		if to.react != nil {
			to.react(e)
		}
	}
	if p.carried == p.cutAt {
		p.cutAt = 0
		p.reconnect()
	}
	return true
}

// settle carries bytes until both sides are quiet.
func (p *pair) settle() {
	for range 1000 {
		up := p.carry(&p.a, &p.b, 1<<20, 1<<20)
		if down := p.carry(&p.b, &p.a, 1<<20, 1<<20); !up && !down {
			return
		}
	}
	p.t.Fatal("the link never goes quiet")
}

// wait lets lazy acknowledgements fall due.
func (p *pair) wait() {
	p.settle()
	p.now = p.now.Add(testConfig.AckDelay)
	p.settle()
}

func (p *pair) send(s *side, text string, channels ...relink.ChannelID) {
	require.NoError(p.t, s.link().Send([][]byte{[]byte(text)}, channels...))
}

func on(id relink.ChannelID, kind relink.Kind, number uint32) relink.Packet {
	return relink.Packet{Kind: kind, Channels: []relink.ChannelID{id}, Sequence: number}
}

func encode(packets ...relink.Packet) (b []byte) {
	for _, p := range packets {
		b = p.Append(b)
	}
	return b
}
