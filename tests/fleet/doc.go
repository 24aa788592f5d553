// Package fleet tests shores that serve many vessels: in simulation, with real
// NATS servers, and at scale.
package fleet
