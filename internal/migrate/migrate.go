// Package migrate converts the saved configuration of the signalk-edge-link plugin.
package migrate

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/textfile"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

const defaultPort = 4446

// Result is a configuration file and what goes with it.
type Result struct {
	YAML []byte
	// Secrets belong in files of these names, beside the configuration.
	Secrets []Secret
	// Notes lists each setting that was left out or changed.
	Notes []string
}

// Secret is a key or token.
type Secret struct{ Name, Text string }

// Import reads the plugin's file, and its clients' files from the folder beside it.
// server is the URL of the Signal K server that the plugin ran in.
func Import(path, server string) (Result, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return Result{}, err
	}
	dir := filepath.Join(filepath.Dir(path), "signalk-edge-link")
	result, err := convert(text, server, func(name string) ([]byte, error) { return textfile.Read(filepath.Join(dir, name)) })
	if err != nil {
		return Result{}, errors.New(config.Conceal(fmt.Sprintf("%s: %v", path, err), []string{string(text)}))
	}
	return result, nil
}

// converter gathers the result, and every fault.
type converter struct {
	Result
	settings   config.Config
	server     string
	readClient func(name string) ([]byte, error)
	errs       []error
	names      []string
}

func convert(text []byte, server string, readClient func(name string) ([]byte, error)) (Result, error) {
	c := &converter{server: server, readClient: readClient}
	saved := c.parse("", text)
	if len(c.errs) > 0 {
		return Result{}, c.errs[0]
	}
	if saved.has("configuration") {
		if !saved.flag("enabled", true) {
			saved.note("enabled", "the plugin was disabled; its connections were converted all the same")
		}
		saved = saved.object("configuration")
		saved.path = ""
	}
	if version := saved.number("schemaVersion", 1); version != 1 {
		saved.fail("schemaVersion", "is %v, and only 1 is known", version)
	}
	if token := saved.text("managementApiToken", ""); token != "" {
		c.settings.HTTP.Token = c.keep("dashboard.token", token)
	}
	saved.drop("the API needs a token whenever one is set, and on any address but loopback", "requireManagementApiToken")
	connections := saved.objects("connections")
	for _, each := range connections {
		c.connection(each, "connection")
	}
	if len(connections) == 0 && saved.has("secretKey") {
		c.connection(saved, "default")
	} else if len(connections) == 0 {
		return Result{}, errors.New("it has no connections; the plugin's file is plugin-config-data/signalk-edge-link.json")
	}
	saved.dropRest()
	if err := cmp.Or(errors.Join(c.errs...), c.settings.Validate()); err != nil {
		return Result{}, err
	}
	body, err := config.Marshal(c.settings)
	c.YAML = append([]byte("# Converted from the configuration of signalk-edge-link. Paths are relative to this file.\n"), body...)
	return c.Result, err
}

func (c *converter) keep(name, text string) config.Secret {
	c.Secrets = append(c.Secrets, Secret{Name: name, Text: text})
	return config.Secret{File: name}
}

// id is the plugin's own id for a connection, which names its folder.
func (c *converter) id(name string) string {
	base := cmp.Or(strings.Trim(regexp.MustCompile(`[^a-z0-9]+`).ReplaceAllString(strings.ToLower(name), "-"), "-"), "connection")
	id := base
	for n := 1; slices.Contains(c.names, id); n++ {
		id = base + "-" + strconv.Itoa(n)
	}
	c.names = append(c.names, id)
	return id
}

func (c *converter) connection(o object, unnamed string) {
	id := c.id(o.text("name", unnamed))
	o.path = id
	o.take("connectionId")
	text := o.text("secretKey", "")
	if _, err := edgelink.ParseKey(text, false); err != nil {
		o.fail("secretKey", "%v", err)
	}
	key := config.Key{Secret: c.keep(id+".key", text), Stretch: o.flag("stretchAsciiKey", false)}
	switch o.scalar("serverType", "client") {
	case "server", "true":
		c.settings.Shores = append(c.settings.Shores, c.shore(o, id, key))
	case "client", "false":
		c.settings.Vessels = append(c.settings.Vessels, c.vessel(o, id, key, unnamed == "default"))
	default:
		o.fail("serverType", "is neither server nor client")
	}
	o.dropRest()
}

// protocol is "" if the plugin's setting is unusable.
func protocol(o object) string {
	names := map[string]string{"1": "v1", "basic": "v1", "2": "v2", "3": "v3", "advanced": "v3"}
	name := names[o.scalar("protocolVersion", "1")]
	if name == "" {
		o.fail("protocolVersion", "is not 1, 2, 3, basic or advanced")
	}
	return name
}

func address(o object, host, portKey string, port int) string {
	number := o.number(portKey, float64(port))
	if number < 1 || number > 65535 || number != float64(int(number)) {
		o.fail(portKey, "is not a port from 1 to 65535")
	}
	return net.JoinHostPort(host, strconv.Itoa(int(number)))
}

func (c *converter) shore(o object, id string, key config.Key) config.Shore {
	s := config.NewShore()
	s.Name, s.Key, s.Outputs = id, key, []config.Output{{To: c.server}}
	s.Listen = []string{address(o, "", "udpPort", defaultPort)}
	// To accept an older version than the plugin did would weaken the link.
	s.Accept = []string{"lean", protocol(o)}
	// A shore knows these from each packet.
	o.take("useMsgpack", "usePathDictionary", "authenticatedHeaders")
	o.drop("a shore verifies epochs where a vessel sends them, but does not insist on them", "epochBoundAuth")
	s.RequestFullStatus = o.flag("requestFullStatusOnRestart", false) && s.Accept[1] != "v1"
	o.drop(timedByRTT, "reliability")
	// The plugin's form saves a client's defaults with a server too.
	o.take("udpAddress", "helloMessageSender", "heartbeatInterval", "testAddress", "testPort", "pingIntervalTime", "congestionControl", "bonding", "alertThresholds")
	return s
}

// clientFile reads one of a client's own files, which release 2.0 kept two folders higher.
func (c *converter) clientFile(id, name string, older bool) (file object, found bool) {
	path := filepath.Join("instances", id, name)
	text, err := c.readClient(path)
	if older && errors.Is(err, fs.ErrNotExist) {
		path = name
		text, err = c.readClient(path)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return object{converter: c}, false
	} else if err != nil {
		c.errs = append(c.errs, err)
		return object{converter: c}, true
	}
	return c.parse(filepath.ToSlash(path), text), true
}
