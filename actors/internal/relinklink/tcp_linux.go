package relinklink

import (
	"net"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// optionTimestamps is TCPI_OPT_TIMESTAMPS.
	optionTimestamps = 1
	// queueTime is how much data, in sending time, may wait in the kernel and the network together.
	queueTime = 250 * time.Millisecond
	// minQueue keeps two segments in flight, so that the peer does not delay its acknowledgement.
	minQueue = 2 * minRoom
	// maxRoom is enough to make system calls cheap on a fast path.
	maxRoom = 32 << 10
)

func tcpInfo(socket *net.TCPConn) (info *unix.TCPInfo, queued int, ok bool) {
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, 0, false
	}
	_ = raw.Control(func(fd uintptr) {
		if info, err = unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			queued, err = unix.IoctlGetInt(int(fd), unix.SIOCOUTQ)
			ok = err == nil && info.Segs_out > 0 // Old kernels and emulators leave the counts out.
		}
	})
	return info, queued, ok
}

func askKernel(socket *net.TCPConn) (kernelCount, bool) {
	info, _, ok := tcpInfo(socket)
	if !ok {
		return kernelCount{}, false
	}
	return kernelCount{
		segmentsOut: info.Segs_out, segmentsIn: info.Segs_in,
		retransmitted: int64(info.Bytes_retrans), timestamps: info.Options&optionTimestamps != 0,
	}, true
}

// shortQueue keeps what is written but unacknowledged near what the path holds.
//
// Limiting only unsent bytes (TCP_NOTSENT_LOWAT) would not do: TCP goes on sending until
// a modem's buffer overflows, and on a slow link that buffer holds minutes. The limit is
// the measured rate over two idle round trips and queueTime, so the rate can still grow.
func shortQueue(socket *net.TCPConn) pacer {
	if info, _, ok := tcpInfo(socket); !ok || info.Min_rtt == 0 {
		return smallBuffer(socket)
	}
	return func(closed <-chan struct{}) int {
		for began := time.Now(); ; {
			info, queued, ok := tcpInfo(socket)
			if !ok {
				return minRoom
			}
			span := 2*time.Duration(info.Min_rtt)*time.Microsecond + queueTime
			limit := max(float64(info.Delivery_rate)*span.Seconds(), minQueue)
			// Whatever the rate, a round trip's worth of unsent bytes keeps TCP busy.
			limit = min(limit, 2*float64(info.Snd_cwnd)*float64(info.Snd_mss))
			if free := limit - float64(queued); free > 0 {
				return int(max(min(free, limit/8, maxRoom), minRoom))
			}
			// No event tells of an acknowledgement. Look often at first, and rarely on a stalled path.
			select {
			case <-time.After(min(max(time.Since(began)/4, time.Millisecond), queueTime)):
			case <-closed:
				return minRoom
			}
		}
	}
}
