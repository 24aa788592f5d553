// Package machine tests and measures real daemons against a real Linux kernel:
// its interfaces, its byte counts, its disk, and its account of memory and CPU.
package machine
