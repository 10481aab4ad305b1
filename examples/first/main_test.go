package main

import (
	"io"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"

	"github.com/fairlease/fairlease/internal/dev/docsnippet"
)

func TestTheReadmesProgramRefusesCall101(t *testing.T) {
	docsnippet.In(t, "../../README.md", "main.go")

	out, err := os.Create(filepath.Join(t.TempDir(), "stdout"))
	if err != nil {
		t.Fatal(err)
	}
	defer out.Close()
	stdout := os.Stdout
	os.Stdout = out
	synctest.Test(t, func(*testing.T) { main() })
	os.Stdout = stdout

	text, err := io.ReadAll(io.NewSectionReader(out, 0, 1<<20))
	if want := "call 101: rate_limited, retry after 600ms\n"; err != nil || string(text) != want {
		t.Errorf("printed %q, error %v; want %q", text, err, want)
	}
}
