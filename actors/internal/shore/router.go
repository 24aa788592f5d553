package shore

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/network"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// Past these, the session that has been silent longest ends.
	maxSessions, maxEnrolledSessions = 16384, 8
	// trackerQueue is how many packets wait for one session, so that a flooding vessel sheds only its own.
	trackerQueue = 1024
	// refusalQueue keeps the answers to junk from crowding acknowledgements out of a listener's mailbox.
	refusalQueue = pipe.ArrivalQueue / 4
)

// router has the gates authenticate each datagram, and passes it to its session's tracker.
type router struct {
	*tree
	*roster
	gates    []pipe.Gate
	sessions map[sessionKey]*session
	byRef    map[*runtime.Ref]*session
	byOwner  map[string]map[sessionKey]*session
	bySpool  map[spoolKey]*session
	closed   bool
}

// roster outlives the router's restarts.
type roster struct {
	credentials []pipe.Credential
	enrolled    pipe.Enrolled
	listening   map[string]error
	// attempts counts the listeners' reports. Two may share an address, one on UDP and one on TCP.
	attempts int
}

type sessionKey struct {
	gate int
	id   pipe.SessionID
}

// spoolKey has the vessel's context too, since boats set up from one SD card's image share a spool id.
type spoolKey struct {
	owner, self string
	spool       uint64
}

type session struct {
	key        sessionKey
	spool      spoolKey
	run        uint64
	credential pipe.Credential
	self       string
	tracker    *runtime.Ref
	heardAt    time.Time
}

func (r *router) Receive(ctx *runtime.Context, message runtime.Message) {
	switch m := message.(type) {
	case runtime.Started:
		r.gates = r.NewGates(ctx.Entropy())
		r.sessions, r.byRef = map[sessionKey]*session{}, map[*runtime.Ref]*session{}
		r.byOwner, r.bySpool = map[string]map[sessionKey]*session{}, map[spoolKey]*session{}
		r.setCredentials(r.credentials)
	case SetCredentials:
		r.setCredentials(m)
	case pipe.Incoming:
		for _, datagram := range m.Datagrams {
			if !r.closed {
				r.route(ctx, datagram)
			}
		}
	case pipe.Listening:
		r.listened(ctx, m)
	case runtime.ChildStopped:
		if s := r.byRef[m.Child]; s != nil {
			r.end(s)
		}
	case Shutdown:
		r.closed = true
		for _, s := range inOrder(r.sessions) {
			s.tracker.Tell(closeSession{})
		}
	}
}

// inOrder lists sessions, the longest silent first.
func inOrder(sessions map[sessionKey]*session) []*session {
	return slices.SortedFunc(maps.Values(sessions), bySilence)
}

func bySilence(a, b *session) int {
	return cmp.Or(a.heardAt.Compare(b.heardAt), cmp.Compare(a.key.gate, b.key.gate), cmp.Compare(a.key.id, b.key.id))
}

func (r *router) setCredentials(credentials []pipe.Credential) {
	r.credentials, r.enrolled = credentials, pipe.EnrolledIn(credentials)
	valid := make(map[pipe.Credential]bool, len(credentials))
	for _, credential := range credentials {
		valid[credential] = true
	}
	for _, gate := range r.gates {
		gate.SetCredentials(credentials)
	}
	for _, s := range inOrder(r.sessions) {
		if !valid[s.credential] || r.enrolled.Poses(s.credential, s.self) {
			r.end(s)
		}
	}
}

func (r *router) route(ctx *runtime.Context, in pipe.Inbound) {
	now, billed := ctx.Now(), billedFor(in.From, in.Data)
	r.Status.Receiving.Update(func(s *status.Receiving) { s.BytesIn, s.PacketsIn = s.BytesIn+uint64(billed), s.PacketsIn+1 })
	var refused pipe.Admission
	for i, gate := range r.gates {
		admission := gate.Admit(now, in)
		if admission.Session != 0 || admission.Handled {
			r.reply(in.From, admission.Reply)
			r.forward(ctx, sessionKey{i, admission.Session}, admission, in)
			return
		}
		if refused.Refusal == nil {
			refused = admission
		}
		if err := admission.Refusal; err != nil && !errors.Is(err, pipe.ErrUnknownSession) && !errors.Is(err, pipe.ErrWrongKey) {
			break
		}
	}
	r.replyWithin(refusalQueue, in.From, refused.Reply)
	r.refuse(ctx, in.From, cmp.Or(refused.Refusal, pipe.ErrMalformed))
}

func (r *router) forward(ctx *runtime.Context, key sessionKey, admission pipe.Admission, in pipe.Inbound) {
	if admission.Opening != nil {
		r.open(ctx, key, admission.Opening)
	}
	s := r.sessions[key]
	if s == nil {
		return
	}
	s.heardAt = ctx.Now()
	if !s.tracker.Offer(admitted{from: in.From, packet: admission.Packet, billed: billedFor(in.From, in.Data), at: s.heardAt, enrolled: r.enrolled}, trackerQueue) {
		r.Shed(1)
	}
}

func (r *router) open(ctx *runtime.Context, key sessionKey, opening *pipe.Opening) {
	owner := opening.Credential.Vessel
	s := &session{key: key, spool: spoolKey{owner, selfOf(opening), opening.Identity.Spool}, run: opening.Identity.Run, credential: opening.Credential, self: selfOf(opening), tracker: new(runtime.Ref)}
	if r.enrolled.Poses(s.credential, s.self) {
		r.gates[key.gate].Forget(key.id)
		ctx.Complain("refused a vessel of the fleet that uses the shared key; give it its own", "vessel", s.self)
		return
	}
	if earlier := r.bySpool[s.spool]; earlier != nil && earlier.supersedes(s) {
		r.gates[key.gate].Forget(key.id) // A delayed packet of a session that the vessel has given up.
		return
	} else if earlier != nil {
		r.end(earlier)
	}
	if unnamed := r.bySpool[spoolKey{owner, pipe.MadeUpSelf(s.spool.spool), s.spool.spool}]; unnamed != nil {
		r.end(unnamed)
	}
	if owned := r.byOwner[owner]; owner != "" && len(owned) >= maxEnrolledSessions {
		r.end(inOrder(owned)[0])
	} else if len(r.sessions) >= maxSessions {
		r.end(slices.MinFunc(slices.Collect(maps.Values(r.sessions)), bySilence))
	}
	if r.byOwner[owner] == nil {
		r.byOwner[owner] = map[sessionKey]*session{}
	}
	if r.sessions[key], r.byRef[s.tracker], r.byOwner[owner][key] = s, s, s; s.spool.spool != 0 {
		r.bySpool[s.spool] = s
	}
	ctx.Spawn(s.tracker, r.trackerSpec(opening))
	r.Status.Receiving.Update(func(figures *status.Receiving) { figures.Sessions = len(r.sessions) })
}

// supersedes compares two sessions of one spool. Each gate has its own ids, but changing dialect takes a new run.
func (s *session) supersedes(other *session) bool {
	if s.key.gate == other.key.gate {
		return s.key.id > other.key.id
	}
	return s.run > other.run
}

func (r *router) end(s *session) {
	s.tracker.Tell(closeSession{})
	r.gates[s.key.gate].Forget(s.key.id)
	delete(r.sessions, s.key)
	delete(r.byRef, s.tracker)
	delete(r.bySpool, s.spool)
	if delete(r.byOwner[s.spool.owner], s.key); len(r.byOwner[s.spool.owner]) == 0 {
		delete(r.byOwner, s.spool.owner)
	}
	r.Status.Receiving.Update(func(figures *status.Receiving) { figures.Sessions = len(r.sessions) })
}

func (r *router) refuse(ctx *runtime.Context, from pipe.Peer, reason error) {
	refusal := &status.Refusal{At: ctx.Wall(), From: address(from), Reason: reason.Error()}
	complaint := ""
	r.Status.Receiving.Update(func(s *status.Receiving) {
		switch counts := &s.Refused; {
		case errors.Is(reason, pipe.ErrReplayed):
			counts.Replayed++ // Networks duplicate packets too.
			return
		case errors.Is(reason, pipe.ErrWrongKey):
			counts.WrongKey++
			complaint = "refused a packet with the wrong key; both ends need the same key, and the same --stretch-key"
		case errors.Is(reason, pipe.ErrWrongVersion):
			counts.WrongVersion++
			complaint = "refused a packet in a protocol version that this shore is set not to accept"
		case errors.Is(reason, pipe.ErrUnknownSession):
			counts.UnknownSession++
			complaint = "refused a packet of no known session; after a restart of this shore that is normal"
		case errors.Is(reason, pipe.ErrBusy):
			counts.Busy++
			complaint = "refused packets that came too fast"
		default:
			counts.Malformed++
			complaint = "refused a malformed packet"
		}
		s.LastRefusal = refusal
	})
	if complaint != "" {
		ctx.Complain(complaint, "from", refusal.From, "reason", refusal.Reason)
	}
}

func (r *router) listened(ctx *runtime.Context, m pipe.Listening) {
	r.attempts++
	switch r.listening[m.Address] = m.Err; {
	case m.Err == nil:
		ctx.Log().Info("listening", "address", m.Address)
	case r.attempts > len(r.Listeners):
		ctx.Complain("cannot listen", "address", m.Address, "error", m.Err)
	default:
		r.Done(fmt.Errorf("cannot listen on %s: %w; stop what is using it, or choose another address", m.Address, m.Err))
	}
	bound, problem := []string{}, ""
	for _, address := range slices.Sorted(maps.Keys(r.listening)) {
		if err := r.listening[address]; err != nil {
			problem = err.Error()
		} else {
			bound = append(bound, address)
		}
	}
	r.Status.Receiving.Update(func(s *status.Receiving) { s.Listening, s.Problem = bound, problem })
	if r.attempts == len(r.Listeners) && r.Ready != nil {
		r.Ready()
	}
}

// reply returns the bytes billed.
func (t *tree) reply(to pipe.Peer, datagram []byte) int {
	return t.replyWithin(pipe.ArrivalQueue, to, datagram)
}

func (t *tree) replyWithin(queue int, to pipe.Peer, datagram []byte) int {
	if datagram == nil || !to.Listener.Offer(pipe.Reply{To: to, Data: datagram}, queue) {
		return 0
	}
	billed := billedFor(to, datagram)
	t.Status.Receiving.Update(func(s *status.Receiving) { s.BytesOut, s.PacketsOut = s.BytesOut+uint64(billed), s.PacketsOut+1 })
	return billed
}

// Shed counts datagrams that there was no room for.
func (c Config) Shed(datagrams int) {
	c.Status.Receiving.Update(func(s *status.Receiving) { s.Shed += uint64(datagrams) })
}

func billedFor(peer pipe.Peer, datagram []byte) int {
	if peer.Conn != 0 {
		return len(datagram)
	}
	return network.Billed(len(datagram), peer.Endpoint.Addr.Addr())
}

func address(peer pipe.Peer) string {
	if !peer.Endpoint.Addr.IsValid() {
		return "serial"
	}
	return peer.Endpoint.Addr.String()
}
