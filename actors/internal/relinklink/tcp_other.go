//go:build !linux

package relinklink

import "net"

func askKernel(*net.TCPConn) (kernelCount, bool) { return kernelCount{}, false }

func shortQueue(socket *net.TCPConn) pacer { return smallBuffer(socket) }
