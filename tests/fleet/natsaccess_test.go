package fleet

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"
	"github.com/stretchr/testify/require"
)

const secret, wrongSecret = "s3cret-Xq7", "s3cret-wrong"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// saved writes a file, and returns its path as a URL's option.
func saved(t *testing.T, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return url.QueryEscape(path)
}

// requireAccess checks that one URL serves both the list and the output, that
// the others fail for their reasons, and that no secret shows.
func requireAccess(t *testing.T, good string, bad map[string]string) {
	list := newRegistry(t, good)
	key := list.add(0)
	shore := newLiveShore(t, good, good).start(t)
	boat := startLiveBoat(t, 0, key, shore.address())
	boat.count(3)
	eventually(t, func() bool { return shore.output().Deltas == 3 }, "the deltas are published")
	shown := shore.shown()
	for text, reason := range bad {
		refused := newLiveShore(t, text, text).start(t)
		eventually(t, func() bool {
			return refused.output().Problem != "" && strings.Contains(refused.receiving().Fleet.Problem, "cannot connect")
		}, "the refusal shows")
		require.Regexp(t, reason, refused.output().Problem)
		require.False(t, refused.output().Ready)
		shown += refused.shown()
	}
	for _, hidden := range []string{"s3cret", "SUA", string(must(os.ReadFile(key.File)))} {
		require.NotContains(t, shown, hidden)
	}
}

func TestNATSPasswords(t *testing.T) {
	t.Setenv("TEST_NATS_PASSWORD", secret)
	at := startBroker(t, func(o *server.Options) { o.Username, o.Password = "shore", secret }).address()
	requireAccess(t, "nats://shore@"+at+"?password_file="+saved(t, "\uFEFF"+secret+"\r\n"), map[string]string{
		"nats://shore:" + wrongSecret + "@" + at: "Authorization Violation",
		"nats://" + at:                           "Authorization Violation",
	})
	for _, text := range []string{"nats://shore@" + at + "/a?password_env=TEST_NATS_PASSWORD", "nats://shore:" + secret + "@" + at + "/b"} {
		newRegistry(t, text).add(0)
	}
}

func TestNATSTokens(t *testing.T) {
	t.Setenv("TEST_NATS_TOKEN", secret)
	at := startBroker(t, func(o *server.Options) { o.Authorization = secret }).address()
	requireAccess(t, "nats://"+at+"?token_env=TEST_NATS_TOKEN", map[string]string{"nats://" + wrongSecret + "@" + at: "Authorization Violation"})
	for _, text := range []string{"nats://" + at + "/a?token_file=" + saved(t, secret), "nats://" + secret + "@" + at + "/b"} {
		newRegistry(t, text).add(0)
	}
}

func TestNATSCredentialsFiles(t *testing.T) {
	t.Parallel()
	operator, resolver := must(nkeys.CreateOperator()), new(server.MemAccResolver)
	newAccount := func(limits jwt.JetStreamLimits) nkeys.KeyPair {
		account := must(nkeys.CreateAccount())
		claims := jwt.NewAccountClaims(must(account.PublicKey()))
		claims.Limits.JetStreamLimits = limits
		require.NoError(t, resolver.Store(claims.Subject, must(claims.Encode(operator))))
		return account
	}
	credentials := func(account nkeys.KeyPair) string {
		user := must(nkeys.CreateUser())
		return saved(t, string(must(jwt.FormatUserConfig(must(jwt.NewUserClaims(must(user.PublicKey())).Encode(account)), must(user.Seed())))))
	}
	system, account := newAccount(jwt.JetStreamLimits{}), newAccount(jwt.JetStreamLimits{MemoryStorage: -1, DiskStorage: -1, Streams: -1, Consumer: -1})
	nats := startBroker(t, func(o *server.Options) {
		trusted := must(jwt.DecodeOperatorClaims(must(jwt.NewOperatorClaims(must(operator.PublicKey())).Encode(operator))))
		o.TrustedOperators, o.AccountResolver, o.SystemAccount = []*jwt.OperatorClaims{trusted}, resolver, must(system.PublicKey())
	})
	requireAccess(t, nats.url()+"?creds="+credentials(account), map[string]string{
		nats.url() + "?creds=" + credentials(must(nkeys.CreateAccount())): "Authorization Violation",
	})
}

// selfSigned makes a certificate for 127.0.0.1, which is its own authority.
func selfSigned() (certificate, key []byte) {
	private := ed25519.NewKeyFromSeed([]byte(rand.Text() + "------"))
	template := &x509.Certificate{
		NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}, IsCA: true, BasicConstraintsValid: true,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	}
	certificate = pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: must(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private))})
	return certificate, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(private))})
}

func TestNATSOverTLSWithAClientCertificate(t *testing.T) {
	t.Parallel()
	serverCert, serverKey := selfSigned()
	clientCert, clientKey := selfSigned()
	clients := x509.NewCertPool()
	clients.AppendCertsFromPEM(clientCert)
	at := startBroker(t, func(o *server.Options) {
		o.TLSVerify, o.TLSTimeout = true, 10
		o.TLSConfig = &tls.Config{Certificates: []tls.Certificate{must(tls.X509KeyPair(serverCert, serverKey))}, ClientCAs: clients, ClientAuth: tls.RequireAndVerifyClientCert}
	}).address()
	ca, identity := "ca="+saved(t, string(serverCert)), "cert="+saved(t, string(clientCert))+"&key="+saved(t, string(clientKey))
	requireAccess(t, "tls://"+at+"?"+ca+"&"+identity, map[string]string{
		"tls://" + at + "?" + identity:      "x509: ",
		"tls://" + at + "?" + ca:            "certificate required|tls error|reset|broken pipe",
		"tls://" + startBroker(t).address(): "secure connection not available",
	})
}
