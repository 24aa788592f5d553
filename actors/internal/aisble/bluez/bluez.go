// Package bluez offers the AIS Hub GATT service through BlueZ, over D-Bus.
//
// Each registration has a bus connection of its own. Whatever goes wrong, that
// connection is closed, which makes BlueZ drop all that it registered, and a
// new one starts from the beginning.
package bluez

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"time"

	"github.com/godbus/dbus/v5"
)

const (
	minRetry = 100 * time.Millisecond
	maxRetry = 10 * time.Second
	// setupTimeout is D-Bus's usual limit for a reply.
	setupTimeout = 25 * time.Second

	busName   = "org.freedesktop.DBus"
	bluezName = "org.bluez"

	objectManager      = "org.freedesktop.DBus.ObjectManager"
	propertiesOwner    = "org.freedesktop.DBus.Properties"
	adapterInterface   = "org.bluez.Adapter1"
	deviceInterface    = "org.bluez.Device1"
	gattManager        = "org.bluez.GattManager1"
	advertisingManager = "org.bluez.LEAdvertisingManager1"
)

type (
	properties = map[string]dbus.Variant
	objects    = map[dbus.ObjectPath]map[string]properties
)

// UUIDs name the service and its characteristics.
type UUIDs struct {
	Service string
	Control string
	Data    string
	Status  string
}

// Peripheral is the service and its advertisement. Its functions are called from
// other goroutines, in the order of events, and only Status may block.
type Peripheral struct {
	// Bus is a D-Bus address, or empty for the system bus.
	Bus string
	// Adapter is a name such as "hci0", or empty for the first that will do.
	Adapter string
	Name    string
	UUIDs   UUIDs

	// Frames are notified on DATA.
	Frames <-chan []byte

	// Online says that the service is advertised. Offline says why not; all phones are then gone.
	Online  func(adapter string)
	Offline func(cause error)
	// Listening says whether any phone has notifications on.
	Listening func(bool)
	// Wrote passes a write to CONTROL. The MTU is 0 if unknown.
	Wrote        func(device string, mtu int, value []byte)
	Disconnected func(device string)
	// Status returns the value of STATUS, or nil if the context ends first.
	Status func(context.Context) []byte
}

// Run keeps the service registered until the context ends.
func (p *Peripheral) Run(ctx context.Context) {
	for delay := minRetry; ; delay = min(2*delay, maxRetry) {
		began := time.Now()
		cause := p.serve(ctx)
		if ctx.Err() != nil {
			return
		}
		p.Offline(cause)
		if time.Since(began) > maxRetry {
			delay = minRetry
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(delay):
		}
		for len(p.Frames) > 0 {
			<-p.Frames // Their phones are gone.
		}
	}
}

// serve lasts as long as one registration, and returns what ended it.
func (p *Peripheral) serve(ctx context.Context) error {
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	s := &service{Peripheral: p, ctx: ctx, end: end, reads: map[dbus.ObjectPath][]byte{}}
	defer s.stop()

	timeout := time.AfterFunc(setupTimeout, func() { end(errors.New("D-Bus or BlueZ does not answer")) })
	conn, err := s.register()
	timeout.Stop()
	if err != nil {
		end(err)
		return context.Cause(ctx)
	}
	for {
		select {
		case <-conn.Context().Done():
			end(errors.New("the connection to D-Bus was lost"))
			return context.Cause(ctx)
		case frame := <-p.Frames:
			changed := properties{"Value": dbus.MakeVariant(frame)}
			if err := conn.Emit(dataPath, propertiesOwner+".PropertiesChanged", characteristic, changed, []string{}); err != nil {
				end(fmt.Errorf("cannot notify: %w", err))
			}
		}
	}
}

// register returns a connection that closes when the service's context ends.
func (s *service) register() (conn *dbus.Conn, err error) {
	options := []dbus.ConnOption{dbus.WithContext(s.ctx), dbus.WithIncomingInterceptor(s.intercept)}
	if s.Bus == "" {
		conn, err = dbus.ConnectSystemBus(options...)
	} else {
		conn, err = dbus.Connect(s.Bus, options...)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot reach D-Bus: %w", err)
	}
	if err := errors.Join(s.export(conn), s.watch(conn)); err != nil {
		return nil, fmt.Errorf("cannot set up on D-Bus: %w", err)
	}

	var owner string
	if err := conn.BusObject().CallWithContext(s.ctx, busName+".GetNameOwner", 0, bluezName).Store(&owner); err != nil {
		return nil, fmt.Errorf("BlueZ is not running; start bluetooth.service: %w", err)
	}
	var all objects
	if err := conn.Object(owner, "/").CallWithContext(s.ctx, objectManager+".GetManagedObjects", 0).Store(&all); err != nil {
		return nil, fmt.Errorf("cannot list Bluetooth adapters; is this user in the bluetooth group? %w", err)
	}
	adapter, err := chooseAdapter(all, s.Adapter)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	s.owner, s.adapter = owner, adapter
	s.mu.Unlock()

	managers := conn.Object(owner, adapter)
	if err := managers.CallWithContext(s.ctx, gattManager+".RegisterApplication", 0, applicationPath, properties{}).Err; err != nil {
		return nil, fmt.Errorf("BlueZ refused the service: %w", err)
	}
	if err := managers.CallWithContext(s.ctx, advertisingManager+".RegisterAdvertisement", 0, advertisementPath, properties{}).Err; err != nil {
		return nil, fmt.Errorf("BlueZ refused the advertisement: %w", err)
	}
	s.Online(path.Base(string(adapter)))
	return conn, nil
}

// watch asks for the signals that intercept acts on.
func (s *service) watch(conn *dbus.Conn) error {
	match := func(sender, member string, more ...dbus.MatchOption) error {
		return conn.AddMatchSignalContext(s.ctx, append(more, dbus.WithMatchSender(sender), dbus.WithMatchMember(member))...)
	}
	return errors.Join(
		match(busName, "NameOwnerChanged", dbus.WithMatchArg(0, bluezName)),
		match(bluezName, "InterfacesRemoved"),
		match(bluezName, "PropertiesChanged", dbus.WithMatchArg(0, adapterInterface)),
		match(bluezName, "PropertiesChanged", dbus.WithMatchArg(0, deviceInterface)),
	)
}

func chooseAdapter(all objects, wanted string) (dbus.ObjectPath, error) {
	problem := errors.New("there is no Bluetooth adapter")
	if wanted != "" {
		problem = fmt.Errorf("there is no Bluetooth adapter named %s", wanted)
	}
	for _, adapter := range slices.Sorted(maps.Keys(all)) {
		name := path.Base(string(adapter))
		state, isAdapter := all[adapter][adapterInterface]
		_, serves := all[adapter][gattManager]
		_, advertises := all[adapter][advertisingManager]
		switch {
		case !isAdapter || wanted != "" && wanted != name:
		case isFalse(state["Powered"]):
			problem = fmt.Errorf("adapter %s is off; try rfkill unblock bluetooth and bluetoothctl power on", name)
		case !serves || !advertises:
			problem = fmt.Errorf("adapter %s cannot be a Bluetooth LE peripheral", name)
		default:
			return adapter, nil
		}
	}
	return "", problem
}

func isFalse(v dbus.Variant) bool {
	value, isBool := v.Value().(bool)
	return isBool && !value
}
