package session

import (
	"fmt"
	"slices"

	"github.com/edgelinkd/edgelinkd/wire/aishub"
)

// object is a JSON object whose members need no order.
type object = map[string]any

// Command handles a phone's write to CONTROL. The MTU is 0 if unknown.
func (s *Session) Command(t Time, device string, mtu int, text []byte) {
	p := s.phone(device)
	if p == nil {
		s.refuse("too_many_phones", fmt.Sprintf("%d phones are already connected", maxPhones))
		return
	}
	p.mtu = mtu
	c, err := aishub.ParseCommand(text)
	if err != nil {
		s.refuse("bad_command", err.Error())
		return
	}
	switch c.Name {
	case aishub.Hello:
		s.reply(aishub.HelloAck, object{
			"ok": true, "proto": aishub.Version, "server": "edgelinkd", "server_time": t.unix(),
			"features": object{"snapshot": true, "live_events": true, "filters": true, "compression": false},
		})
	case aishub.Ping:
		s.reply(aishub.Pong, object{"id": c.ID, "server_time": t.unix()})
	case aishub.Subscribe, aishub.Unsubscribe:
		s.reply(aishub.Status, object{"ok": true, "cmd": c.Name, "events": p.subscribe(c.Events, c.Name == aishub.Subscribe)})
	case aishub.SetFilters:
		p.filters = *c.Targets
		s.reply(aishub.Status, object{"ok": true, "cmd": c.Name, "targets": p.filters})
	case aishub.GetSnapshot:
		if s.snapshot != nil {
			s.refuse("busy", "a snapshot is in progress")
			return
		}
		s.snapshotID++
		s.snapshot = newSnapshot(t.Now, s.snapshotID, s.picture, p, c)
	}
}

// phone finds or admits a phone. It returns nil if there is no room.
func (s *Session) phone(device string) *phone {
	if i := slices.IndexFunc(s.phones, func(p *phone) bool { return p.device == device }); i >= 0 {
		return s.phones[i]
	}
	if len(s.phones) == maxPhones {
		return nil
	}
	p := &phone{device: device, wants: map[aishub.Section]bool{}}
	s.phones = append(s.phones, p)
	return p
}

// subscribe turns events on or off, and returns all that are now on.
func (p *phone) subscribe(names []string, on bool) []string {
	current := []string{}
	for _, section := range aishub.Sections() {
		if slices.Contains(names, section.Event()) {
			p.wants[section] = on
		}
		if p.wants[section] {
			current = append(current, section.Event())
		}
	}
	return current
}

func (s *Session) refuse(code, cause string) {
	s.counts.Refused++
	s.counts.LastRefusal = cause
	s.reply(aishub.Error, object{"ok": false, "code": code, "error": cause})
}

func (s *Session) reply(kind aishub.Type, body object) {
	if len(s.replies) == maxReplies {
		s.counts.Dropped++
		return
	}
	s.replies = append(s.replies, message{kind, body})
}
