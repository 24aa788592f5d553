package pluginside

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const (
	// sessionIdle outlasts most outages, because a plugin never says its epoch again.
	sessionIdle = time.Hour
	// A native session that has been silent this long gives way even to a stream
	// that looks older, since a vessel's clock or state folder may have gone back.
	nativeGrace = 10 * time.Second
)

// GateOptions says what a shore accepts, and asks for.
type GateOptions struct {
	// Accept lists protocols by name. If it has "lean", packets from a vessel that prefers that are ignored.
	Accept []string
	// RequestFullStatus asks each plugin for all its current values when its session starts.
	RequestFullStatus bool
}

// Gate authenticates v1, v2 and v3 datagrams and finds their sessions.
type Gate struct {
	options GateOptions
	keys    []*key
	byID    map[pipe.SessionID]*session
	byPeer  map[pipe.Peer]*session
	lastID  pipe.SessionID
	notes   notes
	trials  trials
}

type key struct {
	credential pipe.Credential
	*edgelink.Cipher
	// sessions is oldest first.
	sessions []*session
}

// NewGate makes the shore's end.
func NewGate(options GateOptions) *Gate {
	return &Gate{options: options, byID: map[pipe.SessionID]*session{}, byPeer: map[pipe.Peer]*session{}}
}

// SetCredentials replaces the keys.
func (g *Gate) SetCredentials(credentials []pipe.Credential) {
	old := map[pipe.Credential]*key{}
	for _, k := range g.keys {
		old[k.credential] = k
	}
	g.keys = nil
	for _, credential := range credentials {
		k := old[credential]
		if k == nil {
			k = &key{credential: credential, Cipher: edgelink.NewCipher(credential.Key)}
		}
		g.keys = append(g.keys, k)
	}
}

// Forget drops a session.
func (g *Gate) Forget(id pipe.SessionID) {
	s := g.byID[id]
	if s == nil {
		return
	}
	delete(g.byID, id)
	s.key.sessions = slices.DeleteFunc(s.key.sessions, func(other *session) bool { return other == s })
	for _, peer := range s.peers {
		g.unbind(s, peer)
	}
}

func refuse(kind error, detail string) pipe.Admission {
	return pipe.Admission{Refusal: fmt.Errorf("%w: %s", kind, detail)}
}

// Admit handles a datagram. It takes for v1 whatever has no header.
func (g *Gate) Admit(now time.Time, in pipe.Inbound) pipe.Admission {
	if in.From.Conn != 0 {
		return pipe.Admission{} // The other carriers are for lean only.
	}
	if g.trials.advance(now); !g.trials.allow(in.From) && g.byPeer[in.From] == nil {
		return refuse(pipe.ErrBusy, "too many with no known key")
	}
	if edgelink.IsProbe(in.Data) {
		return g.echo(in)
	}
	p, err := edgelink.Parse(in.Data)
	switch {
	case errors.Is(err, edgelink.ErrNoHeader):
		return g.admitV1(now, in)
	case err != nil:
		return refuse(pipe.ErrMalformed, err.Error())
	case p.Flags&edgelink.FlagLean != 0 && slices.Contains(g.options.Accept, "lean"):
		return pipe.Admission{Handled: true}
	case !g.accepts(p.Version):
		return refuse(pipe.ErrWrongVersion, p.Version.String())
	case p.Type.Sealed():
		return g.admitSealed(now, in.From, p)
	case p.Type == edgelink.Hello:
		return g.admitHello(now, in.From, p)
	case p.Type == edgelink.Heartbeat:
		return g.admitHeartbeat(in.From, p)
	}
	return refuse(pipe.ErrMalformed, "a packet of a type that only servers send")
}

func (g *Gate) accepts(version edgelink.Version) bool {
	return slices.Contains(g.options.Accept, version.String())
}

// findKey returns the key that fits, or nil. It tries first the one that the peer used last.
func (g *Gate) findKey(from pipe.Peer, fits func(*key) bool) *key {
	var last *key
	if s := g.byPeer[from]; s != nil {
		if last = s.key; fits(last) {
			return last
		}
	}
	if !g.trials.allow(from) {
		return nil
	}
	for i, k := range g.keys {
		if k != last && fits(k) {
			g.trials.charge(from, i)
			return k
		}
	}
	g.trials.charge(from, len(g.keys))
	return nil
}

func (g *Gate) decrypt(from pipe.Peer, block []byte) (k *key, payload []byte) {
	k = g.findKey(from, func(k *key) (ok bool) {
		payload, ok = k.Open(block)
		return ok
	})
	return k, payload
}

func (g *Gate) echo(in pipe.Inbound) pipe.Admission {
	if !g.accepts(edgelink.V2) && !g.accepts(edgelink.V3) {
		return refuse(pipe.ErrWrongVersion, "a v2 or v3 bonding probe")
	}
	if g.findKey(in.From, func(k *key) bool { _, ok := k.OpenProbe(in.Data); return ok }) == nil {
		return refuse(pipe.ErrWrongKey, "a bonding probe")
	}
	return pipe.Admission{Handled: true, Reply: in.Data}
}

func (g *Gate) admitV1(now time.Time, in pipe.Inbound) pipe.Admission {
	k, payload := g.decrypt(in.From, in.Data)
	if k == nil {
		return refuse(pipe.ErrMalformed, "not Edge Link, or v1 with another key")
	}
	if !g.accepts(edgelink.V1) {
		return refuse(pipe.ErrWrongVersion, "v1")
	}
	a := arrival{Header: edgelink.Header{Version: edgelink.V1}, payload: payload, fingerprint: edgelink.Fingerprint(in.Data)}
	s := g.byPeer[in.From]
	if s != nil && s.key == k && s.version == edgelink.V1 {
		return pipe.Admission{Session: s.id, Packet: a}
	}
	return g.start(now, in.From, &session{key: k, version: edgelink.V1}, &receiver{}, a)
}

func (g *Gate) admitHeartbeat(from pipe.Peer, p edgelink.Packet) pipe.Admission {
	s := g.byPeer[from]
	if s != nil && !s.native && s.version == p.Version && s.key.Verify(p, s.epoch) {
		return pipe.Admission{Session: s.id, Packet: arrival{Header: p.Header}}
	}
	return pipe.Admission{Handled: true} // Nothing that cannot be verified counts as a sign of life.
}

func (g *Gate) admitHello(now time.Time, from pipe.Peer, p edgelink.Packet) pipe.Admission {
	var k *key
	if p.Tagged() {
		if k = g.findKey(from, func(k *key) bool { return k.Verify(p, 0) }); k == nil {
			return refuse(pipe.ErrWrongKey, "a v3 HELLO")
		}
	}
	greeting, err := edgelink.ParseGreeting(p.Body)
	if err != nil {
		return refuse(pipe.ErrMalformed, err.Error())
	}
	if greeting.Sealed != nil {
		sealer, plain := g.decrypt(from, greeting.Sealed)
		if sealer == nil {
			return refuse(pipe.ErrWrongKey, "a HELLO")
		}
		if intro, ok := parseIntroduction(plain); ok {
			return g.admitIntroduction(now, from, sealer, p.Header, intro)
		}
	}
	n := note{key: k, version: p.Version, first: p.Sequence, checksummed: p.Checksummed, opening: opens(greeting, p.Sequence)}
	n.name = cmp.Or(greeting.InstanceID, greeting.ClientID)
	if k == nil {
		g.notes.add(from, n) // It proves nothing, so it counts only once authentic DATA follows.
		return pipe.Admission{Handled: true}
	}
	n.epoch = greeting.Epoch
	if s := g.byPeer[from]; s != nil && s.key == k && s.greetedBy(n) {
		s.client = n.client
		return pipe.Admission{Session: s.id, Packet: arrival{Header: p.Header}}
	}
	g.notes.add(from, n)
	return pipe.Admission{Handled: true, Reply: metaRequest(k, p.Version)}
}

func metaRequest(k *key, version edgelink.Version) []byte {
	return k.Frame(edgelink.Header{Version: version, Type: edgelink.MetaRequest}, nil, 0)
}

func (g *Gate) admitIntroduction(now time.Time, from pipe.Peer, k *key, h edgelink.Header, intro introduction) pipe.Admission {
	h.Sequence = intro.first
	a := arrival{Header: h, epoch: intro.epoch, quiet: intro.quiet}
	for _, s := range slices.Backward(k.sessions) {
		if !s.native || s.introduction.Spool != intro.Spool {
			continue
		}
		if order := intro.compare(s.introduction); order == 0 && s.version == h.Version {
			g.bind(now, s, from)
			return pipe.Admission{Session: s.id, Packet: a}
		} else if order < 0 && now.Sub(s.heardAt) < nativeGrace {
			return pipe.Admission{Refusal: pipe.ErrReplayed}
		}
		break
	}
	s := &session{key: k, version: h.Version, native: true, introduction: intro, client: client{epoch: intro.epoch}}
	s.name = strconv.FormatUint(intro.Spool, 16)
	return g.start(now, from, s, &receiver{native: true, next: intro.first, naks: nakForm{trailed: true}}, a)
}

func (g *Gate) admitSealed(now time.Time, from pipe.Peer, p edgelink.Packet) pipe.Admission {
	k, payload := g.decrypt(from, p.Body)
	if k == nil {
		return refuse(pipe.ErrWrongKey, p.Version.String()+" data")
	}
	if p.Tagged() && !p.Bound() && !k.Verify(p, 0) {
		return refuse(pipe.ErrMalformed, "the header does not match its tag")
	}
	a := arrival{Header: p.Header, payload: payload, fingerprint: edgelink.Fingerprint(p.Body)}
	s := g.byPeer[from]
	if s != nil && (s.key != k || s.version != p.Version) {
		s = nil
	}
	switch native := s != nil && s.native; {
	case p.Flags&edgelink.FlagNative != 0:
		if !native || p.Version == edgelink.V3 && (!p.Bound() || !k.Verify(p, s.epoch)) {
			// Only a HELLO can say where the stream resumes. To a native vessel this reply asks for one.
			return pipe.Admission{Refusal: pipe.ErrUnknownSession, Reply: metaRequest(k, p.Version)}
		}
		s.heardAt, a.epoch = now, s.epoch
		return pipe.Admission{Session: s.id, Packet: a}
	case string(payload) == edgelink.EmptyPayload, native && now.Sub(s.heardAt) < nativeGrace:
		return pipe.Admission{Handled: true} // An edgelinkd that has yet to learn what we are.
	case native:
		s = nil
	}
	return g.admitPlugin(now, from, k, s, p, a)
}

// start opens a session with its first packet.
func (g *Gate) start(now time.Time, from pipe.Peer, s *session, r *receiver, first arrival) pipe.Admission {
	g.lastID++
	s.id, g.byID[g.lastID], s.key.sessions = g.lastID, s, append(s.key.sessions, s)
	g.bind(now, s, from)
	identity := s.introduction.Identity
	identity.Self = cmp.Or(identity.Self, contextFor(cmp.Or(s.name, from.Endpoint.Addr.Addr().String())))
	r.cipher = edgelink.NewCipher(s.key.credential.Key)
	unpacker := edgelink.NewUnpacker(cmp.Or(s.key.credential.Self, identity.Self))
	unpacker.Verbatim = s.native
	return pipe.Admission{Session: s.id, Packet: first, Opening: &pipe.Opening{
		Credential: s.key.credential, Protocol: s.version.String(), Identity: identity, Idle: sessionIdle, Receiver: r,
		Decoder: &decoder{unpacker: unpacker, native: s.native},
	}}
}
