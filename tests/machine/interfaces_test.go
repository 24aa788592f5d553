//go:build linux

package machine

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/edgelinkd/edgelinkd/internal/simboat"
	"github.com/edgelinkd/edgelinkd/internal/testenv"
	"github.com/edgelinkd/edgelinkd/internal/web"
)

// The shore has one address of each family on its loopback device, reached over two veth pairs.
const (
	topology = `
link add lte netns BOAT type veth peer name lte netns SHORE
link add sat netns BOAT type veth peer name sat netns SHORE
-n SHORE link set lo up
-n SHORE link set lte up
-n SHORE link set sat up
-n SHORE address add 192.0.2.1/32 dev lo
-n SHORE address add 198.51.100.1/24 dev lte
-n SHORE address add 2001:db8::1/64 dev sat nodad
-n BOAT link set lo up
-n BOAT link set sat up
-n BOAT address add 198.51.100.2/24 dev lte
-n BOAT address add 2001:db8::2/64 dev sat nodad`
	lteUp = `
-n BOAT link set lte up
-n BOAT route add 192.0.2.1 via 198.51.100.1 dev lte`
	bondedVessel = `
version: 1
state_dir: vessel
http: {listen: "127.0.0.1:8446"}
vessels:
  - input: "-"
    key: {file: key}
    protocol: lean
    interval: 50ms
    links:
      - {name: lte, to: 192.0.2.1, interface: lte, failover: {failback_delay: 1s}}
      - {name: sat, to: "[2001:db8::1]", interface: sat}
`
)

func TestAnInterfaceGoesDownAndComesBackAndTheKernelAgreesOnTheBytes(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs other processes, in real time")
	}
	ip := testenv.Program(t, "ip")
	boat, shore := fmt.Sprint("edgelinkd-boat-", os.Getpid()), fmt.Sprint("edgelinkd-shore-", os.Getpid())
	for _, namespace := range []string{boat, shore} {
		if output, err := exec.Command(ip, "netns", "add", namespace).CombinedOutput(); err != nil {
			testenv.Missing(t, "cannot make a network namespace: "+string(output))
		}
		t.Cleanup(func() { _ = exec.Command(ip, "netns", "delete", namespace).Run() })
	}
	configure := func(script string) {
		for line := range strings.Lines(strings.TrimSpace(strings.NewReplacer("BOAT", boat, "SHORE", shore).Replace(script))) {
			output, err := exec.Command(ip, strings.Fields(line)...).CombinedOutput()
			require.NoError(t, err, "ip %s: %s", line, output)
		}
	}
	configure(topology + lteUp)

	s := newSite(t)
	s.write("vessel.yaml", bondedVessel)
	ashore := s.start(ip, "netns", "exec", shore, s.binary, "shore", "--listen", ":4446", "--output", "deltas", "--key-file", "key", "--state-dir", "shore", "--http", "off")
	ashore.AwaitLog("listening", 1)
	aboard := s.start(ip, "netns", "exec", boat, s.binary, "run", "--config", "vessel.yaml")

	instruments, said := simboat.New(1, time.Now()), []string{}
	sailUntil := func(logged string) {
		goal := 0
		s.await("data flows after "+logged, func() bool {
			deltas := instruments.Next()
			said = append(said, deltas...)
			aboard.say([]byte(strings.Join(deltas, "\n") + "\n"))
			if goal == 0 && strings.Contains(aboard.Log.String(), logged) {
				goal = len(said) + 600
			}
			return goal > 0 && bytes.Count(s.read("deltas"), []byte("\n")) >= goal
		})
	}
	sailUntil("session started")
	configure("-n BOAT link set lte down")
	sailUntil("from=lte to=sat")
	configure(lteUp)
	sailUntil("from=sat to=lte")
	s.await("all has arrived", func() bool { return bytes.Count(s.read("deltas"), []byte("\n")) >= len(said) })
	require.ElementsMatch(t, said, strings.Fields(string(s.read("deltas"))))

	// The shore's namespace has no other IPv4 traffic. Of its IPv6, neighbour discovery is not ours to count.
	kernel := kernelCounters(t, ashore.Cmd.Process.Pid)
	text, err := exec.Command(ip, "netns", "exec", boat, s.binary, "status", "--json", "--http", "127.0.0.1:8446").Output()
	require.NoError(t, err)
	var status web.Status
	require.NoError(t, json.Unmarshal(text, &status))
	lte, sat := status.Vessels[0].Links[0], status.Vessels[0].Links[1]
	const neighbourBytes = 72
	ipv6 := kernel["Ip6InOctets"] + kernel["Ip6OutOctets"] - kernel["Ip6InMcastOctets"] - kernel["Ip6OutMcastOctets"] -
		neighbourBytes*(kernel["Icmp6InNeighborAdvertisements"]+kernel["Icmp6OutNeighborAdvertisements"])
	t.Logf("IPv4: we count %d B and the kernel %d B; IPv6: %d B and %d B",
		lte.BytesOut+lte.BytesIn, kernel["InOctets"]+kernel["OutOctets"], sat.BytesOut+sat.BytesIn, ipv6)
	require.InEpsilon(t, kernel["InOctets"]+kernel["OutOctets"], lte.BytesOut+lte.BytesIn, 0.02)
	require.InEpsilon(t, ipv6, sat.BytesOut+sat.BytesIn, 0.02)
}

// kernelCounters reads the IP counters of a process's network namespace.
func kernelCounters(t *testing.T, pid int) map[string]int64 {
	counters := map[string]int64{}
	note := func(name, value string) { counters[name], _ = strconv.ParseInt(value, 10, 64) }
	read := func(file string) string {
		text, err := os.ReadFile(fmt.Sprintf("/proc/%d/net/%s", pid, file))
		require.NoError(t, err)
		return string(text)
	}
	_, ipv4, _ := strings.Cut(read("netstat"), "IpExt:")
	names, values, _ := strings.Cut(ipv4, "IpExt:")
	for i, name := range strings.Fields(names) {
		note(name, strings.Fields(values)[i])
	}
	for line := range strings.Lines(read("snmp6")) {
		note(strings.Fields(line)[0], strings.Fields(line)[1])
	}
	return counters
}
