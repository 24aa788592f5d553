package fleet

import (
	"context"
	"errors"
	"strings"

	"github.com/edgelinkd/edgelinkd/internal/natsconn"
)

// defaultBucket is used when the URL has no path.
const defaultBucket = "edgelinkd-fleet"

// ErrNoList says that nothing has been stored yet, or that it has gone.
var ErrNoList = errors.New("there is no list of vessels")

// Store is where a list is kept. It is for one goroutine; any number of
// processes may use the same place at once.
type Store interface {
	// Poll returns the list, or nil if it is as it was at the last Poll. With an
	// error there may still be a list: a bucket's bad entries are taken from last.
	Poll(ctx context.Context, last List) (List, error)
	// Update lets change alter one vessel, and stores the result unless it fails.
	// A missing list starts empty.
	Update(ctx context.Context, name string, change func(List) error) error
	// String names the place, without any secret.
	String() string
	Close()
}

// Open checks a file's path or a NATS URL, and touches neither.
func Open(place string) (Store, error) {
	if !strings.Contains(place, "://") {
		return newFile(place)
	} else if !natsconn.IsURL(place) {
		return nil, errors.New("a fleet is kept in a file, or at a nats:// or tls:// URL")
	}
	target, err := natsconn.Parse(place, defaultBucket)
	if err != nil {
		return nil, err
	}
	return &bucket{dialer: natsconn.Dialer{Target: target}}, target.Check()
}
