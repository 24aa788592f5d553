package machine

import (
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

// Output returns the bytes to write next. It adds messages, most urgent channel first,
// until they pass room bytes; whatever stays behind can still be overtaken.
func (c *Conn) Output(now time.Time, room int) []byte {
	dst := c.greeting
	c.greeting = nil
	if c.err != nil || c.link == nil {
		return dst
	}
	for ; c.pongsOwed > 0; c.pongsOwed-- {
		dst = appendGeneral(dst, relink.Pong)
	}
	l, ping := c.link, reached(now, c.pingAt())
	if !c.resuming {
		before := len(dst)
		if dst = l.appendMessages(dst, before+room); len(dst) > before && c.unanswered.IsZero() {
			c.unanswered = now
		}
		if l.wantAck && !slices.ContainsFunc(l.out, func(o *outgoing) bool { return o.closing && o.head() != nil }) {
			l.wantAck, ping = false, true // the pong brings the acknowledgements with it
		}
	}
	if ping {
		dst, c.pinged = appendGeneral(dst, relink.Ping), earliest(c.pinged, now)
	}
	shutdown := !c.resuming && l.shutdownDue(now)
	dst = l.appendAcks(now, dst, len(dst) > 0 || shutdown)
	if shutdown {
		dst, l.shutdownSent = appendGeneral(dst, relink.Shutdown), true
	}
	return dst
}

func (l *Link) appendMessages(dst []byte, limit int) []byte {
	for _, o := range l.out {
		for o.head() != nil && len(dst) < limit {
			// One packet serves every channel on which this message is next.
			m := o.head()
			p := relink.Packet{Kind: relink.Message, Parts: m.parts}
			for _, target := range m.targets {
				if target.head() == m {
					p.Channels = append(p.Channels, target.id)
					target.sent++
				}
			}
			dst = p.Append(dst)
		}
	}
	for _, o := range l.out {
		dst = o.appendOperations(dst)
	}
	return dst
}

// appendAcks holds acknowledgements back until they have company, are needed or are late:
// alone, their 8 bytes cost a TCP segment each way.
func (l *Link) appendAcks(now time.Time, dst []byte, company bool) []byte {
	urgent := slices.ContainsFunc(l.in, func(in *incoming) bool { return in.urgent(l.config.AckEvery) })
	if !company && !urgent && !reached(now, l.ackAt) {
		return dst
	}
	l.ackAt = time.Time{}
	for _, in := range l.in {
		if dst = in.appendAcks(dst); in.finished() {
			dst = appendChannel(dst, relink.Closed, in.id)
		}
	}
	l.in = slices.DeleteFunc(l.in, (*incoming).finished)
	return dst
}

// shutdownDue waits for the channels to drain, because some peers accept nothing after a shutdown.
func (l *Link) shutdownDue(now time.Time) bool {
	if l.drainUntil.IsZero() || l.shutdownSent {
		return false
	}
	busy := slices.ContainsFunc(l.out, func(o *outgoing) bool { return o.id != "" || !o.drained() })
	return !busy || reached(now, l.drainUntil)
}

// appendReport appends what opens a connection that carries on an old link.
func (l *Link) appendReport(dst []byte) []byte {
	if l.shutdownSent {
		dst = appendGeneral(dst, relink.Shutdown)
	}
	for _, in := range l.in {
		dst = in.appendReport(dst)
	}
	l.ackAt = time.Time{}
	return appendGeneral(dst, relink.Resume)
}
