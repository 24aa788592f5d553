package bluez

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/godbus/dbus/v5"
)

const (
	gattService    = "org.bluez.GattService1"
	characteristic = "org.bluez.GattCharacteristic1"
	advertisement  = "org.bluez.LEAdvertisement1"

	advertisementPath dbus.ObjectPath = "/edgelinkd/advertisement"
	applicationPath   dbus.ObjectPath = "/edgelinkd/gatt"
	servicePath                       = applicationPath + "/service"
	controlPath                       = servicePath + "/control"
	dataPath                          = servicePath + "/data"
	statusPath                        = servicePath + "/status"

	// maxReads bounds the devices whose last STATUS is kept, should a disconnection go unreported.
	maxReads = 64
)

// service is one registration: the objects that BlueZ calls.
type service struct {
	*Peripheral
	ctx context.Context
	end context.CancelCauseFunc

	mu      sync.Mutex
	owner   string // BlueZ's unique name; nobody else is listened to
	adapter dbus.ObjectPath
	reads   map[dbus.ObjectPath][]byte // the STATUS that each device is reading
}

// stop makes sure that nothing more is reported.
func (s *service) stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.owner = ""
}

func (s *service) export(conn *dbus.Conn) error {
	variant := dbus.MakeVariant
	attribute := func(uuid string, flags ...string) map[string]properties {
		return map[string]properties{characteristic: {"UUID": variant(uuid), "Service": variant(servicePath), "Flags": variant(flags)}}
	}
	gatt := objects{
		servicePath: {gattService: {"UUID": variant(s.UUIDs.Service), "Primary": variant(true)}},
		controlPath: attribute(s.UUIDs.Control, "write", "write-without-response"),
		dataPath:    attribute(s.UUIDs.Data, "notify"),
		statusPath:  attribute(s.UUIDs.Status, "read"),
	}
	advertised := map[string]properties{advertisement: {
		"Type": variant("peripheral"), "ServiceUUIDs": variant([]string{s.UUIDs.Service}),
		"LocalName": variant(s.Name), "Discoverable": variant(true),
	}}

	// These calls only need an answer: intercept has acted on them.
	accept := func() *dbus.Error { return nil }
	acceptWrite := func([]byte, properties) *dbus.Error { return nil }
	type methods = map[string]any
	errs := []error{
		conn.ExportMethodTable(methods{"GetManagedObjects": func() (objects, *dbus.Error) { return gatt, nil }}, applicationPath, objectManager),
		conn.ExportMethodTable(methods{"WriteValue": acceptWrite}, controlPath, characteristic),
		conn.ExportMethodTable(methods{"StartNotify": accept, "StopNotify": accept}, dataPath, characteristic),
		conn.ExportMethodTable(methods{"ReadValue": s.readStatus}, statusPath, characteristic),
		conn.ExportMethodTable(methods{"Release": accept}, advertisementPath, advertisement),
		exportProperties(conn, advertisementPath, advertised),
	}
	for path, interfaces := range gatt {
		errs = append(errs, exportProperties(conn, path, interfaces))
	}
	return errors.Join(errs...)
}

func exportProperties(conn *dbus.Conn, path dbus.ObjectPath, interfaces map[string]properties) error {
	return conn.ExportMethodTable(map[string]any{
		"GetAll": func(name string) (properties, *dbus.Error) { return interfaces[name], nil },
		"Get": func(name, property string) (dbus.Variant, *dbus.Error) {
			if value, found := interfaces[name][property]; found {
				return value, nil
			}
			return dbus.Variant{}, dbus.NewError("org.freedesktop.DBus.Error.UnknownProperty", nil)
		},
	}, path, propertiesOwner)
}

// intercept sees every message on the connection's one reading goroutine. Exported
// methods each get a goroutine of their own, which would shuffle a phone's commands.
func (s *service) intercept(m *dbus.Message) {
	sender, _ := m.Headers[dbus.FieldSender].Value().(string)
	path, _ := m.Headers[dbus.FieldPath].Value().(dbus.ObjectPath)
	member, _ := m.Headers[dbus.FieldMember].Value().(string)
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.owner == "":
	case sender == busName && member == "NameOwnerChanged" && argument[string](m, 1) == s.owner:
		s.end(errors.New("BlueZ stopped"))
	case sender != s.owner:
	case member == "WriteValue" && path == controlPath:
		options := argument[properties](m, 1)
		s.Wrote(string(option[dbus.ObjectPath](options, "device")), int(option[uint16](options, "mtu")), argument[[]byte](m, 0))
	case (member == "StartNotify" || member == "StopNotify") && path == dataPath:
		s.Listening(member == "StartNotify")
	case member == "Release" && path == advertisementPath:
		s.end(errors.New("BlueZ withdrew the advertisement"))
	case member == "InterfacesRemoved":
		s.removed(argument[dbus.ObjectPath](m, 0), argument[[]string](m, 1))
	case member == "PropertiesChanged" && path == s.adapter && isFalse(argument[properties](m, 1)["Powered"]):
		s.end(errors.New("the Bluetooth adapter was turned off"))
	case member == "PropertiesChanged" && argument[string](m, 0) == deviceInterface && isFalse(argument[properties](m, 1)["Connected"]):
		s.disconnected(path)
	}
}

func (s *service) removed(path dbus.ObjectPath, interfaces []string) {
	if path == s.adapter && slices.Contains(interfaces, gattManager) {
		s.end(errors.New("the Bluetooth adapter was removed"))
	} else if slices.Contains(interfaces, deviceInterface) {
		s.disconnected(path)
	}
}

func (s *service) disconnected(device dbus.ObjectPath) {
	delete(s.reads, device)
	s.Disconnected(string(device))
}

// readStatus serves a long read from the value that it began with.
func (s *service) readStatus(sender dbus.Sender, options properties) ([]byte, *dbus.Error) {
	device, offset := option[dbus.ObjectPath](options, "device"), int(option[uint16](options, "offset"))
	var fresh []byte
	if offset == 0 {
		fresh = s.Status(s.ctx)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case string(sender) != s.owner:
		return nil, dbus.NewError("org.bluez.Error.NotPermitted", nil)
	case offset == 0 && fresh == nil:
		return nil, dbus.NewError("org.bluez.Error.Failed", nil)
	case offset == 0:
		if len(s.reads) >= maxReads {
			clear(s.reads)
		}
		s.reads[device] = fresh
	case offset > len(s.reads[device]):
		return nil, dbus.NewError("org.bluez.Error.InvalidOffset", nil)
	}
	return s.reads[device][offset:], nil
}

// argument returns the zero value if a message has no such argument of that type.
func argument[T any](m *dbus.Message, i int) (value T) {
	if i < len(m.Body) {
		value, _ = m.Body[i].(T)
	}
	return value
}

func option[T any](options properties, name string) T {
	value, _ := options[name].Value().(T)
	return value
}
