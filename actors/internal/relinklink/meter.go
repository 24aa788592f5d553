package relinklink

import (
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/edgelinkd/edgelinkd/actors/internal/pipe"
)

const (
	tcpHeader       = 20
	timestampOption = 12
	// synOptions is the options that open a connection, timestamps included.
	synOptions = 20
	// typicalSegment is the payload of a segment on an Ethernet path, for estimates.
	typicalSegment = 1448
)

func headerSize(remote netip.Addr) int64 {
	if remote.Is4() {
		return 20 + tcpHeader
	}
	return 40 + tcpHeader
}

// traffic is a connection's totals, each way.
type traffic struct{ bytesOut, bytesIn, segmentsOut, segmentsIn int64 }

// kernelCount is what only the kernel knows of a connection. Its segment counts wrap.
type kernelCount struct {
	segmentsOut, segmentsIn uint32
	retransmitted           int64 // bytes
	timestamps              bool
}

// meter counts the bytes beneath TLS, and turns them into what a carrier bills.
type meter struct {
	net.Conn
	header int64
	// kernel asks for exact counts, and fails where there are none.
	kernel func() (kernelCount, bool)

	written, read, writtenSegments, readSegments atomic.Int64

	// Only the actor uses the rest.
	reported      traffic
	retransmitted int64
	exact         bool
}

func newMeter(socket *net.TCPConn, remote netip.Addr) *meter {
	return &meter{Conn: socket, header: headerSize(remote), kernel: func() (kernelCount, bool) { return askKernel(socket) }}
}

func (m *meter) Read(b []byte) (int, error) {
	n, err := m.Conn.Read(b)
	m.read.Add(int64(n))
	m.readSegments.Add(segments(n))
	return n, err
}

func (m *meter) Write(b []byte) (int, error) {
	n, err := m.Conn.Write(b)
	m.written.Add(int64(n))
	m.writtenSegments.Add(segments(n))
	return n, err
}

func segments(bytes int) int64 { return int64(bytes+typicalSegment-1) / typicalSegment }

// bill returns what has crossed since the last bill. The last one includes the segment that closes.
func (m *meter) bill(link int, last bool) pipe.Billed {
	before := m.reported
	total := traffic{bytesOut: m.written.Load(), bytesIn: m.read.Load(), segmentsOut: before.segmentsOut, segmentsIn: before.segmentsIn}
	header := m.header + timestampOption
	if count, ok := m.kernel(); ok {
		m.exact, m.retransmitted = true, count.retransmitted
		total.segmentsOut += int64(count.segmentsOut - uint32(before.segmentsOut))
		total.segmentsIn += int64(count.segmentsIn - uint32(before.segmentsIn))
		if !count.timestamps {
			header = m.header
		}
	} else if !m.exact {
		// Assume that every segment draws an acknowledgement, after the three that open.
		data := m.writtenSegments.Load() + m.readSegments.Load()
		total.segmentsOut, total.segmentsIn = data+2, data+1
	}
	if last {
		total.segmentsOut++
	}
	total.bytesOut += m.retransmitted + synOptions - timestampOption
	total.bytesIn += synOptions - timestampOption
	m.reported = total

	out, in := total.segmentsOut-before.segmentsOut, total.segmentsIn-before.segmentsIn
	return pipe.Billed{
		Link: link, PacketsOut: int(out), PacketsIn: int(in),
		Out: int(total.bytesOut - before.bytesOut + out*header),
		In:  int(total.bytesIn - before.bytesIn + in*header),
	}
}
