package aisble

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
	"github.com/edgelinkd/edgelinkd/wire/aishub"
	"github.com/edgelinkd/edgelinkd/wire/edgelink"
)

func TestMain(m *testing.M) { live.Main(m) }

const vesselFile = `version: 1
state_dir: state
http: off
vessels:
  - input: "-"
    key: {env: KEY}
    links: [%q]
    select: {contexts: {allow: [self]}}
    bluetooth: {enabled: true, bus: %q, name: Aava}
`

func TestBLEADaemonShowsTargetsThatItDoesNotSendAshore(t *testing.T) {
	t.Parallel()
	bus, file := newBusAddress(t), filepath.Join(t.TempDir(), "vessel.yaml")
	startBus(t, bus)
	bluez := startBlueZ(t, bus)
	require.NoError(t, os.WriteFile(file, fmt.Appendf(nil, vesselFile, live.FreeAddress(t), bus), 0o600))
	cmd := exec.Command(live.Edgelinkd(t), "run", "--config", file)
	cmd.Env = []string{"KEY=" + edgelink.GenerateKey()}
	daemon := live.Start(t, cmd)

	phone := bluez.connect(Config{}, 247)
	require.Equal(t, "Aava", phone.advertised["LocalName"].Value())
	phone.ask(`{"cmd":"hello","proto":1}`, aishub.HelloAck)
	phone.ask(`{"cmd":"subscribe","events":["target.update"]}`, aishub.Status)
	_, err := fmt.Fprintf(daemon.Stdin, "%s\n", bytes.ReplaceAll(fleet(1, 60)[0], []byte("\n"), nil))
	require.NoError(t, err)
	var update event
	require.Equal(t, aishub.Event, phone.receive(&update))
	require.Equal(t, "SJÖBJÖRN 0", update.Data.Name)
	daemon.Terminate()
}
