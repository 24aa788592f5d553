package estimate

import (
	"errors"
	"fmt"
	"io"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/edgelinkd/edgelinkd/internal/config"
	"github.com/edgelinkd/edgelinkd/internal/status"
	"github.com/edgelinkd/edgelinkd/internal/thin"
)

const (
	daysAMonth = 30
	listed     = 12
)

// Choice is one way of sending.
type Choice struct {
	Name   string
	Vessel config.Vessel
}

// Report prints each choice's cost, and the first one's costliest paths. A price of 0 is none.
func Report(out io.Writer, sample *Sample, choices []Choice, pricePerMB float64) error {
	switch {
	case sample.Len() == 0:
		return errors.Join(errors.New("the input has no deltas"), sample.FirstBad)
	case sample.Span() == 0:
		return errors.New("the deltas' timestamps do not say how fast they come; give the time that they cover with --duration")
	}
	span := sample.Span()
	fmt.Fprintf(out, "Sample: %d deltas in %s, %.1f a second; as JSON, %s a day.\n", sample.Len(), span.Round(time.Second),
		float64(sample.Len())/span.Seconds(), size(float64(sample.bytes)*float64(day)/float64(span)))
	if sample.Bad > 0 {
		fmt.Fprintf(out, "Left out: %d lines that are not deltas. The first is %v\n", sample.Bad, sample.FirstBad)
	}
	if sample.Truncated {
		fmt.Fprintf(out, "Only the first %d MiB were used.\n", maxSampleBytes>>20)
	}
	fmt.Fprintf(out, "Billed bytes in both directions, on a link without loss:\n\n")

	table := tabwriter.NewWriter(out, 0, 0, 3, ' ', 0)
	fmt.Fprintln(table, "Selection\tInterval\tA day\tA month\tCost a month")
	var first Result
	for i, choice := range choices {
		if needed := shortestSample(choice.Vessel); span < needed {
			if i == 0 {
				return fmt.Errorf("a sample of %s is too short for these settings; they need at least %s", span.Round(time.Second), needed)
			}
			fmt.Fprintf(table, "%s\t%s\tunknown\tunknown\tunknown: it needs a sample of %s\n", choice.Name, choice.Vessel.Interval, needed)
			continue
		}
		result, err := Run(sample, choice.Vessel)
		if err != nil {
			return err
		}
		if i == 0 {
			first = result
		}
		cost := "give --price"
		if pricePerMB > 0 {
			cost = fmt.Sprintf("%.2f", result.PerDay*daysAMonth/1e6*pricePerMB)
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\n", choice.Name, choice.Vessel.Interval, size(result.PerDay), size(result.PerDay*daysAMonth), cost)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	fmt.Fprintf(out, "\nMost expensive paths (%s):\n\n", choices[0].Name)
	return reportPaths(tabwriter.NewWriter(out, 0, 0, 3, ' ', 0), first)
}

// shortestSample holds three batches, and three of the thinnest values of most paths.
func shortestSample(vessel config.Vessel) time.Duration {
	period := vessel.Interval
	if preset, err := thin.Preset(vessel.Select.Preset); err == nil {
		period = max(period, preset.Limits[len(preset.Limits)-1].Interval)
	}
	return 3 * period
}

func reportPaths(table *tabwriter.Writer, result Result) error {
	fmt.Fprintln(table, "Path\tShare\tA day")
	line := func(name string, bytes float64) {
		share := bytes / float64(result.Steady)
		fmt.Fprintf(table, "%s\t%.1f%%\t%s\n", name, 100*share, size(share*result.PerDay))
	}
	var others, all float64
	for i, path := range result.Paths {
		if all += path.Bytes; i < listed && path.Path != status.OtherPaths {
			line(quotedIfOdd(path.Path), path.Bytes)
		} else {
			others += path.Bytes
		}
	}
	if others > 0 {
		line("(other paths)", others)
	}
	line("(headers and acknowledgements)", max(float64(result.Steady)-all, 0))
	return table.Flush()
}

// quotedIfOdd keeps a path from a file or server from steering the terminal.
func quotedIfOdd(path string) string {
	if quoted := strconv.Quote(path); path == "" || quoted[1:len(quoted)-1] != path {
		return quoted
	}
	return path
}

func size(bytes float64) string {
	switch {
	case bytes >= 1e9:
		return fmt.Sprintf("%.2f GB", bytes/1e9)
	case bytes >= 1e6:
		return fmt.Sprintf("%.1f MB", bytes/1e6)
	}
	return fmt.Sprintf("%.0f kB", bytes/1e3)
}
