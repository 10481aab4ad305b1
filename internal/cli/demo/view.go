package demo

import (
	"fmt"
	"io"
	"strings"
)

// The smallest terminal on which the table can be redrawn: a line that wrapped
// or scrolled away could not be erased.
const (
	Width  = 80
	Height = 8
)

// sample is what was measured in one second.
type sample struct {
	second   int
	counts   totals
	degraded int // nodes
}

func (s sample) mode() string {
	if s.degraded == 0 {
		return "all sharing"
	}
	return fmt.Sprintf("%d of %d alone", s.degraded, nodeCount)
}

// view is a table that follows the run.
type view interface {
	begin(phase)
	show(sample)
}

func printPhase(out io.Writer, p phase) {
	fmt.Fprintf(out, "\n== %s ==\n%s\n\n", p.name, p.story)
}

// plainView adds a line each second.
type plainView struct {
	out io.Writer
}

func (v plainView) begin(p phase) {
	printPhase(v.out, p)
	names, columns := fmt.Sprintf("%11s", ""), fmt.Sprintf("%5s %5s", "time", "limit")
	for _, t := range tenants {
		names += fmt.Sprintf(" | %-21s", t.id)
		columns += fmt.Sprintf(" | %7s %8s %4s", "offered", "admitted", "shed")
	}
	fmt.Fprintf(v.out, "%s |\n%s | nodes\n", names, columns)
}

func (v plainView) show(s sample) {
	line := fmt.Sprintf("%4ds %5d", s.second, limit)
	for _, c := range s.counts {
		line += fmt.Sprintf(" | %7d %8d %4d", c.offered(), c.admitted, c.shed)
	}
	fmt.Fprintf(v.out, "%s | %s\n", line, s.mode())
}

// liveView redraws one table for each phase, and leaves its last state behind.
type liveView struct {
	out   io.Writer
	drawn int // lines to erase
}

// eraseLines moves to the start of an earlier line, and clears all from there.
const eraseLines = "\x1b[%dF\x1b[J"

func (v *liveView) begin(p phase) {
	printPhase(v.out, p)
	v.drawn = 0
}

func (v *liveView) show(s sample) {
	var frame strings.Builder
	if v.drawn > 0 {
		fmt.Fprintf(&frame, eraseLines, v.drawn)
	}
	fmt.Fprintf(&frame, "  %-7s %9s %10s %6s %7s  %*s\n", "tenant", "offered/s", "admitted/s", "shed/s", "limit/s", limitCells+1, "limit")
	for i, c := range s.counts {
		fmt.Fprintf(&frame, "  %-7s %9d %10d %6d %7d  %s\n", tenants[i].id, c.offered(), c.admitted, c.shed, limit, bar(c.admitted))
	}
	fmt.Fprintf(&frame, "  second %d, nodes: %s\n", s.second, s.mode())
	v.drawn = strings.Count(frame.String(), "\n")
	fmt.Fprint(v.out, frame.String())
}

const (
	// limitCells is the length of a bar at the limit, and maxCells of the longest:
	// that of nodes which each admit the whole limit.
	limitCells = 10
	maxCells   = nodeCount * limitCells
)

// bar draws a rate, with a mark at the limit.
func bar(rate int64) string {
	cells := min(int((rate*limitCells+limit/2)/limit), maxCells)
	under := min(cells, limitCells)
	return strings.Repeat("#", under) + strings.Repeat(".", limitCells-under) + "|" + strings.Repeat("#", cells-under)
}
