package natsconn

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/edgelinkd/edgelinkd/internal/textfile"
)

const (
	// Patience is how long a server has to answer.
	Patience = 5 * time.Second
	// A server that misses two pings is taken for dead.
	pingEvery = 5 * time.Second
)

// Conn is one connection to one server. It never reconnects, so that no message
// can follow one that was lost with an earlier connection.
type Conn struct {
	jetstream.JetStream
	// Closed is closed when the connection has ended.
	Closed <-chan struct{}
}

// Close ends the connection.
func (c *Conn) Close() { c.Conn().Close() }

// Explain adds what the server last objected to, such as a missing permission,
// which a request shows only as silence.
func (c *Conn) Explain(err error) error {
	switch last := c.Conn().LastError(); {
	case last != nil && !errors.Is(err, last):
		return fmt.Errorf("%w (%w)", err, last)
	case errors.Is(err, nats.ErrNoResponders), errors.Is(err, jetstream.ErrJetStreamNotEnabled):
		return fmt.Errorf("%w; is the server running with JetStream (nats-server -js)?", err)
	}
	return err
}

// Dialer connects to a target's servers in turn, and to the rest of their
// cluster once one has named them. It is for one goroutine.
type Dialer struct {
	Target
	discovered []server
	turn       int
}

// server is an address, and the name that its certificate must have.
type server struct{ address, name string }

// Dial tries each server once. Secrets and certificates are read afresh.
func (d *Dialer) Dial(ctx context.Context) (*Conn, error) {
	var servers []server
	for _, address := range d.hosts {
		host, _, _ := net.SplitHostPort(address)
		servers = append(servers, server{address, host})
	}
	servers = append(servers, d.discovered...)
	var failure error
	for range servers {
		next := servers[d.turn%len(servers)]
		d.turn++
		conn, err := d.dial(ctx, next)
		if err == nil {
			return conn, nil
		}
		failure = cmp.Or(failure, fmt.Errorf("cannot connect to NATS at %s: %w", next.address, err))
	}
	return nil, failure
}

func (d *Dialer) dial(ctx context.Context, to server) (*Conn, error) {
	options, err := d.access(to.name)
	if err != nil {
		return nil, err
	}
	closed, socket := make(chan struct{}), &socketDialer{ctx: ctx}
	conn, err := nats.Connect(d.scheme+"://"+to.address, append(options,
		nats.Name("edgelinkd"), nats.NoReconnect(), nats.SetCustomDialer(socket), nats.SkipHostLookup(),
		nats.Timeout(Patience), nats.FlusherTimeout(Patience), nats.PingInterval(pingEvery),
		nats.ClosedHandler(func(*nats.Conn) { close(closed) }),
		nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}), // The default prints; Explain reports.
	)...)
	if err != nil {
		return nil, cmp.Or(socket.err, err)
	}
	for _, text := range conn.DiscoveredServers() {
		u, err := url.Parse(text)
		if err != nil || slices.Contains(d.hosts, u.Host) || slices.ContainsFunc(d.discovered, func(s server) bool { return s.address == u.Host }) {
			continue
		}
		// As in the NATS client, a server known only by number must have the certificate of the one that named it.
		found := server{u.Host, u.Hostname()}
		if net.ParseIP(found.name) != nil {
			found.name = to.name
		}
		d.discovered = append(d.discovered[max(len(d.discovered)-maxDiscovered+1, 0):], found)
	}
	stream, err := jetstream.New(conn, jetstream.WithDefaultTimeout(Patience))
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &Conn{JetStream: stream, Closed: closed}, nil
}

// maxDiscovered forgets the oldest addresses of a cluster whose servers keep moving.
const maxDiscovered = 8

// socketDialer keeps the cause that the client would report as "no servers available".
type socketDialer struct {
	ctx context.Context
	err error
}

func (s *socketDialer) Dial(network, address string) (conn net.Conn, err error) {
	conn, s.err = (&net.Dialer{Timeout: Patience}).DialContext(s.ctx, network, address)
	return conn, s.err
}

// Check reads the target's secrets and certificates, and connects to nothing.
func (t Target) Check() error {
	_, err := t.access("")
	return err
}

func (t Target) access(serverName string) ([]nats.Option, error) {
	login, err := t.login()
	if err != nil {
		return nil, err
	}
	config := &tls.Config{ServerName: serverName, MinVersion: tls.VersionTLS12}
	if path := t.Option("ca"); path != "" {
		text, err := textfile.Read(path)
		if err != nil {
			return nil, fmt.Errorf("ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("ca: %s holds no PEM certificate", path)
		}
	}
	if path := t.Option("cert"); path != "" {
		certificate, certErr := textfile.Read(path)
		key, keyErr := textfile.Read(t.Option("key"))
		pair, err := tls.X509KeyPair(certificate, key)
		if err = cmp.Or(certErr, keyErr, err); err != nil {
			return nil, fmt.Errorf("cert and key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	if t.scheme == "tls" || config.RootCAs != nil || config.Certificates != nil {
		return []nats.Option{login, nats.Secure(config)}, nil
	}
	return []nats.Option{login}, nil
}

func (t Target) login() (nats.Option, error) {
	if path := t.Option("creds"); path != "" {
		text, err := textfile.Read(path)
		if err != nil {
			return nil, fmt.Errorf("creds: %w", err)
		} else if !strings.Contains(string(text), "NATS USER JWT") {
			return nil, fmt.Errorf("creds: %s is not a NATS credentials file", path)
		}
		return nats.UserCredentialBytes(text), nil
	}
	password, passwordErr := t.secret("password")
	token, tokenErr := t.secret("token")
	if inline, ok := t.user.Password(); ok {
		password = inline
	} else if t.holdsSecret() {
		token = t.user.Username()
	}
	if password != "" {
		return nats.UserInfo(t.user.Username(), password), nil
	}
	return nats.Token(token), cmp.Or(passwordErr, tokenErr)
}

// secret returns "" if the URL gives it no place.
func (t Target) secret(kind string) (string, error) {
	path, variable := t.Option(kind+"_file"), t.Option(kind+"_env")
	text := os.Getenv(variable)
	if path != "" {
		saved, err := textfile.Read(path)
		if err != nil {
			return "", fmt.Errorf("%s_file: %w", kind, err)
		}
		text = string(saved)
	}
	if text = strings.TrimSpace(text); text == "" && path != "" {
		return "", fmt.Errorf("%s_file: %s is empty", kind, path)
	} else if text == "" && variable != "" {
		return "", fmt.Errorf("%s_env: the environment variable %s is not set", kind, variable)
	}
	return text, nil
}
