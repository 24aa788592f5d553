package shore

import (
	"cmp"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/tracing"
	"github.com/edgelinkd/edgelinkd/runtime"
)

const (
	// payloadCredit is how many of a session's payloads may be on their way to the journal.
	payloadCredit = 4
	// defaultQuiet is assumed until a vessel says how long it may be silent. A plugin's heartbeat is well within it.
	defaultQuiet = time.Minute
	// heardEvery spaces a busy session's notes to the lookout.
	heardEvery = time.Second
)

// admitted is an authentic packet, from the router.
type admitted struct {
	from     pipe.Peer
	packet   pipe.Packet
	billed   int
	at       time.Time
	enrolled pipe.Enrolled
}

// closeSession asks a tracker to pass on what it holds and stop.
type closeSession struct{}

// sender is who a session belongs to.
type sender struct {
	name, self string
	opening    *pipe.Opening
	figures    *status.Cell[status.Remote]
}

func (t *tree) trackerSpec(opening *pipe.Opening) runtime.Spec {
	self := selfOf(opening)
	who := sender{name: cmp.Or(opening.Credential.Vessel, self), self: self, opening: opening}
	who.figures = t.Status.Vessel(who.name)
	return runtime.Spec{Name: "sequence-tracker:" + segment(who.name), Isolated: true, New: func() runtime.Actor {
		return &tracker{tree: t, sender: who, codec: new(runtime.Ref), quiet: defaultQuiet}
	}}
}

// tracker is a session's sequence tracker: it runs the dialect's receiver.
// The codec is its child. After a crash in either the session ends, and the
// vessel sends again what was not confirmed.
type tracker struct {
	*tree
	sender
	ctx      *runtime.Context
	codec    *runtime.Ref
	last     admitted
	quiet    time.Duration
	link     int
	stranded bool
	toldAt   time.Time
	sent     uint64
	progress progress
	closing  bool
}

func (t *tracker) Receive(ctx *runtime.Context, message runtime.Message) {
	t.ctx = ctx
	now, receiver := ctx.Now(), t.opening.Receiver
	switch m := message.(type) {
	case runtime.Started:
		if m.Restarted {
			ctx.Self().Stop()
			return
		}
		t.start(ctx)
	case admitted:
		t.received(now, m)
	case progress:
		t.progress = progress{written: max(t.progress.written, m.written), stored: max(t.progress.stored, m.stored)}
		receiver.Progress(now, t.progress.written, t.progress.stored)
	case error:
		t.End(m)
	case runtime.Stopped:
		return
	}
	idleAt := t.last.at.Add(t.opening.Idle)
	if _, asked := message.(closeSession); !t.closing && (asked || runtime.Due(idleAt, now)) {
		t.closing = true
		receiver.Flush(t)
	}
	if wake := receiver.Poll(now, t); !t.closing {
		ctx.WakeAt(runtime.Earliest(wake, idleAt))
	} else if t.progress.written == t.sent {
		ctx.Self().Stop()
	}
}

func (t *tracker) start(ctx *runtime.Context) {
	t.last.at = ctx.Now()
	self := ctx.Self()
	ctx.Spawn(t.codec, runtime.Spec{Name: "codec", OnPanic: runtime.Escalate, New: func() runtime.Actor {
		return &codec{tree: t.tree, sender: t.sender, tracker: self}
	}})
	ctx.Log().Info("session started", "vessel", t.name, "protocol", t.opening.Protocol)
	if said := t.opening.Identity; t.opening.Credential.Self != "" && said.Spool != 0 && said.Self != t.self {
		ctx.Log().Warn("a vessel's own context is not the one it is enrolled with, so other keys can write it", "vessel", t.name, "own", said.Self, "enrolled", t.self)
	}
	t.figures.Update(func(r *status.Remote) { r.Self, r.Protocol, r.Sessions = t.self, t.opening.Protocol, r.Sessions+1 })
}

func (t *tracker) received(now time.Time, m admitted) {
	moved := m.from != t.last.from
	t.last, t.stranded = m, false
	t.opening.Receiver.Receive(now, t, m.from, m.packet)
	t.figures.Update(func(r *status.Remote) {
		if r.LastContact, r.Online, r.BytesIn, r.PacketsIn = t.ctx.Wall(), r.Online || !t.stranded, r.BytesIn+uint64(m.billed), r.PacketsIn+1; moved {
			r.Address = address(m.from)
		}
	})
	// On a link that works one way only, probes arrive and data does not.
	if !t.stranded && now.Sub(t.toldAt) >= heardEvery {
		t.toldAt = now
		t.lookout.Offer(heard{sender: t.sender, quiet: t.quiet, link: t.link}, pipe.ArrivalQueue)
	}
}

// The rest implements pipe.ReceiverHost.

func (t *tracker) Reply(to pipe.Peer, datagram []byte) {
	billed := t.reply(to, datagram)
	t.figures.Update(func(r *status.Remote) { r.BytesOut += uint64(billed) })
}

func (t *tracker) Room() bool { return t.sent-t.progress.written < payloadCredit }

func (t *tracker) Deliver(payload pipe.Payload) {
	t.sent++
	batch := tracing.Batch{Seed: t.opening.TraceSeed, Lane: payload.Lane, Number: payload.Number}
	span := tracing.Join(t.Tracer, batch, t.name, t.last.at)
	t.codec.Tell(decode{payload: payload, count: t.sent, enrolled: t.last.enrolled, span: span})
}

func (t *tracker) Count(tally pipe.Tally) {
	t.stranded = t.stranded || tally.Stranded
	if tally.Link != 0 && tally.Link != t.link {
		t.link, t.toldAt = tally.Link, time.Time{}
	}
	if tally.GivenUp > 0 {
		t.ctx.Complain("gave up packets that the vessel did not send again", "vessel", t.name, "packets", tally.GivenUp)
	}
	t.figures.Update(func(r *status.Remote) {
		r.Acks, r.Naks, r.Duplicates = r.Acks+uint64(tally.Acks), r.Naks+uint64(tally.Naks), r.Duplicates+uint64(tally.Duplicates)
		if r.Gaps, r.GivenUp, r.Link = r.Gaps+uint64(tally.Gaps), r.GivenUp+uint64(tally.GivenUp), t.link; tally.RTT > 0 {
			r.RTTMS = status.Milliseconds(tally.RTT)
		}
	})
}

func (t *tracker) Quiet(quiet time.Duration) {
	if quiet != t.quiet {
		t.quiet, t.toldAt = quiet, time.Time{}
	}
}

func (t *tracker) End(reason error) {
	t.ctx.Complain("ending a session after a protocol error", "vessel", t.name, "error", reason)
	t.ctx.Self().Stop()
}
