package aisble

import (
	"bufio"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/godbus/dbus/v5"
	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/wire/aishub"
)

const (
	// patience only ends a test that has already failed.
	patience = time.Minute

	adapterPath    dbus.ObjectPath = "/org/bluez/hci0"
	devicePath                     = adapterPath + "/dev_02_00_00_00_00_01"
	characteristic                 = "org.bluez.GattCharacteristic1"
)

type (
	properties = map[string]dbus.Variant
	objects    = map[dbus.ObjectPath]map[string]properties
)

// newBusAddress names a private bus that does not run yet.
func newBusAddress(t *testing.T) string {
	testenv.Program(t, "dbus-daemon")
	dir, err := os.MkdirTemp("", "bus") // t.TempDir is too long for a socket
	require.NoError(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return "unix:path=" + filepath.Join(dir, "socket")
}

func startBus(t *testing.T, address string) (stop func()) {
	config := filepath.Join(t.TempDir(), "bus.conf")
	require.NoError(t, os.WriteFile(config, []byte(`<busconfig><listen>`+address+`</listen><auth>EXTERNAL</auth>
		<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>`), 0o600))
	daemon := exec.Command(testenv.Program(t, "dbus-daemon"), "--nofork", "--print-address", "--config-file="+config)
	out, err := daemon.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, daemon.Start())
	stop = sync.OnceFunc(func() {
		_ = daemon.Process.Kill()
		_ = daemon.Wait()
		os.Remove(strings.TrimPrefix(address, "unix:path="))
	})
	t.Cleanup(stop)
	_, err = bufio.NewReader(out).ReadString('\n')
	require.NoError(t, err)
	return stop
}

// standIn plays BlueZ. Like BlueZ, it reads the objects back before it accepts a registration.
type standIn struct {
	t          *testing.T
	conn       *dbus.Conn
	registered chan registration
	signals    chan *dbus.Signal

	mu      sync.Mutex
	powered bool
	gatt    objects
}

type registration struct {
	owner      string
	gatt       objects
	advertised properties
}

func startBlueZ(t *testing.T, address string) *standIn {
	conn, err := dbus.Connect(address, dbus.WithSignalHandler(dbus.NewSequentialSignalHandler()))
	require.NoError(t, err)
	t.Cleanup(func() { conn.Close() })
	b := &standIn{t: t, conn: conn, powered: true, registered: make(chan registration, 8), signals: make(chan *dbus.Signal)}
	conn.Signal(b.signals)
	require.NoError(t, conn.AddMatchSignal(dbus.WithMatchMember("PropertiesChanged"), dbus.WithMatchArg(0, characteristic)))
	require.NoError(t, conn.Export(b, "/", "org.freedesktop.DBus.ObjectManager"))
	require.NoError(t, conn.Export(b, adapterPath, "org.bluez.GattManager1"))
	require.NoError(t, conn.Export(b, adapterPath, "org.bluez.LEAdvertisingManager1"))
	reply, err := conn.RequestName("org.bluez", dbus.NameFlagReplaceExisting|dbus.NameFlagAllowReplacement)
	require.NoError(t, err)
	require.Equal(t, dbus.RequestNameReplyPrimaryOwner, reply)
	return b
}

func (b *standIn) GetManagedObjects() (objects, *dbus.Error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return objects{adapterPath: {
		"org.bluez.Adapter1":     {"Powered": dbus.MakeVariant(b.powered)},
		"org.bluez.GattManager1": {}, "org.bluez.LEAdvertisingManager1": {},
	}}, nil
}

func (b *standIn) RegisterApplication(sender dbus.Sender, path dbus.ObjectPath, _ properties) *dbus.Error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.conn.Object(string(sender), path).Call("org.freedesktop.DBus.ObjectManager.GetManagedObjects", 0).Store(&b.gatt); err != nil {
		return dbus.MakeFailedError(err)
	}
	return nil
}

func (b *standIn) RegisterAdvertisement(sender dbus.Sender, path dbus.ObjectPath, _ properties) *dbus.Error {
	b.mu.Lock()
	defer b.mu.Unlock()
	r := registration{owner: string(sender), gatt: b.gatt}
	if err := b.conn.Object(r.owner, path).Call("org.freedesktop.DBus.Properties.GetAll", 0, "org.bluez.LEAdvertisement1").Store(&r.advertised); err != nil {
		return dbus.MakeFailedError(err)
	}
	b.registered <- r
	return nil
}

func (b *standIn) announce(path dbus.ObjectPath, owner, property string, value bool) {
	changed := properties{property: dbus.MakeVariant(value)}
	require.NoError(b.t, b.conn.Emit(path, "org.freedesktop.DBus.Properties.PropertiesChanged", owner, changed, []string{}))
}

func (b *standIn) power(on bool) {
	b.mu.Lock()
	b.powered = on
	b.mu.Unlock()
	b.announce(adapterPath, "org.bluez.Adapter1", "Powered", on)
}

// phone is a central connected through the stand-in. It finds characteristics by UUID.
type phone struct {
	*standIn
	registration
	mtu                   int
	control, data, status dbus.BusObject
	assembler             aishub.Assembler
}

// connect waits for the next registration, and turns notifications on.
func (b *standIn) connect(config Config, mtu int) *phone {
	p := &phone{standIn: b, mtu: mtu}
	select {
	case p.registration = <-b.registered:
	case <-time.After(patience):
		b.t.Fatal("nothing was registered")
	}
	find := func(uuid, flag string) dbus.BusObject {
		for path, interfaces := range p.registration.gatt {
			if c := interfaces[characteristic]; c["UUID"].Value() == uuid {
				require.Contains(b.t, c["Flags"].Value(), flag)
				service := p.registration.gatt[c["Service"].Value().(dbus.ObjectPath)]["org.bluez.GattService1"]
				require.Equal(b.t, []string{service["UUID"].Value().(string)}, p.advertised["ServiceUUIDs"].Value())
				return b.conn.Object(p.owner, path)
			}
		}
		b.t.Fatal("no characteristic ", uuid)
		return nil
	}
	uuids := config.withDefaults().UUIDs
	p.control, p.data, p.status = find(uuids.Control, "write-without-response"), find(uuids.Data, "notify"), find(uuids.Status, "read")
	require.NoError(b.t, p.data.Call(characteristic+".StartNotify", 0).Err)
	return p
}

func (p *phone) options() properties {
	return properties{"device": dbus.MakeVariant(devicePath), "mtu": dbus.MakeVariant(uint16(p.mtu))}
}

// write does not wait for an answer, as in a write without response.
func (p *phone) write(command string) {
	require.NoError(p.t, p.control.Call(characteristic+".WriteValue", dbus.FlagNoReplyExpected, []byte(command), p.options()).Err)
}

// readStatus makes a long read, a piece for each MTU, and calls between after each.
func (p *phone) readStatus(between func()) (status map[string]any) {
	var whole []byte
	for options := p.options(); ; options["offset"] = dbus.MakeVariant(uint16(len(whole))) {
		var rest []byte
		require.NoError(p.t, p.status.Call(characteristic+".ReadValue", 0, options).Store(&rest))
		if whole = append(whole, rest[:min(len(rest), p.mtu-1)]...); len(rest) < p.mtu-1 {
			require.NoError(p.t, json.Unmarshal(whole, &status))
			return status
		}
		between()
	}
}

// receive decodes the next message into body. Like BlueZ, it cuts off what the MTU does not hold.
func (p *phone) receive(body any) aishub.Type {
	ctx, cancel := context.WithTimeout(p.t.Context(), patience)
	defer cancel()
	for {
		select {
		case <-ctx.Done():
			p.t.Fatal("no message came")
		case signal := <-p.signals:
			if signal.Sender != p.owner || signal.Path != p.data.Path() {
				continue
			}
			frame := signal.Body[1].(properties)["Value"].Value().([]byte)
			m, err := p.assembler.Add(frame[:min(len(frame), p.mtu-3)])
			require.NoError(p.t, err)
			if m != nil {
				require.NoError(p.t, json.Unmarshal(m.Payload, body))
				return m.Type
			}
		}
	}
}

// ask writes a command whose reply must be the next message.
func (p *phone) ask(command string, want aishub.Type) (reply map[string]any) {
	p.write(command)
	require.Equal(p.t, want, p.receive(&reply), "%v", reply)
	return reply
}
