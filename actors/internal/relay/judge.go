package relay

import (
	"bytes"
	"cmp"

	"github.com/edgelinkd/edgelinkd/messages"
	"github.com/edgelinkd/edgelinkd/wire/delta"
)

// maxRemembered bounds the runs and the notifications remembered. Forgetting
// a run makes its backlog old; forgetting a notification, its next value news.
const maxRemembered = 1 << 15

const ownContext = "vessels.self"

// judge decides each delta's kind, by the order in its sender's spool.
type judge struct {
	// newest is the highest offset that came as live data. A vessel sends the
	// latest of every path that way, so backlog below it has been superseded.
	newest map[run]uint64
	// Alarms overtake live data, which may hold earlier states of the same notification.
	notifications map[notification]uint64
	parser        delta.Parser
	scratch       []byte
}

type run struct {
	vessel     string
	spool, run uint64
}

type notification struct {
	run
	stream string
}

func remember[K comparable](highest *map[K]uint64, key K, offset uint64) {
	if *highest == nil || len(*highest) >= maxRemembered {
		*highest = map[K]uint64{}
	}
	(*highest)[key] = max((*highest)[key], offset)
}

// deltas makes a batch's stamped lines ready to be spooled. err is why the last of those that it left out was.
func (j *judge) deltas(batch messages.Batch) (deltas []delta.Delta, err error) {
	from := run{batch.Vessel, batch.Spool, batch.Run}
	newest, known := j.newest[from]
	for offset, line := range batch.Deltas() {
		s := unstamp(line)
		switch late := batch.Lane == messages.Backlog && (!known || offset <= newest); {
		case batch.Preview:
			s.kind = preview
		case late && s.kind == preview:
			continue // Its original follows.
		case late:
			s.kind = old
		}
		d, parseErr := j.parse(s)
		if parseErr == nil && s.kind == live && j.overtaken(from, offset, d) {
			s.kind = old
			d, parseErr = j.parse(s)
		}
		if parseErr != nil {
			err = parseErr
			continue
		}
		if batch.Lane == messages.Live && s.kind != old {
			remember(&j.newest, from, offset)
		}
		if context := d.Context(); len(context) == 0 || string(context) == ownContext {
			// A plugin leaves it out, and it must not become the relay's own. The stamp has to stay first.
			if bare, err := j.parser.Parse(append([]byte{'{'}, s.members...)); err == nil {
				s.members = bare.WithContext(cmp.Or(batch.Self, ownContext)).JSON()[1:]
			}
			if named, err := j.parse(s); err == nil {
				d = named
			}
		}
		deltas = append(deltas, d)
	}
	return deltas, err
}

func (j *judge) parse(s stamped) (delta.Delta, error) {
	j.scratch = s.append(j.scratch[:0], nil)
	return j.parser.Parse(j.scratch)
}

// overtaken reports whether a later state of one of a delta's notifications has already gone on.
func (j *judge) overtaken(from run, offset uint64, d delta.Delta) (overtaken bool) {
	const maxName = 512
	for v := range d.Values() {
		if v.Meta || !bytes.HasPrefix(v.Path, []byte("notifications.")) || len(d.Context())+len(v.Source)+len(v.Path) > maxName {
			continue
		}
		key := notification{from, string(d.Context()) + " " + string(v.Source) + " " + string(v.Path)}
		overtaken = overtaken || j.notifications[key] > offset
		remember(&j.notifications, key, offset)
	}
	return overtaken
}
