package machine

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/wire/relink"
)

// maxPongsOwed bounds what a peer that pings without reading can make us hold.
const maxPongsOwed = 16

// readPacket is the step that follows the handshake.
func (c *Conn) readPacket(now time.Time, b []byte) (int, error) {
	l := c.link
	decoder := relink.Decoder{SenderIDSize: l.peer.IDSize, ReceiverIDSize: l.own.IDSize, Limits: c.config.Limits}
	p, n, err := decoder.Decode(b)
	if err != nil {
		return 0, err
	}
	switch p.Kind {
	case relink.Ping:
		c.pongsOwed = min(c.pongsOwed+1, maxPongsOwed)
	case relink.Resume:
		return n, c.resume()
	case relink.Shutdown:
		if !l.peerShutdown {
			l.peerShutdown = true
			c.emit(Event{Kind: PeerShutdown})
		}
	}
	for _, id := range p.Channels {
		switch {
		case p.Kind == relink.Message:
			err = c.takeMessage(now, p, id)
		case p.Kind.IsAck():
			err = c.takeAck(p, id)
		default:
			err = c.takeOperation(p, id)
		}
		if err != nil {
			return 0, fmt.Errorf("relink: %v on channel [%x]: %w", p.Kind, id, err)
		}
	}
	return n, nil
}

func (c *Conn) takeMessage(now time.Time, p relink.Packet, id relink.ChannelID) error {
	l := c.link
	in := l.incoming(id)
	switch {
	case in == nil && len(l.in) >= c.config.Channels:
		return fmt.Errorf("more than %d channels", c.config.Channels)
	case in == nil:
		in = &incoming{id: id}
		l.in = append(l.in, in)
	case in.closing:
		return errors.New("it is being closed")
	}
	in.received++
	l.oweAck(now)
	c.emit(Event{Kind: Message, Channel: id, Number: lastOf(in.received), Parts: p.Parts})
	return nil
}

func (c *Conn) takeOperation(p relink.Packet, id relink.ChannelID) error {
	l := c.link
	in := l.incoming(id)
	commit := p.Kind == relink.Commit || p.Kind == relink.SequenceCommit
	switch {
	case p.Kind == relink.Close && id == "":
		return errors.New("a channel without an id is permanent")
	case p.Kind != relink.Close && !l.peer.Transactions:
		return errors.New("transactions were not agreed")
	case in == nil && commit:
		return errors.New("it is not open")
	case in == nil || in.closing && p.Kind == relink.Close:
		return nil // repeated after a resume, and crossed with our "closed"
	case p.Kind == relink.Close:
		if l.peer.Transactions && in.decided < in.received {
			in.decided = in.received
			c.emit(Event{Kind: RolledBack, Channel: id, Number: lastOf(in.decided)})
		}
		in.closing = true
		c.emit(Event{Kind: PeerClosed, Channel: id})
		return nil
	}
	news, err := in.decide(p, commit, c.config.Window)
	if news {
		kind := RolledBack
		if commit {
			kind = CommitAsked
		}
		c.emit(Event{Kind: kind, Channel: id, Number: lastOf(in.decided)})
	}
	return err
}

func (c *Conn) takeAck(p relink.Packet, id relink.ChannelID) error {
	o := c.link.outgoing(id)
	if o == nil {
		return errors.New("it is not open")
	}
	o.mentioned = true
	kind := Uncommitted
	switch p.Kind {
	case relink.Closed:
		if !o.closeSent {
			return errors.New("no close was sent")
		}
		c.forget(o)
		return nil
	case relink.Committed, relink.SequenceCommitted:
		kind = Committed
	case relink.Uncommitted, relink.SequenceUncommitted:
	default:
		return o.acknowledge(p)
	}
	news, err := o.settle(p, c.resuming)
	if news {
		c.emit(Event{Kind: kind, Channel: id, Number: lastOf(o.settled)})
	}
	return err
}

// resume ends the peer's report. A channel left out of it is one that the peer
// has closed, or one of which it never had a message.
func (c *Conn) resume() error {
	if !c.resuming {
		return errors.New("relink: resume on a link that is not resuming")
	}
	c.resuming, c.readyBy = false, time.Time{}
	for _, o := range slices.Clone(c.link.out) {
		switch {
		case !o.mentioned && o.closeSent:
			c.forget(o)
		case !o.mentioned && o.released > 0:
			return fmt.Errorf("relink: the peer forgot channel [%x], which it had acknowledged", o.id)
		default:
			o.rewind()
			c.link.wantAck = c.link.wantAck || o.closing && o.consumed < o.queued()
		}
	}
	return nil
}

func (c *Conn) forget(o *outgoing) {
	c.link.out = slices.DeleteFunc(c.link.out, func(other *outgoing) bool { return other == o })
	c.emit(Event{Kind: Closed, Channel: o.id})
}
