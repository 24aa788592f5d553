package leanside

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/wire/lean"
)

const (
	// maxPending bounds handshakes that no packet has yet confirmed: about 1.5 kB each.
	maxPending      = 4096
	pendingLifetime = 2 * time.Minute
	// sessionIdle outlasts a burst schedule's silences, so that the codec's state is kept.
	sessionIdle = 25 * time.Hour
	// A fleet key is one boat's, so it has no reason to cost more key exchanges than this.
	fleetHandshakesPerSecond = 10
)

// Gate answers handshakes and opens the packets of every lean session.
type Gate struct {
	entropy  io.Reader
	accept   bool
	keys     map[lean.KeyID]*key
	enrolled pipe.Enrolled
	sessions map[lean.SessionID]*admitted
	byID     map[pipe.SessionID]*admitted
	// pending is oldest first. answers finds a repeated initiation in it.
	pending []*admitted
	answers map[string]*admitted
	lastID  pipe.SessionID
}

type key struct {
	credential pipe.Credential
	secret     lean.Secret
	second     time.Time
	handshakes int
}

type admitted struct {
	id      pipe.SessionID
	wireID  lean.SessionID
	session lean.Session
	// The rest is cleared when the first packet opens the session.
	key        *key
	hello      lean.Hello
	initiation string
	response   []byte
	madeAt     time.Time
}

// packet is what the gate hands to a receiver.
type packet struct {
	number uint64
	frames []byte
}

// NewGate makes a gate. One that does not accept lean only says so.
func NewGate(accept bool, entropy io.Reader) *Gate {
	return &Gate{
		entropy: entropy, accept: accept,
		sessions: map[lean.SessionID]*admitted{}, byID: map[pipe.SessionID]*admitted{}, answers: map[string]*admitted{},
	}
}

// SetCredentials replaces the keys.
func (g *Gate) SetCredentials(credentials []pipe.Credential) {
	g.keys, g.enrolled = make(map[lean.KeyID]*key, len(credentials)), pipe.EnrolledIn(credentials)
	for _, credential := range credentials {
		secret := lean.NewSecret(credential.Key)
		g.keys[secret.ID] = &key{credential: credential, secret: secret}
	}
	for _, a := range g.pending {
		if a.key != nil && (g.keys[a.key.secret.ID] == nil || g.keys[a.key.secret.ID].credential != a.key.credential) {
			g.Forget(a.id)
		}
	}
}

// Forget drops a session.
func (g *Gate) Forget(id pipe.SessionID) {
	if a := g.byID[id]; a != nil {
		delete(g.byID, id)
		delete(g.sessions, a.wireID)
		delete(g.answers, a.initiation)
		*a = admitted{}
	}
}

// Admit handles a datagram if it is lean's.
func (g *Gate) Admit(now time.Time, in pipe.Inbound) pipe.Admission {
	switch kind := lean.Classify(in.Data); {
	case kind == lean.Transport:
		return g.open(in.Data)
	case kind != lean.Initiation:
		return pipe.Admission{}
	case !g.accept:
		return pipe.Admission{Refusal: fmt.Errorf("%w: lean", pipe.ErrWrongVersion), Reply: lean.Refuse(in.Data, lean.VersionRefused)}
	}
	return g.answer(now, in.Data)
}

func (g *Gate) answer(now time.Time, initiation []byte) pipe.Admission {
	for len(g.pending) > 0 && (len(g.pending) >= maxPending || now.Sub(g.pending[0].madeAt) > pendingLifetime) {
		if oldest := g.pending[0]; oldest.key != nil {
			g.Forget(oldest.id)
		}
		g.pending[0], g.pending = nil, g.pending[1:]
	}
	if repeated := g.answers[string(initiation)]; repeated != nil {
		return pipe.Admission{Handled: true, Reply: repeated.response}
	}
	k := g.keys[lean.KeyOf(initiation)]
	if k == nil {
		return pipe.Admission{Refusal: fmt.Errorf("%w in a lean handshake", pipe.ErrWrongKey), Reply: lean.Refuse(initiation, lean.UnknownKey)}
	}
	if now.Sub(k.second) >= time.Second {
		k.second, k.handshakes = now, 0
	}
	if k.credential.Vessel != "" && k.handshakes >= fleetHandshakesPerSecond {
		return pipe.Admission{Refusal: fmt.Errorf("%w: lean handshakes", pipe.ErrBusy)}
	}
	a := &admitted{id: g.lastID + 1, wireID: g.freeWireID(), key: k, initiation: string(initiation), madeAt: now}
	var err error
	if a.hello, a.session, a.response, err = lean.Respond(k.secret, initiation, a.wireID, g.entropy); err != nil {
		return pipe.Admission{Refusal: fmt.Errorf("%w: %w", pipe.ErrMalformed, err)}
	}
	if g.enrolled.Poses(k.credential, a.hello.Self) {
		return pipe.Admission{Refusal: fmt.Errorf("%w: %s is in the fleet, and must use its own", pipe.ErrWrongKey, a.hello.Self), Reply: lean.Refuse(initiation, lean.UnknownKey)}
	}
	k.handshakes++
	g.lastID = a.id
	g.sessions[a.wireID], g.byID[a.id], g.answers[a.initiation], g.pending = a, a, a, append(g.pending, a)
	return pipe.Admission{Handled: true, Reply: a.response}
}

func (g *Gate) freeWireID() lean.SessionID {
	for {
		var random [4]byte
		if _, err := io.ReadFull(g.entropy, random[:]); err != nil {
			panic(err)
		}
		if id := lean.SessionID(binary.BigEndian.Uint32(random[:]) & lean.MaxSessionID); g.sessions[id] == nil {
			return id
		}
	}
}

func (g *Gate) open(datagram []byte) pipe.Admission {
	var p packet
	err := lean.ErrUnauthentic
	a := g.sessions[lean.SessionOf(datagram)]
	if a != nil {
		p.number, p.frames, err = a.session.Opener.Open(datagram)
	}
	switch {
	case errors.Is(err, lean.ErrReplayed):
		return pipe.Admission{Refusal: pipe.ErrReplayed}
	case err != nil:
		// After a restart the same id may be another vessel's, so a bad tag is an unknown session too.
		return pipe.Admission{Refusal: pipe.ErrUnknownSession, Reply: lean.Refuse(datagram, lean.UnknownSession)}
	}
	admission := pipe.Admission{Session: a.id, Packet: p}
	if a.key != nil {
		admission.Opening = &pipe.Opening{
			Credential: a.key.credential, Protocol: Protocol, Identity: pipe.Identity(a.hello),
			Receiver: &receiver{sealer: a.session.Sealer}, Decoder: &decoder{},
			Idle: sessionIdle, TraceSeed: a.session.Seed,
		}
		delete(g.answers, a.initiation)
		*a = admitted{id: a.id, wireID: a.wireID, session: lean.Session{Opener: a.session.Opener}}
	}
	return admission
}
