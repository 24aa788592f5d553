package relinklink

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
	"github.com/edgelinkd/edgelinkd/internal/testenv/live"
	"github.com/edgelinkd/edgelinkd/messages"
)

func connected(b *testing.B, scheme string, size int) (*testShore, *testVessel) {
	address := scheme + "://" + live.FreeAddress(b)
	shore := startShore(b, address, b.TempDir())
	if scheme == secureScheme {
		address += "?pin=" + shore.pin()
	}
	vessel := startVessel(b, address)
	vessel.with(func() { vessel.size = size })
	vessel.isAnswered()
	return shore, vessel
}

// loopbackBytes is what the loopback interface has carried from IP up. It is
// all the benchmark's own only in a network namespace of its own.
func loopbackBytes() (int, bool) {
	table, _ := os.ReadFile("/proc/self/net/dev")
	_, row, _ := strings.Cut(string(table), " lo:")
	var bytes, packets int
	_, err := fmt.Sscan(row, &bytes, &packets)
	return bytes, err == nil
}

// BenchmarkOverhead reports the bytes, both ways, beyond the datagrams themselves: as billed,
// and as the interface counted them. One datagram in ten draws an answer of 32 bytes.
func BenchmarkOverhead(b *testing.B) {
	for _, scheme := range []string{"relink", secureScheme} {
		for name, size := range map[string]int{"live": 203, "backlog": pipe.MaxDatagram} {
			b.Run(scheme+"/"+name, func(b *testing.B) {
				shore, vessel := connected(b, scheme, size)
				billed := func() (total int) {
					vessel.with(func() { total = vessel.billed.Out + vessel.billed.In })
					return total
				}
				opening := billed()
				before, counted := loopbackBytes()
				for sent := 0; sent < b.N; {
					burst := b.N
					if name == "live" {
						burst = 1
						time.Sleep(250 * time.Millisecond) // longer than TCP delays an acknowledgement
					}
					vessel.send(messages.Live, burst)
					sent += burst
					shore.receives(messages.Live, 1, sent)
				}
				vessel.isAnswered()
				payload := b.N*size + (b.N/10+2)*32
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(opening-2*32), "B/connect")
				b.ReportMetric(float64(billed()-opening-payload)/float64(b.N), "billed-B/datagram")
				if after, _ := loopbackBytes(); counted {
					b.ReportMetric(float64(after-before-payload)/float64(b.N), "counted-B/datagram")
				}
			})
		}
	}
}

// BenchmarkAlarmBehindBacklog reports how much backlog arrived while an alarm was under way,
// and the rate of both. It means most on a shaped interface.
func BenchmarkAlarmBehindBacklog(b *testing.B) {
	shore, vessel := connected(b, "relink", pipe.MaxDatagram)
	arrived := func() (count int) {
		shore.with(func() { count = len(shore.lanes) })
		return count
	}
	began, ahead := time.Now(), []int{}
	vessel.send(messages.Backlog, 1<<30)
	for alarm := 1; alarm <= b.N; alarm++ {
		time.Sleep(500 * time.Millisecond)
		before := arrived()
		vessel.send(messages.Alarm, 1)
		shore.receives(messages.Alarm, 1, alarm)
		ahead = append(ahead, (arrived()-before-1)*pipe.MaxDatagram)
	}
	b.ReportMetric(0, "ns/op")
	slices.Sort(ahead)
	b.ReportMetric(float64(ahead[b.N/2]), "median-B-ahead")
	b.ReportMetric(float64(ahead[b.N-1]), "most-B-ahead")
	b.ReportMetric(float64(arrived()*pipe.MaxDatagram)*8/1000/time.Since(began).Seconds(), "kbit/s")
}
