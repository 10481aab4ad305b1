package main

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/fairlease/fairlease/internal/store/ledger"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
)

var record = flag.Bool("record", false, "add what is new to "+surfaceFile)

// surfaceFile has a line for each promise to those who run the daemon or call it.
const surfaceFile = "testdata/surface.txt"

// surface is a list of such lines.
type surface []string

func (s *surface) add(words ...string) { *s = append(*s, strings.Join(words, " ")) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	must(t, err)
	return string(data)
}

func TestSurfaceIsKept(t *testing.T) {
	var now surface
	now.addCommand(newParser().Model.Node, "fairlease")
	now.addAPI(t)
	now.addMetrics(t)
	now.addColumns(t)
	slices.Sort(now)
	now = slices.Compact(now)

	recorded := strings.FieldsFunc(read(t, surfaceFile), func(r rune) bool { return r == '\n' })
	if gone := without(recorded, now); len(gone) > 0 {
		t.Fatalf("these are released, and must not change or go:\n%s", strings.Join(gone, "\n"))
	}
	if *record {
		must(t, os.WriteFile(surfaceFile, []byte(strings.Join(now, "\n")+"\n"), 0o600))
	} else if added := without(now, recorded); len(added) > 0 {
		t.Errorf("these are new:\n%s\nIf old callers work with them (nothing in a request became required), keep them for good with:\n"+
			"go test ./cmd/fairlease -run Surface -record", strings.Join(added, "\n"))
	}
}

func without(lines, others []string) []string {
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool { return slices.Contains(others, line) })
}

func (s *surface) addCommand(command *kong.Node, path string) {
	for _, alias := range command.Aliases {
		s.add("command", path, "alias", alias)
	}
	s.add("command", path)
	for i, arg := range command.Positional {
		s.addValue(arg, fmt.Sprintf("command %s argument %d", path, i+1))
	}
	for _, f := range command.Flags {
		place := "flag " + path + " --" + f.Name
		s.addValue(f.Value, place)
		for _, alias := range f.Aliases {
			s.add(place, "alias", "--"+alias)
		}
		for _, variable := range f.Envs {
			s.add(place, "variable", variable)
		}
		if command.Parent != nil && hasVariable(command, f) {
			s.add(place, "variable", variableOf(f.Name))
		}
	}
	for _, child := range command.Children {
		s.addCommand(child, path+" "+child.Name)
	}
}

func (s *surface) addValue(v *kong.Value, place string) {
	s.add(place)
	if v.Required {
		s.add(place, "required")
	}
	if v.HasDefault {
		s.add(place, "default", v.Default)
	}
	if v.Enum != "" {
		for _, value := range v.EnumSlice() {
			s.add(place, "value", value)
		}
	}
}

// addMetrics reads the manual, which package monitoring holds to a running node.
func (s *surface) addMetrics(t *testing.T) {
	rows := regexp.MustCompile("(?m)^\\| `(fairlease_\\w+)` \\|([^|]*)\\|")
	for _, row := range rows.FindAllStringSubmatch(read(t, "../../docs/metrics.md"), -1) {
		labels := regexp.MustCompile(`\w+`).FindAllString(row[2], -1)
		slices.Sort(labels)
		s.add("metric", row[1]+"{"+strings.Join(labels, ",")+"}")
	}
}

func (s *surface) addColumns(t *testing.T) {
	store, err := sqlite.Open(t.TempDir())
	must(t, err)
	defer store.Close()
	var header strings.Builder
	must(t, ledger.Export(t.Context(), store, sqlstore.UsageFilter{}, ledger.CSV, &header))
	for i, name := range strings.Split(strings.TrimSpace(header.String()), ",") {
		s.add("csv", fmt.Sprintf("%02d", i+1), name)
	}
}
