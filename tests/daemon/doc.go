// Package daemon tests the command line as its users meet it: real processes, signals and loopback sockets.
package daemon
