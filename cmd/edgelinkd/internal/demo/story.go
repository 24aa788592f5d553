package demo

import (
	"cmp"
	"fmt"
	"time"
)

func (d *demo) introduce(dashboard string) {
	fmt.Fprintln(d.out, "A simulated boat sails through a real vessel and shore, over lossy links on loopback.")
	if dashboard != "" {
		fmt.Fprintf(d.out, "Dashboard: %s  (add --duration 10m for time to look)\n", dashboard)
	}
	fmt.Fprintf(d.out, "\n%8s  %-9s %6s %10s %9s %8s %10s\n", "time", "link", "sent", "delivered", "repaired", "backlog", "billed")
}

// totals adds up the vessel's links.
func (d *demo) totals() (billed, repairs uint64) {
	for _, cell := range d.vessel.Status.Links {
		link := cell.Load()
		billed, repairs = billed+link.BytesOut+link.BytesIn, repairs+link.Retransmissions
	}
	return billed, repairs
}

func (d *demo) row(at time.Duration) {
	d.mu.Lock()
	defer d.mu.Unlock()
	sending := d.vessel.Status.Sending.Load()
	billed, repairs := d.totals()
	fmt.Fprintf(d.out, "%8s  %-9s %6d %10d %9d %8d %8d B\n", at, cmp.Or(sending.ActiveLink, "none"), d.said, d.delivered, repairs, sending.Backlog, billed)
}

// summarise fails unless everything arrived, once and unchanged.
func (d *demo) summarise() error {
	d.mu.Lock()
	defer d.mu.Unlock()
	billed, repairs := d.totals()
	fmt.Fprintf(d.out, "\nSent %d deltas; delivered %d, and %d repeated or changed.\n", d.said, d.delivered, d.unexpected)
	fmt.Fprintf(d.out, "The links lost %d packets, and %d retransmissions repaired the data.\n", d.radios.lost.Load(), repairs)
	if !d.alarmAshore.IsZero() {
		fmt.Fprintf(d.out, "The bilge alarm was ashore after %s.\n", d.alarmAshore.Sub(d.alarmRaised).Round(time.Millisecond))
	}
	if d.said > 0 {
		fmt.Fprintf(d.out, "Cost: %d B billed for %d B of JSON, %.1f B a delta with headers, handshakes and acknowledgements.\n", billed, d.raw, float64(billed)/float64(d.said))
	}
	for _, cell := range d.vessel.Status.Links {
		link := cell.Load()
		bytes := link.BytesOut + link.BytesIn
		fmt.Fprintf(d.out, "  %-9s %8d B  at $%.2f a MB: $%.5f\n", link.Name, bytes, *link.PricePerMB, float64(bytes)/1e6**link.PricePerMB)
	}
	if d.delivered != d.said || d.unexpected > 0 {
		return fmt.Errorf("the demo failed: %d deltas are missing and %d are wrong", d.said-d.delivered, d.unexpected)
	}
	return nil
}
