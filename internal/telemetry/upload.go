package telemetry

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	otlp "go.opentelemetry.io/proto/otlp/trace/v1"
	"golang.org/x/net/http/httpguts"
	"google.golang.org/protobuf/proto"

	"github.com/edgelinkd/edgelinkd/internal/textfile"
)

// OTLP's defaults, and the failures that it says may pass.
const (
	defaultEndpoint = "http://localhost:4318"
	defaultTimeout  = 10 * time.Second
)

var passing = []int{http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout}

// uploader sends spans by OTLP over HTTP. It stands in for otlptracehttp, which links all
// of gRPC: megabytes of a vessel's resident memory, whether or not anything is traced.
type uploader struct {
	url      string
	header   http.Header
	compress bool
	timeout  time.Duration
	client   http.Client
}

// newUploader reads the variables of an endpoint that exported has checked. Its errors quote no value, since some are secret.
func newUploader() (*uploader, error) {
	u := &uploader{header: http.Header{}, timeout: defaultTimeout}
	name, endpoint := setting("TRACES", "ENDPOINT")
	if u.url = endpoint; !strings.Contains(name, "TRACES") {
		address, _ := url.Parse(cmp.Or(endpoint, defaultEndpoint))
		u.url = address.JoinPath("v1/traces").String()
	}

	name, headers := setting("TRACES", "HEADERS")
	for pair := range strings.FieldsFuncSeq(headers, func(r rune) bool { return r == ',' }) {
		key, escaped, found := strings.Cut(pair, "=")
		value, err := url.PathUnescape(strings.TrimSpace(escaped))
		if key = strings.TrimSpace(key); !found || err != nil || !httpguts.ValidHeaderFieldName(key) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, fmt.Errorf("%s must be name=value pairs, percent-encoded and parted by commas", name)
		}
		u.header.Set(key, value)
	}
	u.header.Set("Content-Type", "application/x-protobuf")

	switch name, compression := setting("TRACES", "COMPRESSION"); compression {
	case "gzip":
		u.compress = true
		u.header.Set("Content-Encoding", compression)
	case "", "none":
	default:
		return nil, fmt.Errorf("%s must be gzip or none", name)
	}
	if name, timeout := setting("TRACES", "TIMEOUT"); timeout != "" {
		ms, err := strconv.ParseInt(timeout, 10, 32)
		if err != nil || ms <= 0 {
			return nil, fmt.Errorf("%s must be a number of milliseconds above 0", name)
		}
		u.timeout = time.Duration(ms) * time.Millisecond
	}
	security, err := readCertificates()
	u.client.Transport = &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: security, ForceAttemptHTTP2: true}
	return u, err
}

func readCertificates() (*tls.Config, error) {
	security := new(tls.Config)
	if name, file := setting("TRACES", "CERTIFICATE"); file != "" {
		pem, err := textfile.Read(file)
		if security.RootCAs = x509.NewCertPool(); err == nil && !security.RootCAs.AppendCertsFromPEM(pem) {
			err = errors.New("the file holds no PEM certificate")
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	name, certificate := setting("TRACES", "CLIENT_CERTIFICATE")
	keyName, key := setting("TRACES", "CLIENT_KEY")
	if certificate != "" || key != "" {
		certificateText, certificateErr := textfile.Read(certificate)
		keyText, keyErr := textfile.Read(key)
		pair, err := tls.X509KeyPair(certificateText, keyText)
		if err = cmp.Or(certificateErr, keyErr, err); err != nil {
			return nil, fmt.Errorf("%s and %s: %w", name, keyName, err)
		}
		security.Certificates = []tls.Certificate{pair}
	}
	return security, nil
}

// The rest implements otlptrace.Client.

func (u *uploader) Start(context.Context) error { return nil }

func (u *uploader) Stop(context.Context) error {
	u.client.CloseIdleConnections()
	return nil
}

// UploadTraces tries again, until its timeout, while the collector says that it is busy.
func (u *uploader) UploadTraces(ctx context.Context, spans []*otlp.ResourceSpans) error {
	// OTLP keeps TracesData the same on the wire as its export request.
	body, err := proto.Marshal(&otlp.TracesData{ResourceSpans: spans})
	if err != nil {
		return err
	}
	if u.compress {
		var packed bytes.Buffer
		packer := gzip.NewWriter(&packed)
		_, _ = packer.Write(body) // A buffer cannot fail.
		_ = packer.Close()
		body = packed.Bytes()
	}
	ctx, cancel := context.WithTimeout(ctx, u.timeout)
	defer cancel()
	for backoff := time.Second; ; backoff *= 2 {
		code, retryAfter, err := u.post(ctx, body)
		if err != nil || code/100 == 2 {
			return err
		}
		if slices.Contains(passing, code) {
			select {
			case <-time.After(max(backoff, retryAfter)):
				continue
			case <-ctx.Done():
			}
		}
		return fmt.Errorf("the collector answered %d %s", code, http.StatusText(code))
	}
}

func (u *uploader) post(ctx context.Context, body []byte) (code int, retryAfter time.Duration, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, u.url, bytes.NewReader(body))
	if err != nil {
		return 0, 0, err
	}
	request.Header = u.header.Clone()
	response, err := u.client.Do(request)
	if err != nil {
		return 0, 0, errors.Unwrap(err) // The wrapper quotes the URL, which may hold a credential.
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 4<<10) // A reply read to its end leaves the connection usable.
	seconds, _ := strconv.ParseInt(response.Header.Get("Retry-After"), 10, 32)
	return response.StatusCode, time.Duration(seconds) * time.Second, nil
}
