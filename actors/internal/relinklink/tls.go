package relinklink

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/textfile"
)

// selfSignedFile holds the certificate and its key, in the state folder.
const selfSignedFile = "relink-tls.pem"

func fingerprint(der []byte) string {
	sum := sha256.Sum256(der)
	return hex.EncodeToString(sum[:])
}

// clientTLS trusts the pinned certificate, else the CA file, else the system's roots.
func clientTLS(serverName, caFile, pin string) (*tls.Config, error) {
	config := &tls.Config{
		ServerName: serverName,
		// The default's post-quantum key shares would add 2.3 kB to every connection.
		CurvePreferences:            []tls.CurveID{tls.X25519, tls.CurveP256},
		DynamicRecordSizingDisabled: true,
	}
	switch {
	case caFile != "" && pin != "":
		return nil, errors.New("give ca or pin, not both")
	case caFile != "":
		text, err := textfile.Read(caFile)
		if err != nil {
			return nil, fmt.Errorf("ca: %w", err)
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(text) {
			return nil, fmt.Errorf("ca: %q holds no PEM certificate", caFile)
		}
	case pin != "":
		pin = strings.ToLower(strings.ReplaceAll(pin, ":", ""))
		if sum, err := hex.DecodeString(pin); err != nil || len(sum) != sha256.Size {
			return nil, errors.New("pin is not a SHA-256 fingerprint of 64 hexadecimal digits")
		}
		// The pin replaces the checks of chain, name and dates, so it works on a vessel whose
		// clock is wrong. The handshake still proves that the shore has the certificate's key.
		config.InsecureSkipVerify = true
		config.VerifyConnection = func(state tls.ConnectionState) error {
			if got := fingerprint(state.PeerCertificates[0].Raw); got != pin {
				return fmt.Errorf("the shore's certificate has fingerprint %s, not the pinned one", got)
			}
			return nil
		}
	}
	return config, nil
}

// serverTLS reads the files again for each connection, so that a renewal needs no restart.
// While they are unreadable or half replaced, the last good certificate serves.
func serverTLS(o listenerOptions, stateDir string, log *slog.Logger) (*tls.Config, error) {
	certFile, keyFile := o.certFile, o.keyFile
	if certFile == "" {
		certFile = filepath.Join(stateDir, selfSignedFile)
		keyFile = certFile
		if err := ensureSelfSigned(certFile); err != nil {
			return nil, fmt.Errorf("making a TLS certificate: %w", err)
		}
	}
	var current atomic.Pointer[tls.Certificate]
	reload := func() error {
		certificate, err := loadCertificate(certFile, keyFile)
		if err != nil {
			return err
		}
		pin := fingerprint(certificate.Certificate[0])
		if old := current.Swap(certificate); old == nil || fingerprint(old.Certificate[0]) != pin {
			log.Info("Relink TLS certificate", "file", certFile, "pin", pin)
		}
		return nil
	}
	var failing atomic.Bool
	return &tls.Config{
		SessionTicketsDisabled: true, // A vessel would pay for each and use none.
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			err := reload()
			if !failing.Swap(err != nil) && err != nil {
				log.Warn("keeping the previous Relink TLS certificate", "error", err)
			}
			return current.Load(), nil
		},
	}, reload()
}

func loadCertificate(certFile, keyFile string) (*tls.Certificate, error) {
	certText, err := textfile.Read(certFile)
	if err != nil {
		return nil, fmt.Errorf("cert: %w", err)
	}
	keyText, err := textfile.Read(keyFile)
	if err != nil {
		return nil, fmt.Errorf("key: %w", err)
	}
	certificate, err := tls.X509KeyPair(certText, keyText)
	if err != nil {
		return nil, fmt.Errorf("cert %q and key %q: %w", certFile, keyFile, err)
	}
	return &certificate, nil
}

// selfSigning keeps two listeners that start together from each making a certificate.
var selfSigning sync.Mutex

// ensureSelfSigned never replaces a file, even a damaged one: vessels have pinned it.
func ensureSelfSigned(path string) error {
	selfSigning.Lock()
	defer selfSigning.Unlock()
	if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	text, err := selfSigned()
	if err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), selfSignedFile+".*") // readable by its owner only
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = file.Write(text)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

func selfSigned() ([]byte, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template := &x509.Certificate{
		Subject:  pkix.Name{CommonName: defaultEndpoint},
		DNSNames: []string{defaultEndpoint},
		// Valid whatever either clock says; RFC 5280 gives this end date the meaning "never".
		NotBefore:   time.Unix(0, 0),
		NotAfter:    time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		KeyUsage:    x509.KeyUsageDigitalSignature,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, err
	}
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return nil, err
	}
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	return append(text, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: secret})...), nil
}
