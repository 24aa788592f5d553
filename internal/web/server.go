// Package web serves the HTTP API and the dashboard. It reads the status boards,
// and keeps nothing of its own but their recent history and the alert thresholds.
package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
)

// These keep slow or greedy clients from taking the memory and descriptors that the links need.
const (
	maxClients    = 64
	maxHeaderSize = 16 << 10
	maxBodySize   = 4 << 10
	readTimeout   = 10 * time.Second
	writeTimeout  = 30 * time.Second
	idleTimeout   = 30 * time.Second
)

// Source is the running daemon. Its methods are called from any goroutine, and
// its connections may change between calls.
type Source interface {
	Vessels() []*status.Vessel
	Shores() []*status.Shore
	Tree() []runtime.Node
	// SetInterval sets the named vessel connection's batch interval. 0 returns it to automatic.
	SetInterval(vessel string, interval time.Duration) error
	// ForceLink makes a link the named vessel connection's first choice. "" ends that.
	ForceLink(vessel, link string) error
}

// Config sets up a Server.
type Config struct {
	// Address is HOST:PORT. Any host but a loopback one needs a Token.
	Address string
	// Token, if set, is asked of every request for data.
	Token string
	// Hosts are further names by which clients reach the server, such as a proxy's.
	Hosts []string
	// StateDir, if set, keeps the alert thresholds from one run to the next.
	StateDir string
	Version  string
	// Started is when the daemon did, if that was before this server.
	Started time.Time
	Source  Source
	// Metrics answers /metrics.
	Metrics http.Handler
	Log     *slog.Logger
}

// ErrNeedsToken refuses an address that other machines can reach.
var ErrNeedsToken = errors.New("an address that other machines can reach needs a token")

// Server is a bound socket and what answers on it.
type Server struct {
	listener *net.TCPListener
	site     *site
}

// Listen binds the address. Nothing is answered until Serve. The error wraps that of net.Listen.
func Listen(config Config) (*Server, error) {
	address, err := net.ResolveTCPAddr("tcp", config.Address)
	if err != nil {
		return nil, err
	}
	if !address.IP.IsLoopback() && config.Token == "" {
		return nil, fmt.Errorf("%s: %w", config.Address, ErrNeedsToken)
	}
	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return nil, err
	}
	return &Server{listener: listener, site: newSite(config)}, nil
}

// URL is the dashboard's address as seen from this machine, without a trailing slash.
func (s *Server) URL() string {
	bound := s.listener.Addr().(*net.TCPAddr).AddrPort()
	if bound.Addr().IsUnspecified() {
		return "http://127.0.0.1:" + strconv.Itoa(int(bound.Port()))
	}
	return "http://" + netip.AddrPortFrom(bound.Addr().Unmap(), bound.Port()).String()
}

// Serve answers until ctx ends, then closes the socket and returns nil.
func (s *Server) Serve(ctx context.Context) error {
	var sampling sync.WaitGroup
	defer sampling.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	sampling.Go(func() { s.site.keepHistory(ctx) })

	server := &http.Server{
		Handler: s.site.handler(), MaxHeaderBytes: maxHeaderSize,
		ReadTimeout: readTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(s.site.Log.Handler(), slog.LevelWarn),
	}
	context.AfterFunc(ctx, func() { _ = server.Close() })
	if err := server.Serve(netutil.LimitListener(s.listener, maxClients)); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// site is the server without its socket.
type site struct {
	Config
	thresholds *thresholdBook

	mu        sync.Mutex
	histories map[string]*history // by connection key
}

func newSite(config Config) *site {
	config.Log, config.Started = cmp.Or(config.Log, slog.New(slog.DiscardHandler)), cmp.Or(config.Started, time.Now())
	return &site{Config: config, thresholds: openThresholds(config.StateDir, config.Log), histories: map[string]*history{}}
}
