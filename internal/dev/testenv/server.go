package testenv

import (
	"os/exec"
	"syscall"
	"testing"
)

// Program runs another server in the foreground until the test ends. It returns
// once the server's output holds ready. Its arguments must keep it on loopback.
func Program(t testing.TB, name, ready string, args ...string) {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		// Debian keeps servers outside the PATH of ordinary users.
		if path, err = exec.LookPath("/usr/sbin/" + name); err != nil {
			missing(t, name)
		}
	}
	p, err := start(program{path: path, args: args, dir: t.TempDir(), ready: ready, stop: syscall.SIGTERM})
	check(t, "start "+name, err)
	t.Cleanup(func() {
		p.stop()
		if t.Failed() {
			t.Logf("log of %s:\n%s", name, p.log.String())
		}
	})
}
