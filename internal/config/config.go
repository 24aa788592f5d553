// Package config describes what a daemon runs. A configuration file and the
// command line's flags both end up as a Config.
package config

import (
	"cmp"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/thin"
)

// Config is one daemon.
type Config struct {
	StateDir string   `yaml:"state_dir" config:"path"`
	HTTP     HTTP     `yaml:"http"`
	Vessels  []Vessel `yaml:"vessels"`
	Shores   []Shore  `yaml:"shores"`
}

// HTTP is the API and the dashboard.
type HTTP struct {
	// Listen is an address, or "off". If it is empty a default is tried.
	Listen string `yaml:"listen"`
	Token  Secret `yaml:"token"`
	// Hosts are further names by which browsers reach it, such as a proxy's.
	Hosts []string `yaml:"hosts"`
}

// Secret says where a key or token is kept.
type Secret struct {
	File string `yaml:"file" config:"path"`
	Env  string `yaml:"env"`
	// pinned is what PinSecrets read. It is behind a pointer, which no logger follows.
	pinned *string
}

// Key is a shared key.
type Key struct {
	Secret `yaml:",inline"`
	// Stretch matches the plugin's stretchAsciiKey.
	Stretch bool `yaml:"stretch"`
}

// Size is a number of bytes.
type Size int64

// Vessel is a connection that sends to a shore.
type Vessel struct {
	Name  string `yaml:"name"`
	Input string `yaml:"input" config:"path"`
	// Token is for a Signal K input. Without one, access is asked for.
	Token Secret `yaml:"token"`
	Self  string `yaml:"self"`
	Key   Key    `yaml:"key"`
	// Protocol is auto, lean, v3, v2 or v1.
	Protocol string `yaml:"protocol"`
	Plugin   Plugin `yaml:"plugin"`
	// Interval, if 0, is the preset's, or else a second.
	Interval time.Duration `yaml:"interval"`
	Adaptive Adaptive      `yaml:"adaptive"`
	Select   thin.Rules    `yaml:"select"`
	Links    []Link        `yaml:"links"`
	// Redundant lists the lanes that go on every link that may carry them.
	Redundant []string  `yaml:"redundant"`
	Spool     Size      `yaml:"spool"`
	Bluetooth Bluetooth `yaml:"bluetooth"`
}

// Bluetooth is the service for the crew's phones. What is left at zero takes its default.
type Bluetooth struct {
	// Enabled is off by default: the service tells anyone in range where the vessel is.
	Enabled bool `yaml:"enabled"`
	// Adapter is a name such as "hci0". The default is the first that can advertise.
	Adapter string `yaml:"adapter"`
	// Name is what phones list.
	Name  string `yaml:"name"`
	UUIDs UUIDs  `yaml:"uuids"`
	// Bus is a D-Bus address, if BlueZ is not on the system bus.
	Bus        string `yaml:"bus"`
	MaxTargets int    `yaml:"max_targets"`
	// MaxAge is how long a silent target is kept.
	MaxAge time.Duration `yaml:"max_age"`
	// FramesPerSecond paces notifications, since BlueZ does not say how fast a phone takes them.
	FramesPerSecond int `yaml:"frames_per_second"`
}

// UUIDs name the Bluetooth service and its characteristics.
type UUIDs struct {
	Service string `yaml:"service"`
	Control string `yaml:"control"`
	Data    string `yaml:"data"`
	Status  string `yaml:"status"`
}

// Plugin is the options of Edge Link v1, v2 and v3.
type Plugin struct {
	MessagePack          bool `yaml:"msgpack"`
	PathDictionary       bool `yaml:"path_dictionary"`
	AuthenticatedHeaders bool `yaml:"authenticated_headers"`
	EpochBound           bool `yaml:"epoch_bound"`
}

// Adaptive lets the interval follow the link's queueing delay.
type Adaptive struct {
	Enabled bool `yaml:"enabled"`
	// Min, if 0, is the link's own interval.
	Min         time.Duration `yaml:"min"`
	Max         time.Duration `yaml:"max"`
	TargetDelay time.Duration `yaml:"target_delay"`
}

// Link is one way from a vessel to its shore.
type Link struct {
	// Name, if empty, is "primary", "backup", "link3" and so on.
	Name      string   `yaml:"name"`
	To        string   `yaml:"to"`
	Interface string   `yaml:"interface"`
	Source    string   `yaml:"source"`
	Lanes     []string `yaml:"lanes"`
	// Interval, if 0, is its preset's, or else the vessel's.
	Interval time.Duration `yaml:"interval"`
	// Select thins the live data on this link only; the originals stay spooled.
	Select thin.Rules `yaml:"select"`
	// RateLimit is in bytes a second, or 0.
	RateLimit   Size `yaml:"rate_limit"`
	MaxDatagram int  `yaml:"max_datagram"`
	// Keepalive and StandbyProbe are the times between probes of an idle link, in use and not. 0 is never.
	Keepalive    time.Duration `yaml:"keepalive"`
	StandbyProbe time.Duration `yaml:"standby_probe"`
	// BurstEvery, if set, keeps the link silent between bursts.
	BurstEvery time.Duration `yaml:"burst_every"`
	Failover   Failover      `yaml:"failover"`
	Budget     Budget        `yaml:"budget"`
	PricePerMB *float64      `yaml:"price_per_mb"`
}

// Failover says when a link has failed.
type Failover struct {
	// RTT, if 0, is 500 ms or three times the link's shortest, whichever is more.
	RTT           time.Duration `yaml:"rtt"`
	Loss          float64       `yaml:"loss"`
	DownAfter     time.Duration `yaml:"down_after"`
	FailbackDelay time.Duration `yaml:"failback_delay"`
}

// Budget limits a link's billed bytes. A limit of 0 is none.
type Budget struct {
	Daily      Size `yaml:"daily"`
	Monthly    Size `yaml:"monthly"`
	BillingDay int  `yaml:"billing_day"`
	// WhenSpent is what still passes: "alarms" or "nothing".
	WhenSpent string `yaml:"when_spent"`
}

// Shore is a connection that receives from vessels.
type Shore struct {
	Name   string   `yaml:"name"`
	Listen []string `yaml:"listen"`
	Key    Key      `yaml:"key"`
	// Fleet is a list of vessels with keys of their own: a file or a NATS URL. With it, Key is optional.
	Fleet string `yaml:"fleet" config:"path"`
	// Accept lists the protocols that vessels may use.
	Accept []string `yaml:"accept"`
	// RequestFullStatus asks each plugin vessel for all its current values when its session starts.
	RequestFullStatus bool     `yaml:"request_full_status"`
	Outputs           []Output `yaml:"outputs"`
	Journal           Size     `yaml:"journal"`
}

// Output is where a shore writes.
type Output struct {
	To string `yaml:"to" config:"path"`
	// Token and ReplayHistory are for a Signal K server.
	Token         Secret `yaml:"token"`
	ReplayHistory bool   `yaml:"replay_history"`
	// RotateSize and RotateDaily are for a file.
	RotateSize  Size `yaml:"rotate_size"`
	RotateDaily bool `yaml:"rotate_daily"`
}

const defaultStore = 1 << 30

// NewVessel returns a vessel with every default set.
func NewVessel() Vessel {
	return Vessel{
		Name: "vessel", Protocol: "auto", Plugin: Plugin{AuthenticatedHeaders: true}, Spool: defaultStore,
		Adaptive: Adaptive{Max: 5 * time.Second, TargetDelay: 200 * time.Millisecond},
	}
}

// NewLink returns a link with every default set. The failover thresholds are Edge Link's.
func NewLink(to string) Link {
	return Link{
		To: to, Lanes: []string{"alarm", "live", "backlog"}, MaxDatagram: 1400, Keepalive: time.Minute, StandbyProbe: 5 * time.Minute,
		Failover: Failover{Loss: 0.1, DownAfter: 5 * time.Second, FailbackDelay: 30 * time.Second},
		Budget:   Budget{BillingDay: 1, WhenSpent: "alarms"},
	}
}

// NewShore returns a shore with every default set.
func NewShore() Shore {
	return Shore{Name: "shore", Accept: []string{"lean", "v3", "v2", "v1"}, Journal: defaultStore}
}

// IntervalOn is the time between live batches while a link carries them.
func (v Vessel) IntervalOn(link Link) time.Duration {
	if link.Select.Preset != "" {
		return cmp.Or(link.Interval, max(v.Interval, thin.BatchInterval(link.Select.Preset)))
	}
	return cmp.Or(link.Interval, v.Interval, thin.BatchInterval(v.Select.Preset))
}
