// Package docsnippet holds the snippet that opens a page of the docs to a test.
package docsnippet

import (
	"os"
	"strings"
	"testing"
)

// First returns the first fenced block of a Markdown page.
func First(t testing.TB, page string) string {
	t.Helper()
	parts := strings.SplitN(read(t, page), "```", 3)
	if len(parts) < 3 {
		t.Fatalf("%s has no fenced block", page)
	}
	_, block, _ := strings.Cut(parts[1], "\n")
	return block
}

// In fails the test unless file contains the page's first block, spacing aside.
func In(t testing.TB, page, file string) {
	t.Helper()
	squeeze := func(s string) string { return strings.Join(strings.Fields(s), " ") }
	if snippet := squeeze(First(t, page)); snippet == "" || !strings.Contains(squeeze(read(t, file)), snippet) {
		t.Errorf("the first block of %s is not in %s", page, file)
	}
}

func read(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}
