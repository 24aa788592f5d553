package web

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
)

const (
	// The shortest interval is the plugin's. The longest is well inside the five minutes that diagnosis waits for a confirmation.
	minInterval, maxInterval = 100 * time.Millisecond, time.Minute
	// An actor that has not carried out an order in orderPatience is restarting or stopping.
	orderPatience, orderPoll = 3 * time.Second, 5 * time.Millisecond
)

// controls is the state of what users can set.
type controls struct {
	IntervalMS   float64 `json:"intervalMs"`
	IntervalMode string  `json:"intervalMode"`
	ActiveLink   string  `json:"activeLink"`
	ForcedLink   string  `json:"forcedLink,omitempty"`
}

// await replies only once the board shows that an order was carried out.
func (r request) await(c connection, done func(status.Sending) bool) (controls, error) {
	ctx, cancel := context.WithTimeout(r.Context(), orderPatience)
	defer cancel()
	for {
		if s := c.vessel.Sending.Load(); done(s) {
			return controls{IntervalMS: s.IntervalMS, IntervalMode: s.IntervalMode, ActiveLink: s.ActiveLink, ForcedLink: s.ForcedLink}, nil
		}
		select {
		case <-time.After(orderPoll):
		case <-ctx.Done():
			return controls{}, refuse(http.StatusServiceUnavailable, "the connection has not acted on this yet; look at its status before trying again")
		}
	}
}

// setInterval takes milliseconds, or nil for automatic.
func (r request) setInterval(ms *float64) (controls, error) {
	var interval time.Duration
	if ms != nil {
		if *ms < float64(minInterval.Milliseconds()) || *ms > float64(maxInterval.Milliseconds()) {
			return controls{}, refuse(http.StatusBadRequest, "the interval must be from %d to %d ms", minInterval.Milliseconds(), maxInterval.Milliseconds())
		}
		interval = time.Duration(*ms * float64(time.Millisecond))
	}
	c, err := r.vessel()
	if err == nil {
		err = r.site.Source.SetInterval(c.name, interval)
	}
	if err != nil {
		return controls{}, err
	}
	return r.await(c, func(s status.Sending) bool {
		manual := s.IntervalMode == "manual"
		return ms == nil && !manual || manual && s.IntervalMS == *status.Milliseconds(interval)
	})
}

type intervalOrder struct {
	IntervalMS float64 `json:"intervalMs"`
}

func putInterval(r request, order intervalOrder) (controls, error) {
	return r.setInterval(&order.IntervalMS)
}

func deleteInterval(r request) (controls, error) { return r.setInterval(nil) }

// forceLink takes a link's name, or "" for automatic.
func (r request) forceLink(link string) (controls, error) {
	c, err := r.vessel()
	if err != nil {
		return controls{}, err
	}
	if link != "" && !slices.ContainsFunc(loadAll(c.vessel.Links), func(l status.Link) bool { return l.Name == link }) {
		return controls{}, refuse(http.StatusBadRequest, "%s has no link named %.100q", c.name, link)
	}
	if err := r.site.Source.ForceLink(c.name, link); err != nil {
		return controls{}, err
	}
	return r.await(c, func(s status.Sending) bool { return s.ForcedLink == link })
}

type linkOrder struct {
	Link string `json:"link"`
}

func putForcedLink(r request, order linkOrder) (controls, error) {
	if order.Link == "" {
		return controls{}, refuse(http.StatusBadRequest, "link must name a link; DELETE returns to automatic")
	}
	return r.forceLink(order.Link)
}

func deleteForcedLink(r request) (controls, error) { return r.forceLink("") }
