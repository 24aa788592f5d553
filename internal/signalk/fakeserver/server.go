// Package fakeserver imitates signalk-server 2.23 in memory, for tests that run
// under testing/synctest. tests/signalk checks the same behaviour on the real one.
package fakeserver

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
)

const (
	// URL is where the server seems to be.
	URL = "http://signalk.test:3000"
	// Self is its own vessel.
	Self = "vessels.urn:mrn:imo:mmsi:230000001"
)

// Settings may be changed while the server runs.
type Settings struct {
	// Secure turns security on. Tokens then maps each token to "readonly" or "readwrite".
	Secure, AnonymousRead, NoEnrolment bool
	Tokens                             map[string]string
	// Prefix is the path under which a proxy serves it, which the server does not know.
	Prefix string
	// HideLoginStatus is a proxy that passes only /signalk.
	HideLoginStatus bool
	// Down refuses connections. Deaf stops reading from open sockets.
	Down, Deaf bool
}

// Server is a running fake.
type Server struct {
	// Transport reaches the server, whatever the URL's host.
	Transport *http.Transport

	mu       sync.Mutex
	settings Settings
	requests []*Request
	stream
}

// Request is an access request.
type Request struct {
	ClientID, Description, Permissions string
	permission, token                  string
	forgotten                          bool
}

// Start runs a server until the test ends.
func Start(t testing.TB, settings Settings) *Server {
	s := &Server{settings: settings}
	pipes := &pipeListener{conns: make(chan net.Conn), done: t.Context().Done()}
	s.Transport = &http.Transport{DialContext: func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		if !s.current().Down {
			select {
			case pipes.conns <- far:
				return near, nil
			case <-pipes.done:
			}
		}
		return nil, errors.New("connection refused")
	}}
	server := &http.Server{Handler: s}
	go func() { _ = server.Serve(pipes) }()
	t.Cleanup(func() {
		_ = server.Close()
		s.Disconnect()
	})
	return s
}

type pipeListener struct {
	conns chan net.Conn
	done  <-chan struct{}
}

func (l *pipeListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.done:
		return nil, net.ErrClosed
	}
}

func (*pipeListener) Close() error   { return nil }
func (*pipeListener) Addr() net.Addr { return &net.UnixAddr{} }

func (s *Server) current() Settings {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.settings
}

// Set changes the settings.
func (s *Server) Set(change func(*Settings)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.settings)
}

// Restart forgets values, requests and what was written, and closes the sockets.
func (s *Server) Restart() {
	s.mu.Lock()
	for _, request := range s.requests {
		request.forgotten = true
	}
	s.cache, s.written = nil, nil
	s.mu.Unlock()
	s.Disconnect()
}

// Requests lists every access request ever made.
func (s *Server) Requests() (all []Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, request := range s.requests {
		all = append(all, *request)
	}
	return all
}

// Answer approves the last request at a level and returns the token, or with "" denies it.
func (s *Server) Answer(level string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	request := s.requests[len(s.requests)-1]
	if request.permission = "DENIED"; level != "" {
		request.permission, request.token = "APPROVED", fmt.Sprint("granted-secret-", len(s.requests))
		s.settings.Tokens = map[string]string{request.token: level}
	}
	return request.token
}

// level is a request's rights, and whether it came with a token.
func (s *Server) level(r *http.Request) (level string, hasToken bool) {
	token, hasToken := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
	if cookie, err := r.Cookie("JAUTHENTICATION"); err == nil {
		token, hasToken = cookie.Value, true
	}
	switch settings := s.current(); {
	case !settings.Secure:
		return "readwrite", hasToken
	case hasToken:
		return settings.Tokens[token], true
	case settings.AnonymousRead:
		return "readonly", false
	}
	return "", false
}

type object = map[string]any

func answer(w http.ResponseWriter, status int, body any) {
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body)
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	settings := s.current()
	level, hasToken := s.level(r)
	switch path, found := strings.CutPrefix(r.URL.Path, settings.Prefix); {
	case !found:
		http.NotFound(w, r)
	case path == "/signalk":
		answer(w, http.StatusOK, object{"endpoints": object{"v1": object{"signalk-ws": "ws://inner.test:1/signalk/v1/stream"}}})
	case path == "/skServer/loginStatus" && !settings.HideLoginStatus:
		login := object{"status": "notLoggedIn", "authenticationRequired": settings.Secure, "readOnlyAccess": settings.AnonymousRead}
		if hasToken && level != "" {
			login["status"], login["userLevel"] = "loggedIn", level
		}
		answer(w, http.StatusOK, login)
	case level == "" && (path == "/signalk/v1/api/self" || path == "/signalk/v1/stream" && hasToken):
		answer(w, http.StatusUnauthorized, "Unauthorized")
	case path == "/signalk/v1/stream":
		s.serveStream(w, r, level)
	case path == "/signalk/v1/access/requests" && settings.NoEnrolment:
		answer(w, http.StatusForbidden, object{})
	case path == "/signalk/v1/access/requests":
		s.request(w, r)
	case strings.HasPrefix(path, "/signalk/v1/requests/"):
		s.poll(w, path)
	default:
		http.NotFound(w, r)
	}
}

func href(index int) string { return fmt.Sprint("/signalk/v1/requests/request-secret-", index) }

func (s *Server) request(w http.ResponseWriter, r *http.Request) {
	request := new(Request)
	_ = json.NewDecoder(r.Body).Decode(request)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, other := range s.requests {
		if other.ClientID == request.ClientID && other.permission == "" && !other.forgotten {
			answer(w, http.StatusBadRequest, object{"state": "COMPLETED"})
			return
		}
	}
	s.requests = append(s.requests, request)
	answer(w, http.StatusAccepted, object{"state": "PENDING", "href": href(len(s.requests) - 1)})
}

func (s *Server) poll(w http.ResponseWriter, path string) {
	for i, request := range s.Requests() {
		if path != href(i) || request.forgotten {
			continue
		}
		reply := object{"state": "PENDING"}
		if request.permission != "" {
			reply = object{"state": "COMPLETED", "accessRequest": object{"permission": request.permission, "token": request.token}}
		}
		answer(w, http.StatusOK, reply)
		return
	}
	http.Error(w, "Unable to check request: not found", http.StatusInternalServerError)
}
