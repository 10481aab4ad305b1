// Package e2e tests the fairlease command from outside: it builds the binary,
// runs it as processes on loopback, and talks to them as a client would.
//
// A package that uses it calls [Main] from its TestMain. Helpers fail the test
// that they were given, so they belong on its goroutine.
package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"testing"
	"time"
)

// Patience bounds every wait. It costs nothing unless a test is failing anyway.
const Patience = time.Minute

// binary is the path of the command under test.
var binary string

// Main builds the command, with the race detector if the tests have it, and
// runs the tests.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "fairlease-e2e-")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "fairlease")

	info, ok := debug.ReadBuildInfo()
	race := ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
	build := exec.Command("go", "build", fmt.Sprintf("-race=%v", race), "-buildvcs=false", "-o", binary,
		"github.com/fairlease/fairlease/cmd/fairlease")
	if output, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("build fairlease: %v\n%s", err, output))
	}
	m.Run()
}

// WriteFile saves content in a temporary file, and returns its path.
func WriteFile(t testing.TB, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "policy.yaml")
	check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
