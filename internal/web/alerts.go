package web

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/store"
)

// threshold is where a figure raises an alert. A nil level is off.
type threshold struct {
	Warning  *float64 `json:"warning,omitempty"`
	Critical *float64 `json:"critical,omitempty"`
}

// watched is a figure that can raise an alert. The names and defaults are the plugin's.
type watched struct {
	metric            string
	warning, critical float64
	isRatio           bool
	value             func(reading) *float64
}

var watchlist = []watched{
	{"rtt", 300, 800, false, func(r reading) *float64 { return r.rtt }},
	{"jitter", 100, 300, false, func(r reading) *float64 { return r.jitter }},
	{"packetLoss", 0.03, 0.1, true, func(r reading) *float64 { return r.loss }},
	{"retransmitRate", 0.05, 0.15, true, func(r reading) *float64 { return r.retransmitRate }},
	{"queueDepth", 100, 500, false, func(r reading) *float64 { return r.queued }},
}

type alert struct {
	Metric string `json:"metric"`
	// Level is "warning" or "critical", and has been since Since.
	Level     string    `json:"level"`
	Value     float64   `json:"value"`
	Threshold float64   `json:"threshold"`
	Since     time.Time `json:"since"`
}

// alerts lists the figures that have reached a threshold.
func (v *view) alerts(thresholds map[string]threshold) map[string]alert {
	raised, before := map[string]alert{}, v.history.raised()
	for _, w := range watchlist {
		value, t := w.value(v.reading), thresholds[w.metric]
		level, limit := "critical", t.Critical
		if value != nil && (limit == nil || *value < *limit) {
			level, limit = "warning", t.Warning
		}
		if value == nil || limit == nil || *value < *limit {
			continue
		}
		now := alert{Metric: w.metric, Level: level, Value: *value, Threshold: *limit, Since: v.at}
		if before[w.metric].Level == level {
			now.Since = before[w.metric].Since
		}
		raised[w.metric] = now
	}
	return raised
}

// thresholdBook holds the thresholds that users have set.
type thresholdBook struct {
	path string // "" keeps them in memory only
	// saving orders writers, so that readers never wait for the disk.
	saving sync.Mutex
	mu     sync.Mutex
	set    map[string]map[string]threshold // by connection key and metric; replaced, never changed
}

const thresholdsVersion = 1

type storedThresholds struct {
	Version int                             `json:"version"`
	Set     map[string]map[string]threshold `json:"set"`
}

func openThresholds(stateDir string, log *slog.Logger) *thresholdBook {
	if stateDir == "" {
		return new(thresholdBook)
	}
	book := &thresholdBook{path: filepath.Join(stateDir, "thresholds")}
	var stored storedThresholds
	data, err := store.ReadFile(store.OS(), book.path)
	if err == nil {
		err = json.Unmarshal(data, &stored)
	}
	if err == nil && stored.Version != thresholdsVersion {
		err = fmt.Errorf("its format is not version %d", thresholdsVersion)
	}
	if err == nil {
		book.set = stored.Set
	} else if !errors.Is(err, fs.ErrNotExist) {
		log.Warn("cannot read the saved alert thresholds, so the defaults apply", "file", book.path, "error", err)
	}
	return book
}

func (b *thresholdBook) of(key string) map[string]threshold {
	thresholds := map[string]threshold{}
	for _, w := range watchlist {
		thresholds[w.metric] = threshold{Warning: &w.warning, Critical: &w.critical}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	maps.Copy(thresholds, b.set[key])
	return thresholds
}

// change sets a metric's thresholds, or with nil restores its defaults. If that cannot be saved, nothing changes.
func (b *thresholdBook) change(key, metric string, to *threshold) error {
	if err := checkThreshold(metric, to); err != nil {
		return err
	}
	b.saving.Lock()
	defer b.saving.Unlock()
	set, own := map[string]map[string]threshold{}, map[string]threshold{}
	maps.Copy(set, b.set)
	maps.Copy(own, b.set[key])
	if delete(own, metric); to != nil {
		own[metric] = *to
	}
	set[key] = own
	if b.path != "" {
		data, err := json.Marshal(storedThresholds{Version: thresholdsVersion, Set: set})
		if err == nil {
			err = store.WriteFile(store.OS(), b.path, data)
		}
		if err != nil {
			return fmt.Errorf("cannot save the thresholds: %w", err)
		}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.set = set
	return nil
}

func checkThreshold(metric string, t *threshold) error {
	var names []string
	for _, w := range watchlist {
		names = append(names, w.metric)
	}
	at := slices.Index(names, metric)
	if at < 0 {
		return refuse(http.StatusBadRequest, "metric must be one of %s", strings.Join(names, ", "))
	}
	if t == nil {
		return nil
	}
	for _, level := range []*float64{t.Warning, t.Critical} {
		if level != nil && *level <= 0 {
			return refuse(http.StatusBadRequest, "a threshold must be above 0")
		}
		if level != nil && *level > 1 && watchlist[at].isRatio {
			return refuse(http.StatusBadRequest, "%s is a ratio, so at most 1, which is 100%%", metric)
		}
	}
	if t.Warning != nil && t.Critical != nil && *t.Warning > *t.Critical {
		return refuse(http.StatusBadRequest, "warning must not be above critical")
	}
	return nil
}

type alerts struct {
	Thresholds map[string]threshold `json:"thresholds"`
	// Values are the figures now, by metric.
	Values map[string]*float64 `json:"values"`
	Active map[string]alert    `json:"active"`
}

func (s *site) alerts(v *view) alerts {
	reply := alerts{Thresholds: s.thresholds.of(v.key), Values: map[string]*float64{}}
	for _, w := range watchlist {
		reply.Values[w.metric] = w.value(v.reading)
	}
	reply.Active = v.alerts(reply.Thresholds)
	return reply
}

func getAlerts(r request) (alerts, error) {
	c, err := r.connection()
	if err != nil {
		return alerts{}, err
	}
	return r.site.alerts(c.read()), nil
}

func (r request) changeThreshold(metric string, to *threshold) (alerts, error) {
	c, err := r.connection()
	if err == nil {
		err = r.site.thresholds.change(c.key, metric, to)
	}
	if err != nil {
		return alerts{}, err
	}
	return r.site.alerts(c.read()), nil
}

func putThreshold(r request, to threshold) (alerts, error) {
	return r.changeThreshold(r.PathValue("metric"), &to)
}

func deleteThreshold(r request) (alerts, error) { return r.changeThreshold(r.PathValue("metric"), nil) }
