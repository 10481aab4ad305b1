package testenv

import (
	"os/exec"
	"testing"
)

// Promtool returns the path of Prometheus's promtool, which is as optional as a server.
func Promtool(t testing.TB) string {
	t.Helper()
	path, err := exec.LookPath("promtool")
	if err != nil {
		missing(t, "promtool")
	}
	return path
}
