package arq

import (
	"slices"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/messages"
)

// Outbox holds datagrams until a Conn is ready for them. The sender's credit
// bounds all but the perishable ones.
type Outbox struct {
	// Fresh is how many of the latest perishable datagrams are worth sending.
	Fresh int

	waiting []pipe.Datagram
	taken   [messages.Lanes]int
}

func (o *Outbox) push(datagram pipe.Datagram) {
	o.waiting = append(o.waiting, datagram)
	newer := 0
	for i, d := range slices.Backward(o.waiting) {
		if d.Perishable {
			if newer++; newer > o.Fresh {
				o.waiting = slices.Delete(o.waiting, i, i+1)
				return
			}
		}
	}
}

// Pop takes the oldest datagram of a lane.
func (o *Outbox) Pop(lane messages.Lane) (pipe.Datagram, bool) {
	i := slices.IndexFunc(o.waiting, func(d pipe.Datagram) bool { return d.Lane == lane })
	if i < 0 {
		return pipe.Datagram{}, false
	}
	datagram := o.waiting[i]
	o.waiting = slices.Delete(o.waiting, i, i+1)
	if !datagram.Perishable {
		o.taken[lane]++
	}
	return datagram, true
}
