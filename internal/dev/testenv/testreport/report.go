package main

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
)

// needsServer matches the message with which package testenv skips a test.
var needsServer = regexp.MustCompile(`: needs ([\w-]+)\n$`)

// An event is one line from go test -json; see go doc test2json.
type event struct {
	Action, Package, Test, Output string
}

// A report turns events back into the terse output of go test.
type report struct {
	out io.Writer
	// held is each running package's output, less that of its tests that have
	// passed or been skipped. What remains explains a failure, crash or timeout.
	held    map[string][]event
	skipped map[string][]string // test names, by the server they need
}

func writeReport(w io.Writer, events io.Reader) error {
	out := bufio.NewWriter(w)
	r := report{out: out, held: map[string][]event{}, skipped: map[string][]string{}}
	for lines := bufio.NewReader(events); ; {
		line, err := lines.ReadBytes('\n')
		var e event
		if json.Unmarshal(line, &e) == nil {
			r.add(e)
		} else {
			r.print(string(line))
		}
		if err != nil {
			r.finish()
			if errors.Is(err, io.EOF) {
				err = nil
			}
			return errors.Join(err, out.Flush())
		}
		_ = out.Flush() // an error sticks, and the last Flush returns it
	}
}

func (r *report) add(e event) {
	switch e.Action {
	case "build-output":
		r.print(e.Output)
	case "output":
		if !strings.HasPrefix(e.Output, "=== ") {
			r.held[e.Package] = append(r.held[e.Package], e)
		}
	case "pass", "skip":
		if e.Test != "" {
			r.dismissTest(e)
			return
		}
		// Of a package that did not fail, only the closing line matters.
		held := r.held[e.Package]
		r.held[e.Package] = held[max(0, len(held)-1):]
		r.release(e.Package)
	case "fail":
		if e.Test == "" {
			r.release(e.Package)
		}
	}
}

// dismissTest forgets the output of the test that end closes, but notes a skip
// for want of a server.
func (r *report) dismissTest(end event) {
	r.held[end.Package] = slices.DeleteFunc(r.held[end.Package], func(e event) bool {
		if e.Test != end.Test {
			return false
		}
		if m := needsServer.FindStringSubmatch(e.Output); m != nil && end.Action == "skip" {
			r.skipped[m[1]] = append(r.skipped[m[1]], e.Package+" "+e.Test)
		}
		return true
	})
}

func (r *report) release(pkg string) {
	for _, e := range r.held[pkg] {
		r.print(e.Output)
	}
	delete(r.held, pkg)
}

func (r *report) finish() {
	for _, pkg := range slices.Sorted(maps.Keys(r.held)) {
		r.release(pkg) // go test was interrupted
	}
	if len(r.skipped) == 0 {
		r.print("\nNo test was skipped for want of redis-server or Postgres.\n")
	}
	for _, server := range slices.Sorted(maps.Keys(r.skipped)) {
		tests := slices.Sorted(slices.Values(r.skipped[server]))
		r.print(fmt.Sprintf("\nSkipped for want of %s (%d):\n  %s\n", server, len(tests), strings.Join(tests, "\n  ")))
	}
}

func (r *report) print(s string) { _, _ = io.WriteString(r.out, s) }
