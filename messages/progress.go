package messages

// Progress is what an extension's input or output tells its own address, for
// status, health and metrics to show. It is taken out of the mailbox on the way.
// Until its first, a running actor counts as working.
type Progress struct {
	// Deltas is how many it has read or written since the last Progress.
	Deltas int
	// Problem says why data cannot flow and what to do about it, or is empty if it can.
	// It is shown to users, so it must hold no secret.
	Problem string
}
