package bonding

import (
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/flight"
	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// redialEvery is how often a link that stays down starts afresh, with a new socket and lookup.
const redialEvery = 30 * time.Second

// verdict tells the supervisor that a link's state has changed.
type verdict struct {
	link   int
	state  status.LinkState
	reason string
}

// monitor is a link's health monitor.
type monitor struct {
	index                     int
	supervisor, queue, writer *runtime.Ref
	status                    *status.Cell[status.Link]
	health                    health
	told                      status.LinkState
	redialledAt               time.Time
}

func (m *monitor) Receive(ctx *runtime.Context, message runtime.Message) {
	now, h := ctx.Now(), &m.health
	switch message := message.(type) {
	case runtime.Started:
		m.supervisor.Tell(pipe.Rejoin{})
	case pipe.LinkProblem:
		h.cannotSend(now)
	case role:
		h.setRole(message)
	case flight.Evidence:
		h.observe(now, message)
		m.status.Update(func(l *status.Link) {
			l.Delivered, l.Lost = l.Delivered+uint64(message.Acked), l.Lost+uint64(message.Lost)
			if l.MaxDatagram = message.MaxDatagram; message.Heard {
				l.LastHeard = new(ctx.Wall())
			}
		})
	case runtime.Stopped:
		return
	}
	changeAt := h.judge(now)
	if runtime.Due(h.probeAt(), now) {
		if h.state == status.LinkDown && now.Sub(m.redialledAt) >= redialEvery {
			m.writer.Tell(pipe.Redial{})
			m.redialledAt = now
		}
		h.probed(now)
		m.queue.Tell(pipe.Probe{Link: m.index})
	}
	if h.state != m.told {
		m.told = h.state
		m.supervisor.Tell(verdict{link: m.index, state: h.state, reason: h.reason})
	}
	m.status.Update(h.figures)
	ctx.WakeAt(runtime.Earliest(changeAt, h.probeAt()))
}
