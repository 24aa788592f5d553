package fleet

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/edgelinkd/edgelinkd/internal/natsconn"
)

// bucket is a list in JetStream, with an entry for each vessel under its name.
// It is polled, not watched, so that a bucket deleted and made again is noticed too.
type bucket struct {
	dialer natsconn.Dialer
	conn   *natsconn.Conn
	// seen is the bucket as it was last read, and fault is what was wrong with it.
	seen  stamp
	fault error
}

type stamp struct {
	created           time.Time
	revision, entries uint64
}

// contents is one reading of a bucket. unusable has the cause for each entry that is left out of list.
type contents struct {
	list      List
	revisions map[string]uint64
	unusable  map[string]error
}

func (b *bucket) String() string { return b.dialer.String() }

func (b *bucket) Close() {
	if b.conn != nil {
		b.conn.Close()
		b.conn = nil
	}
}

// failed hangs up, so that the next attempt tries another server.
func (b *bucket) failed(err error) error {
	if errors.Is(err, jetstream.ErrBucketNotFound) {
		return fmt.Errorf("%w at %s; `edgelinkd fleet add` starts one", ErrNoList, b)
	} else if b.conn != nil {
		err = fmt.Errorf("%s: %w", b, b.conn.Explain(err))
	}
	b.Close()
	return err
}

func (b *bucket) open(ctx context.Context) (kv jetstream.KeyValue, err error) {
	if b.conn == nil || b.conn.Conn().IsClosed() {
		if b.conn, err = b.dialer.Dial(ctx); err != nil {
			return nil, err
		}
	}
	return b.conn.KeyValue(ctx, b.dialer.Name)
}

func (b *bucket) Poll(ctx context.Context, last List) (List, error) {
	kv, err := b.open(ctx)
	if err != nil {
		return nil, b.failed(err)
	}
	status, err := kv.Status(ctx)
	if err != nil {
		return nil, b.failed(err)
	}
	info := status.(*jetstream.KeyValueBucketStatus).StreamInfo()
	now := stamp{created: info.Created.UTC(), revision: info.State.LastSeq, entries: info.State.Msgs}
	if now == b.seen {
		return nil, b.fault
	}
	found, err := readBucket(ctx, kv)
	if err != nil {
		return nil, b.failed(err)
	}
	// One bad entry must not hold up another vessel's revocation.
	b.seen, b.fault = now, nil
	for name, err := range found.unusable {
		if earlier, ok := last[name]; ok {
			found.list[name] = earlier
		}
		if fault := fmt.Errorf("%s: entry %s: %w", b, name, err); b.fault == nil || fault.Error() < b.fault.Error() {
			b.fault = fault
		}
	}
	if err := found.list.checkKeys(); err != nil {
		b.fault = fmt.Errorf("%s: %w", b, err)
		return nil, b.fault
	}
	if found.newest() < now.revision {
		b.seen = stamp{} // It may have come from a replica that is behind.
	}
	return found.list, b.fault
}

func (c contents) newest() (revision uint64) {
	for _, each := range c.revisions {
		revision = max(revision, each)
	}
	return revision
}

func readBucket(ctx context.Context, kv jetstream.KeyValue) (contents, error) {
	found := contents{list: List{}, revisions: map[string]uint64{}, unusable: map[string]error{}}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watcher, err := kv.WatchAll(ctx)
	if err != nil {
		return found, err
	}
	defer func() {
		_ = watcher.Stop() // The server drops an abandoned watcher by itself.
		go func() {
			for range watcher.Updates() { //nolint:revive // Its sender blocks unless it is drained.
			}
		}()
	}()
	silence := time.NewTimer(natsconn.Patience)
	defer silence.Stop()
	for {
		select {
		case <-silence.C:
			return found, context.DeadlineExceeded
		case entry, open := <-watcher.Updates():
			if !open {
				return found, cmp.Or(ctx.Err(), errors.New("the connection ended in the middle of the list"))
			} else if entry == nil {
				return found, nil
			}
			found.take(entry)
			silence.Reset(natsconn.Patience)
		}
	}
}

func (c contents) take(entry jetstream.KeyValueEntry) {
	name := entry.Key()
	delete(c.list, name)
	delete(c.unusable, name)
	if c.revisions[name] = entry.Revision(); entry.Operation() != jetstream.KeyValuePut {
		return
	}
	one, err := Parse(entry.Value())
	if v, ok := one[name]; err == nil && ok && len(one) == 1 {
		c.list[name] = v
	} else {
		c.unusable[name] = cmp.Or(err, errors.New("it does not hold the one vessel of that name"))
	}
}

func (b *bucket) Update(ctx context.Context, name string, change func(List) error) error {
	kv, err := b.open(ctx)
	found := contents{list: List{}}
	if err == nil {
		found, err = readBucket(ctx, kv)
	}
	if err != nil && !errors.Is(err, jetstream.ErrBucketNotFound) {
		return b.failed(err)
	}
	if found.unusable[name] != nil {
		found.list[name] = Vessel{Name: name} // So that it can be revoked.
	}
	before := found.list[name]
	if err := change(found.list); err != nil {
		return err
	}
	after, kept := found.list[name]
	if kept && reflect.DeepEqual(before, after) {
		return nil
	} else if kept && after.check() != nil {
		return fmt.Errorf("%s: entry %s: %w; revoke the vessel and add it again", b, name, cmp.Or(found.unusable[name], after.check()))
	}
	if err != nil {
		settings := jetstream.KeyValueConfig{Bucket: b.dialer.Name, Description: "edgelinkd: vessels and their keys", Replicas: b.dialer.Replicas}
		if kv, err = b.conn.CreateKeyValue(ctx, settings); err != nil {
			return b.failed(err)
		}
	}
	if kept {
		_, err = kv.Update(ctx, name, List{name: after}.Encode(), found.revisions[name])
	} else {
		err = kv.Purge(ctx, name)
	}
	if errors.Is(err, jetstream.ErrKeyExists) {
		return fmt.Errorf("someone else changed %s at the same moment; try again", name)
	} else if err != nil {
		return b.failed(err)
	}
	return nil
}
