// Package tests holds the whole-system tests: simulated voyages, real processes and benchmarks.
package tests
