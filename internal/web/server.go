// Package web serves the HTTP API and the dashboard. It reads the status boards,
// and keeps nothing of its own but their recent history and the alert thresholds.
package web

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/runtime"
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
	Token   string
	Version string
	Source  Source
	// Metrics answers /metrics.
	Metrics http.Handler
	Log     *slog.Logger
}

// ErrNeedsToken refuses an address that other machines can reach.
var ErrNeedsToken = errors.New("an address that other machines can reach needs a token")

// Server is a bound socket and what answers on it.
type Server struct {
	config   Config
	listener net.Listener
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
	return &Server{config: config, listener: listener}, nil
}

// URL is the dashboard's address, without a trailing slash.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() }

// Serve answers until ctx ends, then closes the socket and returns nil.
func (s *Server) Serve(ctx context.Context) error {
	server := &http.Server{Handler: s.config.Metrics, ReadHeaderTimeout: 5 * time.Second}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(s.listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}
