package telemetry

import (
	"fmt"
	"net/url"
	"os"
	"strings"
)

// setting reads an exporter's variable: the signal's own, or else the one for all signals.
func setting(signal, suffix string) (name, value string) {
	for _, name = range []string{"OTEL_EXPORTER_OTLP_" + signal + "_" + suffix, "OTEL_EXPORTER_OTLP_" + suffix} {
		if value = strings.TrimSpace(os.Getenv(name)); value != "" {
			break
		}
	}
	return name, value
}

// exported reports whether TRACES or METRICS are to be sent by OTLP. OpenTelemetry's
// default is to send them; ours is not to, until an endpoint or exporter is named.
func exported(signal string) (bool, error) {
	if strings.EqualFold(strings.TrimSpace(os.Getenv("OTEL_SDK_DISABLED")), "true") {
		return false, nil
	}
	endpointName, endpoint := setting(signal, "ENDPOINT")
	wanted := endpoint != ""
	if name := "OTEL_" + signal + "_EXPORTER"; os.Getenv(name) != "" {
		wanted = false
		for exporter := range strings.SplitSeq(strings.ToLower(os.Getenv(name)), ",") {
			switch exporter = strings.TrimSpace(exporter); {
			case exporter == "otlp":
				wanted = true
			case exporter == "none", exporter == "prometheus" && signal == "METRICS": // /metrics is always there.
			default:
				return false, fmt.Errorf("%s: there is no exporter %q; use otlp or none", name, exporter)
			}
		}
	}
	if !wanted {
		return false, nil
	}
	if name, protocol := setting(signal, "PROTOCOL"); protocol != "" && protocol != "http/protobuf" {
		return false, fmt.Errorf("%s: %q is not supported; use http/protobuf, which collectors take on port 4318", name, protocol)
	}
	// The value is not quoted, since a URL may hold a credential.
	if u, err := url.Parse(endpoint); endpoint != "" && (err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https") {
		return false, fmt.Errorf("%s must be an http:// or https:// URL, such as http://localhost:4318", endpointName)
	}
	return true, nil
}
