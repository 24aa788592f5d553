package main

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"
	"unicode/utf16"

	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/web"
)

// unknown stands for a figure that has not been measured.
const unknown = "?"

// table aligns rows of text, some of which is a peer's.
type table struct{ *tabwriter.Writer }

func (t table) row(cells ...string) {
	for i := range cells {
		cells[i] = printable(cells[i])
	}
	fmt.Fprintln(t, strings.TrimRight(strings.Join(cells, "\t"), "\t"))
}

func writeStatus(out io.Writer, url string, s web.Status, vesselsOf func(shore string) []status.Remote) error {
	t := table{tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)}
	t.row(fmt.Sprintf("edgelinkd %s is %s, up %s. Dashboard: %s", s.Version, s.Health, seconds(s.UptimeSeconds), url))
	for _, v := range s.Vessels {
		t.vessel(v, s.Now)
	}
	for _, shore := range s.Shores {
		t.shore(shore)
		t.remotes(vesselsOf(shore.Name), shore.Vessels, s.Now)
	}
	for _, p := range s.Problems {
		t.row()
		t.row(fmt.Sprintf("%s (%s): %s", strings.ToUpper(string(p.Severity)), p.Connection, p.Summary))
		for _, more := range []string{p.Detail, p.Remedy} {
			if more != "" {
				t.row("  " + more)
			}
		}
	}
	return t.Flush()
}

func (t table) vessel(v web.VesselStatus, now time.Time) {
	s := v.Sending
	t.row()
	t.row(fmt.Sprintf("Vessel connection %q: %s", v.Name, v.Health))
	t.row("  input", endpoint(v.Input))
	t.row("  sending", fmt.Sprintf("as %s, in %s", s.Self, cmp.Or(s.Protocol, "no protocol yet")))
	t.row("  deltas", fmt.Sprintf("%d confirmed, %d not yet, %d dropped", s.Confirmed, s.Unconfirmed, s.Dropped))
	if s.Backlog > 0 {
		t.row("  backlog", fmt.Sprintf("%d deltas; time to drain: %s", s.Backlog, figure(v.DrainSeconds, seconds)))
	}
	t.row("  spool", share(s.Spool.Bytes, s.Spool.MaxBytes))
	t.row()
	t.row("  LINK", "TO", "STATE", "ROLE", "RTT", "LOSS", "HEARD", "TODAY", "THIS MONTH")
	for _, l := range v.Links {
		heard := "never"
		if l.LastHeard != nil {
			heard = ago(*l.LastHeard, now)
		}
		t.row("  "+l.Name, l.Target, string(l.State), l.Role,
			figure(l.RTTMS, func(ms float64) string { return fmt.Sprintf("%.0f ms", ms) }),
			figure(l.Loss, func(ratio float64) string { return fmt.Sprintf("%.1f%%", 100*ratio) }),
			heard, share(l.Day.Bytes, l.Day.Budget), share(l.Month.Bytes, l.Month.Budget))
	}
}

func (t table) shore(s web.ShoreStatus) {
	r := s.Receiving
	t.row()
	t.row(fmt.Sprintf("Shore connection %q: %s", s.Name, s.Health))
	t.row("  listening", strings.Join(r.Listening, ", "))
	t.row("  vessels", fmt.Sprintf("%d online, of %d heard from", s.Online, s.Vessels))
	t.row("  received", fmt.Sprintf("%d deltas in %s", r.Deltas, rounded(int64(r.BytesIn))))
	if last := r.LastRefusal; last != nil {
		t.row("  refused", fmt.Sprintf("%d with a wrong key, %d with a wrong version, %d malformed; the last from %s: %s",
			r.Refused.WrongKey, r.Refused.WrongVersion, r.Refused.Malformed, last.From, last.Reason))
	}
	t.row("  journal", share(r.Journal.Bytes, r.Journal.MaxBytes))
	for _, output := range s.Outputs {
		t.row("  output", endpoint(output))
	}
}

func (t table) remotes(listed []status.Remote, total int, now time.Time) {
	if len(listed) == 0 {
		return
	}
	t.row()
	t.row("  VESSEL", "FROM", "PROTOCOL", "STATE", "HEARD", "DELTAS")
	for _, r := range listed {
		state := "online"
		if !r.Online {
			state = "OFFLINE"
		}
		t.row("  "+r.Name, r.Address, r.Protocol, state, ago(r.LastContact, now), fmt.Sprint(r.Deltas))
	}
	if more := total - len(listed); more > 0 {
		t.row(fmt.Sprintf("  and %d more, heard more recently", more))
	}
}

func ago(then, now time.Time) string { return seconds(max(now.Sub(then), 0).Seconds()) + " ago" }

func endpoint(e status.Endpoint) string {
	state := "ready"
	if !e.Ready {
		state = "NOT READY"
	}
	text := fmt.Sprintf("%s (%s, %d deltas", e.Name, state, e.Deltas)
	if e.Refused > 0 {
		text += fmt.Sprintf(", %d refused", e.Refused)
	}
	if e.Behind > 0 {
		text += fmt.Sprintf(", %d batches behind", e.Behind)
	}
	return text + ")"
}

func figure(value *float64, format func(float64) string) string {
	if value == nil {
		return unknown
	}
	return format(*value)
}

func seconds(s float64) string { return (time.Duration(s) * time.Second).String() }

// share is a size, and its limit if it has one.
func share(bytes, limit int64) string {
	if limit == 0 {
		return rounded(bytes)
	}
	return rounded(bytes) + " of " + rounded(limit)
}

func rounded(bytes int64) string {
	size, units := float64(bytes), []string{"B", "kB", "MB", "GB", "TB"}
	for ; size >= 999.5 && len(units) > 1; units = units[1:] {
		size /= 1000
	}
	return fmt.Sprintf("%.3g %s", size, units[0])
}

func counted(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// printable keeps a peer's text from moving the cursor, changing colours or reversing a line.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}

// printableJSON does the same without changing the meaning. JSON allows such characters only in strings.
func printableJSON(text string) string {
	var safe strings.Builder
	for _, r := range text {
		if r == '\n' || unicode.IsGraphic(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	return safe.String()
}
