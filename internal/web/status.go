package web

import (
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
)

// StatusPath answers GET with a Status. A token goes in "Authorization: Bearer".
// A failure has another code than 200, and the body {"error": "…"}.
const StatusPath = "/api/v1/status"

// Status is the whole daemon at a glance.
type Status struct {
	Version       string    `json:"version"`
	Now           time.Time `json:"now"`
	UptimeSeconds float64   `json:"uptimeSeconds"`
	// Health is the worst of the connections'.
	Health Health `json:"health"`
	// Ready is true if every connection can take data in, even while it cannot pass it on.
	Ready bool `json:"ready"`
	// Problems lists what is wrong, worst first.
	Problems []Problem      `json:"problems"`
	Vessels  []VesselStatus `json:"vessels"`
	Shores   []ShoreStatus  `json:"shores"`
}

// Health sums up a connection, or grades a problem.
type Health string

// The grades, from best to worst.
const (
	OK Health = "ok"
	// Degraded means that data flows, but something needs attention.
	Degraded Health = "degraded"
	// Unknown means that nothing shows whether data arrives.
	Unknown Health = "unknown"
	Failing Health = "failing"
)

func (h Health) flowing() bool { return h == OK || h == Degraded }

// Problem is something wrong, in words for its owner.
type Problem struct {
	Severity   Health `json:"severity"`
	Connection string `json:"connection"`
	Summary    string `json:"summary"`
	// Detail is the cause as it was reported, and may hold a peer's text.
	Detail string `json:"detail,omitempty"`
	Remedy string `json:"remedy,omitempty"`
}

// VesselStatus is a connection that sends to a shore.
type VesselStatus struct {
	// ID names the connection in URLs and in a Problem.
	ID        string           `json:"id"`
	Name      string           `json:"name"`
	Health    Health           `json:"health"`
	Input     status.Endpoint  `json:"input"`
	Sending   status.Sending   `json:"sending"`
	Links     []status.Link    `json:"links"`
	Bluetooth *status.Endpoint `json:"bluetooth,omitempty"`
	// DrainSeconds is when the backlog will be gone at its recent pace. It is nil unless it is shrinking.
	DrainSeconds *float64 `json:"drainSeconds"`
}

// ShoreStatus is a connection that receives from vessels.
type ShoreStatus struct {
	ID        string            `json:"id"`
	Name      string            `json:"name"`
	Health    Health            `json:"health"`
	Receiving status.Receiving  `json:"receiving"`
	Outputs   []status.Endpoint `json:"outputs"`
	// Vessels counts those heard from since the start; Online, those still in touch.
	Vessels int `json:"vessels"`
	Online  int `json:"online"`
}
