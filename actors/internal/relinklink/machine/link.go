package machine

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

var (
	// ErrFull means that a channel's window is used up until the peer acknowledges more.
	ErrFull = errors.New("relink: the channel's window is full")

	errClosing        = errors.New("relink: the channel is closing")
	errShuttingDown   = errors.New("relink: the link is shutting down")
	errNoChannel      = errors.New("relink: the channel is not open")
	errNoTransactions = errors.New("relink: transactions were not agreed")
)

// Link is the state that two peers share across connections.
type Link struct {
	config    Config
	id        relink.Identity
	endpoint  relink.Endpoint
	own, peer relink.Direction

	conn     *Conn     // nil between connections
	detached time.Time // when the last one ended
	broken   bool      // the peer broke the protocol, so resuming would only repeat that

	out []*outgoing // in order of id, which is also the order of priority
	in  []*incoming

	ackAt   time.Time // when acknowledgements stop waiting for company
	wantAck bool      // a close is waiting for the peer's lazy acknowledgement

	drainUntil                 time.Time // set by Shutdown
	shutdownSent, peerShutdown bool
}

// ID returns the link's identity. Whoever knows it can take the link over.
func (l *Link) ID() relink.Identity { return l.id }

// Conn returns the connection that carries the link, or nil.
func (l *Link) Conn() *Conn { return l.conn }

// Finished reports whether both peers have shut the link down.
func (l *Link) Finished() bool { return l.shutdownSent && l.peerShutdown }

func (l *Link) resumable() bool { return !l.broken && !l.Finished() }

// Send queues a message on each of the channels, opening them as needed, or on none.
// Channels whose ids sort first are served first. The parts must not change afterwards.
func (l *Link) Send(parts [][]byte, channels ...relink.ChannelID) error {
	if err := l.admit(channels); err != nil {
		return err
	}
	m := &message{parts: parts}
	for _, part := range parts {
		m.size += len(part)
	}
	for _, id := range channels {
		o := l.outgoing(id)
		if o == nil {
			o = &outgoing{id: id}
			at := slices.IndexFunc(l.out, func(other *outgoing) bool { return other.id > id })
			if at < 0 {
				at = len(l.out)
			}
			l.out = slices.Insert(l.out, at, o)
		}
		o.queue, m.targets = append(o.queue, m), append(m.targets, o)
	}
	return nil
}

func (l *Link) admit(channels []relink.ChannelID) error {
	if !l.drainUntil.IsZero() {
		return errShuttingDown
	}
	open := len(l.out)
	for i, id := range channels {
		if len(id) != int(l.own.IDSize) {
			return fmt.Errorf("relink: channel id of %d bytes where %d were agreed", len(id), l.own.IDSize)
		}
		var ahead int64
		for _, earlier := range channels[:i] {
			if earlier == id {
				ahead++
			}
		}
		switch o := l.outgoing(id); {
		case o != nil && o.closing:
			return errClosing
		case o != nil:
			ahead += o.queued() - o.consumed
		case ahead == 0:
			open++
		}
		if ahead >= int64(l.config.Window) {
			return ErrFull
		}
	}
	if open > l.config.Channels {
		return fmt.Errorf("relink: more than %d channels", l.config.Channels)
	}
	return nil
}

// Unsent returns the payload bytes on a channel that Output has yet to take.
func (l *Link) Unsent(id relink.ChannelID) (bytes int) {
	if o := l.outgoing(id); o != nil {
		for _, m := range o.queue[o.sent-o.released:] {
			bytes += m.size
		}
	}
	return bytes
}

// Commit asks the peer to process the channel's messages since the last Commit or Rollback.
func (l *Link) Commit(id relink.ChannelID) error { return l.decide(id, true) }

// Rollback asks the peer to ignore the channel's messages since the last Commit or Rollback.
func (l *Link) Rollback(id relink.ChannelID) error { return l.decide(id, false) }

func (l *Link) decide(id relink.ChannelID, commit bool) error {
	o := l.outgoing(id)
	switch {
	case !l.own.Transactions:
		return errNoTransactions
	case o == nil:
		return errNoChannel
	case o.closing:
		return errClosing
	case commit && o.unanswered() >= l.config.Window:
		return ErrFull
	}
	o.decide(commit)
	return nil
}

// Close closes a channel once the peer has consumed its messages, rolling back any that
// are undecided. A Closed event follows.
func (l *Link) Close(id relink.ChannelID) error {
	o := l.outgoing(id)
	switch {
	case l.own.IDSize == 0:
		return errors.New("relink: a channel without an id cannot be closed")
	case o == nil:
		return errNoChannel
	}
	l.close(o)
	return nil
}

func (l *Link) close(o *outgoing) {
	if o.closing {
		return
	}
	if l.own.Transactions {
		o.decide(false)
	}
	o.closing, o.closeDue = true, o.id != ""
	l.wantAck = l.wantAck || o.consumed < o.queued()
}

// Shutdown closes every channel and then tells the peer that there will be no more.
func (l *Link) Shutdown(now time.Time) {
	if l.drainUntil.IsZero() {
		l.drainUntil = now.Add(l.config.Drain)
	}
	for _, o := range l.out {
		l.close(o)
	}
}

// Consume marks the oldest unconsumed message on one of the peer's channels as dealt with.
func (l *Link) Consume(now time.Time, id relink.ChannelID) error {
	in := l.incoming(id)
	if in == nil || in.consumed == in.received {
		return errors.New("relink: no message to consume")
	}
	in.consumed++
	l.oweAck(now)
	return nil
}

// Settle answers the oldest unanswered CommitAsked on one of the peer's channels.
func (l *Link) Settle(id relink.ChannelID, ok bool) error {
	in := l.incoming(id)
	if in == nil || len(in.commits) == 0 {
		return errors.New("relink: no commit to answer")
	}
	in.settle(ok, l.config.Window)
	return nil
}

func (l *Link) oweAck(now time.Time) {
	l.ackAt = earliest(l.ackAt, now.Add(l.config.AckDelay))
}

func (l *Link) outgoing(id relink.ChannelID) *outgoing {
	for _, o := range l.out {
		if o.id == id {
			return o
		}
	}
	return nil
}

func (l *Link) incoming(id relink.ChannelID) *incoming {
	for _, in := range l.in {
		if in.id == id {
			return in
		}
	}
	return nil
}
