package web

import (
	"errors"
	"math"
	"net"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// The plugin*.go files answer in the shapes of signalk-edge-link 4.0, which calls a
// vessel a client and a shore a server. A field with no true value here is left out.

func (v *view) mode() string {
	if v.sends() {
		return "client"
	}
	return "server"
}

// readyToSend is true for a vessel with a session and a link for live data, and for a shore that listens.
func (v *view) readyToSend() bool {
	if v.sends() {
		return v.vessel.Sending.Protocol != "" && v.vessel.Sending.ActiveLink != ""
	}
	return v.ready
}

// protocolVersion is nil for lean, which has no such number, and for a shore, which speaks several.
func (v *view) protocolVersion() *int {
	if version := slices.Index([]string{"v1", "v2", "v3"}, v.vessel.Sending.Protocol); version >= 0 {
		return new(version + 1)
	}
	return nil
}

// splitAddress takes HOST:PORT or a URL. The port is 0 if it is left out.
func splitAddress(address string) (host string, port int) {
	if u, err := url.Parse(address); err == nil && u.Host != "" {
		address = u.Host
	}
	host, digits, err := net.SplitHostPort(address)
	if err != nil {
		return address, 0
	}
	port, _ = strconv.Atoi(digits)
	return host, port
}

func (r request) lookAtAll() (views []*view) {
	for _, c := range r.site.connections() {
		views = append(views, c.look())
	}
	return views
}

// ofConnection answers from the connection that the request names.
func ofConnection[Reply any](r request, answer func(*view) Reply) (reply Reply, err error) {
	c, err := r.connection()
	if err != nil {
		return reply, err
	}
	return answer(c.look()), nil
}

type pluginStatus struct {
	HealthyInstances int            `json:"healthyInstances"`
	TotalInstances   int            `json:"totalInstances"`
	Instances        []pluginHealth `json:"instances"`
}

type pluginHealth struct {
	ID          string            `json:"id"`
	Name        string            `json:"name"`
	Healthy     bool              `json:"healthy"`
	Status      string            `json:"status"`
	LastError   *string           `json:"lastError"`
	ErrorCounts map[string]uint64 `json:"errorCounts"`
}

// errorCounts has the plugin's only category that means the same here: packets that failed authentication.
func (v *view) errorCounts() map[string]uint64 {
	failed := v.wrongKey
	for _, l := range v.vessel.Links {
		failed += l.Junk
	}
	return map[string]uint64{"encryption": failed}
}

func getPluginStatus(r request) (pluginStatus, error) {
	reply := pluginStatus{Instances: []pluginHealth{}}
	for _, v := range r.lookAtAll() {
		each := pluginHealth{ID: v.id, Name: v.name, Healthy: v.health.flowing(), Status: string(v.health), ErrorCounts: v.errorCounts()}
		if len(v.problems) > 0 {
			each.LastError = &v.problems[0].Summary
		}
		if reply.TotalInstances++; each.Healthy {
			reply.HealthyInstances++
		}
		reply.Instances = append(reply.Instances, each)
	}
	return reply, nil
}

type pluginConnection struct {
	ID              string `json:"id"`
	Name            string `json:"name"`
	Type            string `json:"type"`
	Port            int    `json:"port,omitempty"`
	ProtocolVersion *int   `json:"protocolVersion"`
	Status          string `json:"status"`
	Healthy         bool   `json:"healthy"`
	ReadyToSend     bool   `json:"readyToSend"`
}

func getPluginConnections(r request) ([]pluginConnection, error) {
	reply := []pluginConnection{}
	for _, v := range r.lookAtAll() {
		each := pluginConnection{
			ID: v.id, Name: v.name, Type: v.mode(), ProtocolVersion: v.protocolVersion(), Status: string(v.health), Healthy: v.health.flowing(), ReadyToSend: v.readyToSend(),
		}
		if links := v.vessel.Links; len(links) > 0 {
			_, each.Port = splitAddress(links[0].Target)
		} else if bound := v.shore.Receiving.Listening; len(bound) > 0 {
			_, each.Port = splitAddress(bound[0])
		}
		reply = append(reply, each)
	}
	return reply, nil
}

type pluginInstance struct {
	ID              string      `json:"id"`
	Name            string      `json:"name"`
	ProtocolVersion *int        `json:"protocolVersion"`
	State           string      `json:"state"`
	CurrentLink     string      `json:"currentLink,omitempty"`
	Metrics         pluginStats `json:"metrics"`
}

func (v *view) pluginInstance() pluginInstance {
	return pluginInstance{
		ID: v.id, Name: v.name, ProtocolVersion: v.protocolVersion(), State: string(v.health), CurrentLink: v.pluginActiveLink(), Metrics: v.pluginStats(),
	}
}

type pluginInstancePage struct {
	Items      []pluginInstance `json:"items"`
	Pagination pluginPagination `json:"pagination"`
}

type pluginPagination struct {
	Page       int `json:"page"`
	Limit      int `json:"limit"`
	Total      int `json:"total"`
	TotalPages int `json:"totalPages"`
}

// pluginInstances is a []pluginInstance, or a pluginInstancePage if a limit was given.
type pluginInstances any

func getPluginInstances(r request) (pluginInstances, error) {
	limit, badLimit := r.number("limit", 0, 1, maxPage)
	page, badPage := r.number("page", 1, 1, math.MaxInt32/maxPage)
	if err := errors.Join(badLimit, badPage); err != nil {
		return nil, err
	}
	found := []pluginInstance{}
	for _, v := range r.lookAtAll() {
		if state := r.URL.Query().Get("state"); state == "" || strings.EqualFold(state, string(v.health)) {
			found = append(found, v.pluginInstance())
		}
	}
	if limit == 0 {
		return found, nil
	}
	total := len(found)
	return pluginInstancePage{found[min((page-1)*limit, total):min(page*limit, total)], pluginPagination{page, limit, total, (total + limit - 1) / limit}}, nil
}

type pluginDetail struct {
	pluginInstance
	Mode        string        `json:"mode"`
	ReadyToSend bool          `json:"readyToSend"`
	Network     pluginNetwork `json:"network"`
	Bonding     pluginBonding `json:"bonding"`
}

func getPluginInstance(r request) (pluginDetail, error) {
	return ofConnection(r, func(v *view) pluginDetail {
		return pluginDetail{v.pluginInstance(), v.mode(), v.readyToSend(), v.pluginNetwork(), v.pluginBonding()}
	})
}
