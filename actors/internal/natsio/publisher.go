package natsio

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/edgelinkd/edgelinkd/internal/natsconn"
)

const (
	// maxInFlight covers 30,000 deltas a second at a round trip of 30 ms.
	maxInFlight = 1024
	// A failure is tried again after firstRetry, doubling up to lastRetry.
	firstRetry, lastRetry = 250 * time.Millisecond, 4 * time.Second

	// JetStream's codes for a message, or its headers, being over the stream's limit.
	messageTooLarge, headerTooLarge jetstream.ErrorCode = 10054, 10097
)

// publisher is the blocking half of the output.
type publisher struct {
	Config
	dialer natsconn.Dialer
	conn   *natsconn.Conn
	// window starts at 1 on each connection and grows with each acknowledgement, so
	// that a stream which is still choosing a leader cannot take the later of two messages only.
	window  int
	backoff time.Duration
	// report is called with each outcome that the actor should know of.
	report func(outcome)
}

// outcome is a step of the publisher's work. With no err, JetStream is taking messages.
type outcome struct {
	err             error
	stored, repeats int
	// refusal is why a delta can never be stored.
	refusal error
}

// deliver returns true once every message is acknowledged or refused for good,
// and false if ctx ends first. With no messages it only connects.
func (p *publisher) deliver(ctx context.Context, queue []*nats.Msg) bool {
	for {
		var result outcome
		if result.err = p.connect(ctx); result.err == nil {
			queue = p.publish(ctx, queue, &result)
		}
		if ctx.Err() != nil {
			return false
		}
		if result.err != nil && p.conn != nil {
			result.err = p.conn.Explain(result.err)
		}
		if p.report(result); result.err == nil {
			p.backoff = 0
			return true
		}
		p.hangUp()
		p.backoff = min(max(2*p.backoff, firstRetry), lastRetry)
		select {
		case <-time.After(p.backoff):
		case <-ctx.Done():
			return false
		}
	}
}

func (p *publisher) hangUp() {
	if p.conn != nil {
		p.conn.Close()
		p.conn = nil
	}
}

// connect also makes sure of the stream. One that exists is left as it is.
func (p *publisher) connect(ctx context.Context) (err error) {
	if p.conn != nil {
		return nil
	}
	if p.conn, err = p.dialer.Dial(ctx); err != nil {
		return err
	}
	p.window = 1
	if _, err = p.conn.Stream(ctx, p.target.Name); errors.Is(err, jetstream.ErrStreamNotFound) {
		_, err = p.conn.CreateStream(ctx, jetstream.StreamConfig{
			Name: p.target.Name, Description: "Signal K deltas from edgelinkd", Subjects: []string{p.prefix + ".*"},
			Storage: jetstream.FileStorage, Replicas: p.target.Replicas, Duplicates: p.duplicateWindow,
		})
	}
	if err != nil && !errors.Is(err, jetstream.ErrStreamNameAlreadyInUse) {
		return fmt.Errorf("stream %s: %w", p.target.Name, err)
	}
	return nil
}

// publish stops at the first failure, and returns the messages from that one on.
// The client's own retries are off, since they would reorder.
func (p *publisher) publish(ctx context.Context, queue []*nats.Msg, result *outcome) []*nats.Msg {
	silence := time.NewTimer(natsconn.Patience)
	defer silence.Stop()
	var inFlight []jetstream.PubAckFuture
	for len(queue) > 0 {
		var err error
		for err == nil && len(inFlight) < min(p.window, len(queue)) {
			var future jetstream.PubAckFuture
			if future, err = p.conn.PublishMsgAsync(queue[len(inFlight)], jetstream.WithRetryAttempts(0)); err == nil {
				inFlight = append(inFlight, future)
			}
		}
		// One that could not be sent is tried again until it is the oldest.
		var ack *jetstream.PubAck
		if len(inFlight) > 0 {
			silence.Reset(natsconn.Patience)
			ack, err = p.await(ctx, inFlight[0], silence.C)
			inFlight = inFlight[1:]
		}
		switch {
		case tooLarge(err):
			p.report(outcome{refusal: fmt.Errorf("a delta of %d bytes for %s: %w", len(queue[0].Data), queue[0].Subject, err)})
		case err != nil:
			result.err = fmt.Errorf("publishing to %s: %w", queue[0].Subject, err)
			return queue
		case ack.Duplicate:
			result.repeats++
		default:
			result.stored++
		}
		queue, p.window = queue[1:], min(p.window+1, maxInFlight)
	}
	return nil
}

func (p *publisher) await(ctx context.Context, future jetstream.PubAckFuture, silence <-chan time.Time) (*jetstream.PubAck, error) {
	select {
	case ack := <-future.Ok():
		if ack.Stream != p.target.Name {
			return nil, fmt.Errorf("the subject belongs to the stream %s; name that one in the URL, or choose another subject", ack.Stream)
		}
		return ack, nil
	case err := <-future.Err():
		return nil, err
	case <-p.conn.Closed:
		return nil, nats.ErrConnectionClosed
	case <-silence:
		return nil, nats.ErrTimeout
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func tooLarge(err error) bool {
	if refusal, ok := errors.AsType[*jetstream.APIError](err); ok {
		return refusal.ErrorCode == messageTooLarge || refusal.ErrorCode == headerTooLarge
	}
	return errors.Is(err, nats.ErrMaxPayload)
}
