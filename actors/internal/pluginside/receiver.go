package pluginside

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/runtime"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const (
	// maxHeld bounds the bytes of a session's undelivered payloads: a window of full datagrams.
	maxHeld = window * pipe.MaxDatagram
	// ackSpacing lets a burst of packets share an ACK.
	ackSpacing = 20 * time.Millisecond
	// lazyAck is how long news that data is stored waits for an ACK that is due anyway.
	lazyAck = 1100 * time.Millisecond
	// reorderDelay is how long a packet may be overtaken before it is asked for.
	reorderDelay = 50 * time.Millisecond
	// Until a repair has been timed the round trip is taken for a satellite's, or
	// for less with a plugin, whose gaps may never be filled and hold up the rest.
	firstNativeRTT, firstPluginRTT = 650 * time.Millisecond, 220 * time.Millisecond
	minRTT, maxRTT                 = 100 * time.Millisecond, 4 * time.Second
	// After this many repairs in a row that took several NAKs, the link is probably slower than was thought.
	maxUnclearRepairs = 3
	// A gap is asked for this many times. The plugin resends at most three times, but NAKs get lost too.
	// It is then kept open for gapPatience in all, in case the link has become slower.
	nakRounds, gapPatience = 6, 2300 * time.Millisecond
	// A packet from before the session began is asked for less, since the vessel has probably had it acknowledged.
	guessRounds, guessPatience = 3, 1400 * time.Millisecond
	// Only a later packet shows a loss, so a plugin that falls silent is asked for the
	// next few numbers. It ignores those that it has not used, and keeps a packet for 10 s.
	tailRounds, tailPackets, tailEvery = 2, 8, 3 * time.Second
)

// arrival is an authentic packet, from the gate.
type arrival struct {
	edgelink.Header
	payload     []byte
	fingerprint uint64
	// epoch is the vessel's, or 0 if it is not known.
	epoch uint64
	// quiet comes with a native HELLO.
	quiet time.Duration
}

// slot is a sequence number that has not yet been passed on.
type slot struct {
	arrived bool
	payload pipe.Payload
	// guess marks a packet from before the first that the session saw.
	guess             bool
	naks              int
	firstNak, lastNak time.Time
	missedAt          time.Time
}

// nakForm is the kinds of v2 that a vessel may be. No one NAK suits both.
type nakForm struct{ bare, trailed bool }

// receiver puts one session's packets in order, and asks for those that are missing.
type receiver struct {
	cipher     *edgelink.Cipher
	native     bool
	naks       nakForm
	fullStatus bool

	// peer and last are the newest packet's, and so say where and how to reply.
	peer pipe.Peer
	last arrival

	// slots begins at the number next. guesses is how many begin the session.
	next    uint32
	slots   []slot
	guesses int
	// ready is in order and waits for Room. held is its bytes and the slots'.
	ready    []pipe.Payload
	held     int
	queued   uint64
	afterGap bool
	// unstored has, for each packet between a native ACK and next, how many payloads must be stored before it is.
	unstored []uint64
	stored   uint64
	// passed is set once there is anything to acknowledge.
	passed bool

	ackAt, ackedAt time.Time
	ackTo          pipe.Peer
	rtt            time.Duration
	timed          bool
	unclearRepairs int
	// tailAt is when next to ask for packets after the newest, which has been done tailNaks times.
	tailAt   time.Time
	tailNaks int
	// givenUp is the last gap that was given up, and givenUpAsked its first NAK.
	// If it comes after all, the link is slower than was thought.
	givenUp      uint32
	givenUpAsked time.Time
}

func (r *receiver) Receive(now time.Time, host pipe.ReceiverHost, from pipe.Peer, packet pipe.Packet) {
	a := packet.(arrival)
	if r.last.Version == 0 {
		r.begin(now, host, from, a)
	}
	switch {
	case a.Version == edgelink.V1:
		r.offer(pipe.Payload{Data: a.payload, Fingerprint: a.fingerprint})
		return
	case a.Type == edgelink.Metadata:
		r.naks.bare = false // The first kind of v2 has no METADATA.
		r.offer(pipe.Payload{Data: a.payload, Fingerprint: a.fingerprint, Form: formMetadata})
		return
	case a.Type == edgelink.Data:
		r.store(now, host, from, a)
	case r.native:
		r.skipTo(a.Sequence)
		host.Quiet(a.quiet)
	default:
		r.expect(now, host, a.Sequence) // HELLO and HEARTBEAT name the next packet, and so show a lost last one.
	}
	r.ackTo, r.ackAt = from, latest(now, r.ackedAt.Add(ackSpacing))
}

func (r *receiver) begin(now time.Time, host pipe.ReceiverHost, from pipe.Peer, a arrival) {
	r.peer, r.last, r.rtt = from, arrival{Header: a.Header, epoch: a.epoch}, firstPluginRTT
	if r.native {
		r.rtt = firstNativeRTT
	}
	for range r.guesses {
		r.slots = append(r.slots, slot{guess: true, missedAt: now})
	}
	if r.native || a.Version == edgelink.V1 {
		return
	}
	r.reply(host, from, edgelink.MetaRequest, nil)
	if r.fullStatus {
		r.reply(host, from, edgelink.FullStatusRequest, nil)
	}
}

// offer queues a payload that is not numbered, and so cannot be asked for again, if there is room.
func (r *receiver) offer(payload pipe.Payload) {
	if r.held+len(payload.Data) <= maxHeld && len(r.ready) < window {
		r.held += len(payload.Data)
		r.enqueue(payload)
	}
}

func (r *receiver) enqueue(payload pipe.Payload) {
	payload.Lane, payload.Number = messages.Live, r.queued
	r.ready, r.queued = append(r.ready, payload), r.queued+1
}

// expect makes slots for the packets before end, and reports whether that is within the window.
func (r *receiver) expect(now time.Time, host pipe.ReceiverHost, end uint32) bool {
	count := end - r.next
	if count >= uint32(window-len(r.unstored)) {
		return false
	}
	if gaps := int(count) - len(r.slots); gaps > 0 {
		host.Count(pipe.Tally{Gaps: gaps})
		r.slots = append(r.slots, slices.Repeat([]slot{{missedAt: now}}, gaps)...)
	}
	return true
}

func (r *receiver) store(now time.Time, host pipe.ReceiverHost, from pipe.Peer, a arrival) {
	i, filler := a.Sequence-r.next, string(a.payload) == edgelink.EmptyPayload
	if int32(i) < 0 || i < uint32(len(r.slots)) && r.slots[i].arrived {
		if a.Sequence == r.givenUp && !r.givenUpAsked.IsZero() {
			r.sample(host, since(r.givenUpAsked, now), false)
			r.givenUpAsked = time.Time{}
		} else if !filler {
			host.Count(pipe.Tally{Duplicates: 1})
		}
		return
	}
	// The packet that all the others wait for is taken even if they have used up the room.
	full := r.held+len(a.payload) > maxHeld && (i > 0 || len(r.ready) > 0) || len(r.ready) >= window
	if full || !r.expect(now, host, a.Sequence) {
		return
	}
	if int(i) == len(r.slots) {
		r.slots = append(r.slots, slot{})
		r.peer, r.last = from, arrival{Header: a.Header, epoch: a.epoch}
		if !r.native {
			r.tailAt, r.tailNaks = now.Add(tailEvery), 0
		}
	}
	s := &r.slots[i]
	if s.naks > 1 {
		r.unclearRepairs++
	}
	if s.naks == 1 || s.naks > 1 && (!r.timed || r.unclearRepairs >= maxUnclearRepairs) {
		// If it is not known which NAK was answered, the first gives a safe bound.
		r.sample(host, since(s.firstNak, now), s.naks == 1)
	}
	for later := int(i); later < len(r.slots) && r.slots[later].guess; later++ {
		r.slots[later].guess = false // A vessel that still has this one has those after it.
	}
	if s.arrived = true; !filler {
		s.payload, r.held = pipe.Payload{Data: a.payload, Fingerprint: a.fingerprint}, r.held+len(a.payload)
	}
}

// sample lets the estimate rise at once and fall slowly, since a packet that was merely late looks like a quick repair.
func (r *receiver) sample(host pipe.ReceiverHost, rtt time.Duration, exact bool) {
	r.rtt, r.timed, r.unclearRepairs = min(max(rtt, r.rtt-(r.rtt-rtt)/4, minRTT), maxRTT), true, 0
	if exact && !r.native {
		host.Count(pipe.Tally{RTT: rtt})
	}
}

// skipTo moves on to the oldest packet that a native vessel still has. An earlier session stored the rest.
func (r *receiver) skipTo(first uint32) {
	if skipped := first - r.next; int32(skipped) > 0 {
		gone := r.slots[:min(int(skipped), len(r.slots))]
		for _, s := range gone {
			r.held -= len(s.payload.Data)
		}
		r.next, r.slots, r.unstored = first, r.slots[len(gone):], nil
	}
}

func (r *receiver) Progress(now time.Time, _, stored uint64) {
	if r.stored = stored; len(r.unstored) > 0 && r.unstored[0] <= stored {
		r.ackAt = runtime.Earliest(r.ackAt, now.Add(lazyAck))
	}
}

// mute reports whether the vessel would discard any reply: it binds its tags, and its HELLO was before our time.
func (r *receiver) mute() bool { return r.last.Bound() && r.last.epoch == 0 }

// dueAt is when a missing packet should next be asked for, or given up if it is spent.
func (r *receiver) dueAt(s *slot) (at time.Time, spent bool) {
	if s.naks == 0 {
		return s.missedAt.Add(reorderDelay), r.mute()
	}
	rounds, patience := nakRounds, gapPatience
	if s.guess {
		rounds, patience = guessRounds, guessPatience
	}
	if at = s.lastNak.Add(r.rtt + r.rtt/8 + reorderDelay); s.naks < rounds {
		return at, false
	}
	return latest(at, s.missedAt.Add(patience)), true
}

// advance passes on the packets that are in order, and the gaps for which giveUp is true.
func (r *receiver) advance(host pipe.ReceiverHost, giveUp func(*slot) bool) {
	var tally pipe.Tally
	for ; len(r.slots) > 0; r.slots[0], r.slots, r.next = (slot{}), r.slots[1:], r.next+1 {
		s := &r.slots[0]
		if !s.arrived && (r.native || !giveUp(s)) {
			break
		}
		if s.payload.Data != nil {
			if r.afterGap {
				s.payload.Form = formAfterGap
			}
			r.enqueue(s.payload)
		}
		if r.afterGap = !s.arrived; r.afterGap && !s.guess {
			tally.GivenUp, r.givenUp, r.givenUpAsked = tally.GivenUp+1, r.next, s.firstNak
		}
		if r.passed = true; r.native {
			r.unstored = append(r.unstored, r.queued)
		}
	}
	if tally.GivenUp > 0 {
		host.Count(tally)
	}
}

func (r *receiver) deliver(host pipe.ReceiverHost) {
	r.held -= len(r.ready[0].Data)
	host.Deliver(r.ready[0])
	r.ready[0], r.ready = pipe.Payload{}, r.ready[1:]
}

// Flush leaves a native vessel's gaps alone: it will send all that again, in order.
func (r *receiver) Flush(host pipe.ReceiverHost) {
	for r.advance(host, func(*slot) bool { return true }); len(r.ready) > 0; {
		r.deliver(host)
	}
}

func (r *receiver) Poll(now time.Time, host pipe.ReceiverHost) time.Time {
	before := r.next
	r.advance(host, func(s *slot) bool {
		at, spent := r.dueAt(s)
		return spent && runtime.Due(at, now)
	})
	for len(r.ready) > 0 && host.Room() {
		r.deliver(host)
	}
	if r.next != before && r.ackAt.IsZero() {
		r.ackAt = now
	}
	if runtime.Due(r.ackAt, now) {
		r.acknowledge(now, host)
	}
	return runtime.Earliest(r.ackAt, r.askAgain(now, host), r.askForTail(now, host))
}

func (r *receiver) acknowledge(now time.Time, host pipe.ReceiverHost) {
	r.ackAt, r.ackedAt = time.Time{}, now
	ack := edgelink.Acknowledgement{Through: r.next - 1}
	if r.native {
		for len(r.unstored) > 0 && r.unstored[0] <= r.stored {
			r.unstored = r.unstored[1:]
		}
		ack.Through, ack.Window = ack.Through-uint32(len(r.unstored)), window
		for i := -len(r.unstored); i < len(r.slots); i++ {
			if i < 0 || r.slots[i].arrived {
				ack.Mark(r.next + uint32(i))
			}
		}
	} else if !r.passed {
		return // To the first kind of v2, the number before 0 would confirm everything.
	}
	if r.reply(host, r.ackTo, edgelink.Ack, ack.Body()) {
		host.Count(pipe.Tally{Acks: 1})
	}
}

// askAgain sends the NAKs that are due, and returns when a gap next needs attention.
func (r *receiver) askAgain(now time.Time, host pipe.ReceiverHost) (wake time.Time) {
	var missing []uint32
	for i := range r.slots {
		s := &r.slots[i]
		if s.arrived {
			continue
		}
		at, spent := r.dueAt(s)
		if !spent && runtime.Due(at, now) {
			if s.naks, s.lastNak = s.naks+1, now; s.naks == 1 {
				s.firstNak = now
			}
			missing = append(missing, r.next+uint32(i))
			at, spent = r.dueAt(s)
		}
		if !spent || i == 0 && !r.native {
			wake = runtime.Earliest(wake, at)
		}
	}
	r.ask(host, missing)
	return wake
}

// askForTail asks for the packets after the newest if that is due, and returns when it next will be, or zero.
func (r *receiver) askForTail(now time.Time, host pipe.ReceiverHost) time.Time {
	if !runtime.Due(r.tailAt, now) {
		return r.tailAt
	}
	var following [tailPackets]uint32
	for i := range following {
		following[i] = r.next + uint32(len(r.slots)+i)
	}
	r.ask(host, following[:])
	if r.tailAt, r.tailNaks = now.Add(tailEvery), r.tailNaks+1; r.tailNaks == tailRounds {
		r.tailAt = time.Time{}
	}
	return r.tailAt
}

func (r *receiver) ask(host pipe.ReceiverHost, missing []uint32) {
	if r.mute() {
		return
	}
	for list := range slices.Chunk(missing, edgelink.MaxNak) {
		if r.naks.bare {
			host.Reply(r.peer, edgelink.FrameBare(edgelink.Header{Version: edgelink.V2, Type: edgelink.Nak}, edgelink.NakBody(list)))
		}
		if r.naks.trailed {
			r.reply(host, r.peer, edgelink.Nak, edgelink.NakBody(list))
		}
		host.Count(pipe.Tally{Naks: 1})
	}
}

func (r *receiver) reply(host pipe.ReceiverHost, to pipe.Peer, kind edgelink.Type, body []byte) (sent bool) {
	if r.mute() {
		return false
	}
	h := edgelink.Header{Version: r.last.Version, Type: kind}
	if r.last.Bound() || r.native && h.Version == edgelink.V3 {
		h.Flags = edgelink.FlagEpochBound
	}
	if r.native {
		h.Sequence = uint32(r.last.epoch) // It names the stream, as on v2 nothing else does.
	}
	host.Reply(to, r.cipher.Frame(h, body, r.last.epoch))
	return true
}
