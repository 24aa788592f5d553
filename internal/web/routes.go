package web

import (
	"embed"
	"io/fs"
	"net/http"
	"path"
	"reflect"
	"slices"
	"strings"
)

const (
	api           = "/api/v1"
	connectionAPI = api + "/connections/{id}"
	plugin        = "/plugins/signalk-edge-link"
)

//go:embed openapi.yaml
var openAPI []byte

//go:embed dashboard
var dashboard embed.FS

// route is one operation. The test that writes and checks openapi.yaml reads all of it.
type route struct {
	method, path, summary string
	query                 []string
	// open routes need no token.
	open bool
	// body and reply are the JSON types, if any. Other replies are text.
	body, reply reflect.Type
	serve       func(http.ResponseWriter, request)
}

func routes() []route {
	all := []route{
		probe("/healthz", "200 while data is known to flow, else 503", func(s Status) bool { return s.Health.flowing() }),
		probe("/readyz", "200 while every connection can take data in, else 503", func(s Status) bool { return s.Ready }),
		{method: http.MethodGet, path: "/metrics", summary: "Metrics in Prometheus form", serve: func(w http.ResponseWriter, r request) {
			r.site.Metrics.ServeHTTP(w, r.Request)
		}},
		{method: http.MethodGet, path: api + "/openapi.yaml", summary: "This document", open: true, serve: func(w http.ResponseWriter, _ request) {
			w.Header().Set("Content-Type", "text/plain; charset=utf-8")
			_, _ = w.Write(openAPI)
		}},
		get(StatusPath, "The whole daemon, and what is wrong with it", func(r request) (Status, error) { return r.site.status(), nil }),
		get(api+"/actors", "The supervision tree, parents first", getActors, "q", "show", "offset", "limit"),
		get(connectionAPI+"/history", "Rates, round trip, loss, retransmissions and backlog over time", getHistory, "span", "after"),
		get(connectionAPI+"/alerts", "Thresholds, and the figures that are past them", getAlerts),
		send(http.MethodPut, connectionAPI+"/alerts/{metric}", "Set a figure's thresholds; a level left out is off", putThreshold),
		bare(http.MethodDelete, connectionAPI+"/alerts/{metric}", "Return a figure's thresholds to their defaults", deleteThreshold),
		get(connectionAPI+"/links", "A vessel's links", getLinks),
		get(connectionAPI+"/spool", "A vessel's spool and backlog", getSpool),
		get(connectionAPI+"/budgets", "What each of a vessel's links has spent", getBudgets),
		get(connectionAPI+"/paths", "A vessel's Signal K paths, costliest first", getPaths, "q", "offset", "limit"),
		send(http.MethodPut, connectionAPI+"/interval", "Set a vessel's batch interval by hand", putInterval),
		bare(http.MethodDelete, connectionAPI+"/interval", "Return the interval to automatic", deleteInterval),
		send(http.MethodPut, connectionAPI+"/forced-link", "Make a link the first choice for as long as it answers", putForcedLink),
		bare(http.MethodDelete, connectionAPI+"/forced-link", "Return the choice of link to automatic", deleteForcedLink),
		get(connectionAPI+"/vessels", "A shore's vessels, with outlines of their tracks", getFleet, "q", "presence", "sort", "offset", "limit"),
		get(connectionAPI+"/vessel", "One of a shore's vessels, with its whole track", getRemote, "name"),

		get(plugin+"/status", "Health of each connection", getPluginStatus),
		get(plugin+"/connections", "The connections", getPluginConnections),
		get(plugin+"/instances", "The connections: a list, or with limit a page of it", getPluginInstances, "state", "page", "limit"),
		get(plugin+"/instances/{id}", "One connection", getPluginInstance),
		get(plugin+"/bonding", "Links of each connection", getPluginBondings),
		get(plugin+"/connections/{id}/bonding", "A vessel's links", getPluginBonding),
		get(plugin+"/monitoring/path-latency", "How long each path's values waited aboard, slowest first", getPluginLatency, "limit"),
		send(http.MethodPost, plugin+"/monitoring/alerts", "Set a figure's thresholds", postPluginThreshold),
		send(http.MethodPost, plugin+"/delta-timer", "Set the batch interval, or return it to automatic", postPluginTimer),
		{method: http.MethodGet, path: plugin + "/prometheus", summary: "Metrics under the plugin's names", serve: servePluginPrometheus},
	}
	// Without an id these act on the first connection that suits.
	for _, prefix := range []string{plugin, plugin + "/connections/{id}"} {
		all = append(all,
			get(prefix+"/metrics", "Counters", getPluginMetrics),
			get(prefix+"/network-metrics", "Link quality", getPluginNetwork),
			get(prefix+"/congestion", "A vessel's batch interval", getPluginCongestion),
			bare(http.MethodPost, prefix+"/bonding/failover", "Move live data to the next link", postPluginFailover),
			get(prefix+"/monitoring/packet-loss", "Loss in the last five minutes", getPluginLoss),
			get(prefix+"/monitoring/retransmissions", "A vessel's retransmissions in the last five minutes", getPluginRetransmissions, "limit"),
			get(prefix+"/monitoring/alerts", "Thresholds, and the figures that are past them", getPluginAlerts),
		)
	}
	return all
}

func get[Reply any](path, summary string, answer func(request) (Reply, error), query ...string) route {
	r := bare(http.MethodGet, path, summary, answer)
	r.query = query
	return r
}

// bare makes a route that takes no body.
func bare[Reply any](method, path, summary string, answer func(request) (Reply, error)) route {
	return route{method: method, path: path, summary: summary, reply: reflect.TypeFor[Reply](), serve: func(w http.ResponseWriter, r request) {
		if reply, err := answer(r); err != nil {
			writeError(w, err)
		} else {
			writeJSON(w, http.StatusOK, reply)
		}
	}}
}

func send[Body, Reply any](method, path, summary string, answer func(request, Body) (Reply, error)) route {
	return route{
		method: method, path: path, summary: summary, body: reflect.TypeFor[Body](), reply: reflect.TypeFor[Reply](),
		serve: func(w http.ResponseWriter, r request) {
			bare(method, path, summary, func(r request) (reply Reply, err error) {
				var body Body
				if err := readJSON(w, r.Request, &body); err != nil {
					return reply, err
				}
				return answer(r, body)
			}).serve(w, r)
		},
	}
}

// verdict is all that a client without the token may learn.
type verdict struct {
	Health Health `json:"health"`
	Ready  bool   `json:"ready"`
}

func probe(path, summary string, passes func(Status) bool) route {
	return route{method: http.MethodGet, path: path, summary: summary, open: true, reply: reflect.TypeFor[verdict](), serve: func(w http.ResponseWriter, r request) {
		now, code := r.site.status(), http.StatusServiceUnavailable
		if passes(now) {
			code = http.StatusOK
		}
		writeJSON(w, code, verdict{Health: now.Health, Ready: now.Ready})
	}}
}

func (s *site) handler() http.Handler {
	byPath := map[string][]route{}
	for _, r := range routes() {
		byPath[r.path] = append(byPath[r.path], r)
	}
	mux := http.NewServeMux()
	for path, routes := range byPath {
		mux.HandleFunc(path, func(w http.ResponseWriter, r *http.Request) { s.dispatch(w, r, routes) })
	}
	mux.HandleFunc("/", serveDashboard)
	return s.guard(mux)
}

// dispatch chooses by method itself, since the mux's own refusals are not JSON.
func (s *site) dispatch(w http.ResponseWriter, r *http.Request, routes []route) {
	at := slices.IndexFunc(routes, func(each route) bool {
		return each.method == r.Method || each.method == http.MethodGet && r.Method == http.MethodHead
	})
	switch {
	case at < 0:
		for _, each := range routes {
			w.Header().Add("Allow", each.method)
		}
		writeError(w, refuse(http.StatusMethodNotAllowed, "this route takes only %s", strings.Join(w.Header().Values("Allow"), " and ")))
	case !routes[at].open && !s.authorised(r):
		w.Header().Set("WWW-Authenticate", "Bearer")
		writeError(w, refuse(http.StatusUnauthorized, "the token is missing or wrong; send it as Authorization: Bearer"))
	default:
		routes[at].serve(w, request{Request: r, site: s})
	}
}

// serveDashboard needs no token: the files hold no data, and are where the token is asked for.
func serveDashboard(w http.ResponseWriter, r *http.Request) {
	name := r.URL.Path
	if name == "/" {
		name = "/index.html"
	}
	file, err := fs.ReadFile(dashboard, "dashboard"+name)
	if err != nil || r.Method != http.MethodGet && r.Method != http.MethodHead {
		writeError(w, refuse(http.StatusNotFound, "there is no such route; %s/openapi.yaml lists them", api))
		return
	}
	w.Header().Set("Content-Type", mediaTypes[path.Ext(name)])
	_, _ = w.Write(file)
}

// mediaTypes are fixed because the system's own list may be wrong, and a browser then refuses the scripts.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}
