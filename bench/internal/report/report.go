// Package report draws Markdown tables and SVG charts from result files.
package report

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/fairlease/fairlease/bench/internal/rig"
)

// Write draws compare.md, scale.md and soak.md, each if the folder from has
// results for it, and their charts, into the folder to.
func Write(from, to string) error {
	compare, scale, soak := newPage("fairlease beside its peers"), newPage("fairlease at scale"), newPage("Soak")
	if err := errors.Join(
		section(compare, from, "compare", comparison),
		section(scale, from, "scale-redis", fleets),
		section(scale, from, "scale-admit", admits),
		section(scale, from, "scale-memory", memory),
		section(scale, from, "scale-permits", busyPermits),
		section(scale, from, "scale-stall", stalls),
		section(scale, from, "scale-crowd", crowds),
		section(scale, from, "scale-neighbour", neighbours),
		section(scale, from, "scale-sizing", sizing),
		section(scale, from, "scale-fairness", fairness),
		section(soak, from, "soak", soaked),
	); err != nil {
		return err
	}
	files := map[string]string{}
	for name, p := range map[string]*page{"compare.md": compare, "scale.md": scale, "soak.md": soak} {
		if p.used {
			files[name] = strings.TrimSpace(p.text.String()) + "\n"
			maps.Copy(files, p.charts)
		}
	}
	if len(files) == 0 {
		return fmt.Errorf("%s holds no results", from)
	}
	err := os.MkdirAll(to, 0o755)
	for name, text := range files {
		err = errors.Join(err, os.WriteFile(filepath.Join(to, name), []byte(text), 0o644))
	}
	return err
}

// section draws one result file, if it exists, and says where it came from.
func section[T any](p *page, dir, name string, draw func(*page, T)) error {
	r, err := rig.Load[T](dir, name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	p.used = true
	if r.Fault != "" {
		p.say("> **The run `%s` failed, and what follows of it may be partial or wrong:** %s", name, strings.ReplaceAll(r.Fault, "\n", "; "))
	}
	draw(p, r.Data)
	m := r.Machine
	versions := []string{m.Go, "Redis " + m.Redis, "fairlease " + m.Revision}
	for _, path := range slices.Sorted(maps.Keys(m.Modules)) {
		versions = append(versions, path+" "+m.Modules[path])
	}
	p.say("<sub>`%s`, %s. %s, %d cores shared with Redis, %s, %s; load average %s at the start. %s.</sub>",
		r.Command, m.At.Format(time.DateOnly), m.CPU, m.Cores, m.Memory, m.OS, m.LoadAverageAtStart, strings.Join(versions, ", "))
	return nil
}

type page struct {
	text   strings.Builder
	charts map[string]string
	used   bool
}

func newPage(title string) *page {
	p := &page{charts: map[string]string{}}
	p.say("# %s", title)
	return p
}

// say adds a paragraph.
func (p *page) say(format string, args ...any) { fmt.Fprintf(&p.text, format+"\n\n", args...) }

// table adds a table whose headings are separated by "|".
func (p *page) table(headings string, rows [][]string) {
	head := strings.Split(headings, "|")
	for _, row := range append([][]string{head, slices.Repeat([]string{"---"}, len(head))}, rows...) {
		fmt.Fprintf(&p.text, "| %s |\n", strings.Join(row, " | "))
	}
	p.text.WriteByte('\n')
}

func (p *page) chart(name, title string, panels []panel) {
	if len(panels) > 0 {
		p.charts[name+".svg"] = drawChart(title, panels)
		p.say("![%s](%s.svg)", title, name)
	}
}

// number keeps three digits, or all those before the point.
func number[T ~int | ~int64 | ~float64](n T) string {
	if x := float64(n); x >= 100 || x <= -100 {
		return humanize.Comma(int64(x + 0.5))
	}
	rounded, _ := strconv.ParseFloat(fmt.Sprintf("%.3g", float64(n)), 64) // it was just formatted
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

func nanos[T ~int64 | ~float64](n T) string {
	x := float64(n)
	for _, unit := range []string{"ns", "µs", "ms"} {
		if x < 1000 {
			return number(x) + " " + unit
		}
		x /= 1000
	}
	return number(x) + " s"
}

func percent(x float64) string { return fmt.Sprintf("%.1f%%", 100*x) }

func ratio(x float64) string { return fmt.Sprintf("%.3f", x) }

func yes(b bool) string {
	if b {
		return "yes"
	}
	return "no"
}

// group splits items by a key, in the order in which keys first appear.
func group[T any, K comparable](items []T, key func(T) K) (groups [][]T) {
	for _, item := range items {
		i := slices.IndexFunc(groups, func(g []T) bool { return key(g[0]) == key(item) })
		if i < 0 {
			i, groups = len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], item)
	}
	return groups
}
