package web

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
)

// pluginLinkName names the first two links as the plugin's clients expect, whatever they are called here.
func (v *view) pluginLinkName(i int) string {
	if i < 2 {
		return [...]string{"primary", "backup"}[i]
	}
	return v.vessel.Links[i].Name
}

// activeLink is the index of the link that carries live data, or -1.
func (v *view) activeLink() int {
	return slices.IndexFunc(v.vessel.Links, func(l status.Link) bool { return l.Name == v.vessel.Sending.ActiveLink })
}

func (v *view) pluginActiveLink() string {
	if active := v.activeLink(); active >= 0 {
		return v.pluginLinkName(active)
	}
	return ""
}

type pluginBonding struct {
	Enabled            bool                  `json:"enabled"`
	Mode               string                `json:"mode,omitempty"`
	ActiveLink         string                `json:"activeLink,omitempty"`
	FailoverThresholds *pluginFailover       `json:"failoverThresholds,omitempty"`
	Links              map[string]pluginLink `json:"links,omitempty"`
}

// pluginFailover is the first link's thresholds. That of RTT is absent while it follows the link.
type pluginFailover struct {
	RTTThreshold     int64   `json:"rttThreshold,omitempty"`
	LossThreshold    float64 `json:"lossThreshold"`
	FailbackDelay    int64   `json:"failbackDelay"`
	HeartbeatTimeout int64   `json:"heartbeatTimeout"`
}

type pluginLink struct {
	Address string   `json:"address"`
	Port    int      `json:"port,omitempty"`
	Status  string   `json:"status"`
	RTT     *float64 `json:"rtt,omitempty"`
	Loss    *float64 `json:"loss,omitempty"`
	Quality *float64 `json:"quality,omitempty"`
}

func (v *view) pluginBonding() pluginBonding {
	if len(v.vessel.Links) < 2 {
		return pluginBonding{}
	}
	first := v.vessel.Links[0].Policy
	bonding := pluginBonding{
		Enabled: true, Mode: "main-backup", ActiveLink: v.pluginActiveLink(), Links: map[string]pluginLink{},
		FailoverThresholds: &pluginFailover{first.RTT.Milliseconds(), first.Loss, first.FailbackDelay.Milliseconds(), first.DownAfter.Milliseconds()},
	}
	for i, l := range v.vessel.Links {
		link := pluginLink{Status: "down", RTT: l.RTTMS, Loss: l.Loss, Quality: l.Quality}
		link.Address, link.Port = splitAddress(l.Target)
		switch {
		case l.State == status.LinkUnknown:
			link.Status = "unknown"
		case answers(l) && i == v.activeLink():
			link.Status = "active"
		case answers(l):
			link.Status = "standby"
		}
		bonding.Links[v.pluginLinkName(i)] = link
	}
	return bonding
}

func getPluginBonding(r request) (pluginBonding, error) { return ofVessel(r, (*view).pluginBonding) }

type pluginBondings struct {
	TotalInstances          int            `json:"totalInstances"`
	BondingEnabledInstances int            `json:"bondingEnabledInstances"`
	Instances               []pluginBonded `json:"instances"`
}

type pluginBonded struct {
	ID      string         `json:"id"`
	Name    string         `json:"name"`
	Enabled bool           `json:"enabled"`
	State   *pluginBonding `json:"state"`
}

func getPluginBondings(r request) (pluginBondings, error) {
	reply := pluginBondings{Instances: []pluginBonded{}}
	for _, v := range r.lookAtAll() {
		each := pluginBonded{ID: v.id, Name: v.name}
		if state := v.pluginBonding(); state.Enabled {
			each.Enabled, each.State = true, &state
			reply.BondingEnabledInstances++
		}
		reply.Instances = append(reply.Instances, each)
	}
	reply.TotalInstances = len(reply.Instances)
	return reply, nil
}

type pluginSwitch struct {
	Success    bool                  `json:"success"`
	ActiveLink string                `json:"activeLink"`
	Links      map[string]pluginLink `json:"links"`
}

// postPluginFailover forces the next usable link. Coming round to the first releases the choice, if that is enough to get there.
func postPluginFailover(r request) (pluginSwitch, error) {
	c, err := r.vessel()
	if err != nil {
		return pluginSwitch{}, err
	}
	before := c.read()
	links, active := before.vessel.Links, before.activeLink()
	for step := 1; step <= len(links) && len(links) > 1; step++ {
		next := (active + step) % len(links)
		if l := links[next]; next == active || l.State == status.LinkDown || l.State == status.LinkStalled || l.Spent {
			continue
		}
		choice := links[next].Name
		if next == 0 && links[0].State != status.LinkDegraded {
			choice = ""
		}
		now, err := r.forceLink(choice)
		if err != nil {
			return pluginSwitch{}, err
		}
		if now.ActiveLink == links[next].Name {
			after := c.read().pluginBonding()
			return pluginSwitch{Success: true, ActiveLink: after.ActiveLink, Links: after.Links}, nil
		}
		// That link may not carry live data, or is between bursts.
		if _, err := r.forceLink(before.vessel.Sending.ForcedLink); err != nil {
			return pluginSwitch{}, err
		}
	}
	return pluginSwitch{}, refuse(http.StatusConflict, "no other link can carry live data now")
}

type pluginCongestion struct {
	Enabled           bool     `json:"enabled"`
	ManualMode        bool     `json:"manualMode"`
	CurrentDeltaTimer float64  `json:"currentDeltaTimer,omitempty"`
	NominalDeltaTimer int64    `json:"nominalDeltaTimer,omitempty"`
	AvgRTT            *float64 `json:"avgRTT,omitempty"`
	AvgLoss           *float64 `json:"avgLoss,omitempty"`
	TargetRTT         int64    `json:"targetRTT,omitempty"`
	MinDeltaTimer     int64    `json:"minDeltaTimer,omitempty"`
	MaxDeltaTimer     int64    `json:"maxDeltaTimer,omitempty"`
}

func getPluginCongestion(r request) (pluginCongestion, error) {
	return ofVessel(r, func(v *view) pluginCongestion {
		var nominal time.Duration
		if active := v.activeLink(); active >= 0 {
			nominal = v.vessel.Links[active].Policy.Interval
		}
		reply := pluginCongestion{
			ManualMode: v.vessel.Sending.IntervalMode == "manual", CurrentDeltaTimer: v.vessel.Sending.IntervalMS,
			NominalDeltaTimer: nominal.Milliseconds(), AvgRTT: v.rtt, AvgLoss: v.loss,
		}
		if a := v.connection.vessel.Adaptive; a != nil {
			reply.Enabled, reply.TargetRTT = true, a.TargetDelay.Milliseconds()
			reply.MinDeltaTimer, reply.MaxDeltaTimer = cmp.Or(a.Min, nominal).Milliseconds(), max(a.Max, nominal).Milliseconds()
		}
		return reply
	})
}

type pluginTimerOrder struct {
	Value *float64 `json:"value,omitempty"`
	Mode  string   `json:"mode,omitempty"`
}

type pluginTimer struct {
	DeltaTimer float64 `json:"deltaTimer"`
	Mode       string  `json:"mode"`
}

func postPluginTimer(r request, order pluginTimerOrder) (pluginTimer, error) {
	mode := "manual"
	if order.Mode == "auto" {
		mode, order.Value = order.Mode, nil
	} else if order.Value == nil {
		return pluginTimer{}, refuse(http.StatusBadRequest, `give a value in milliseconds, or the mode "auto"`)
	}
	now, err := r.setInterval(order.Value)
	return pluginTimer{DeltaTimer: now.IntervalMS, Mode: mode}, err
}
