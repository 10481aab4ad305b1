package testenv

import (
	"fmt"
	"net"
	"runtime"
	"strings"
	"testing"
	"time"
)

// A spy notes how a test would have ended.
type spy struct {
	testing.TB
	outcome string
}

func (s *spy) Skipf(format string, args ...any)  { s.end("skip: "+format, args) }
func (s *spy) Fatalf(format string, args ...any) { s.end("fail: "+format, args) }

func (s *spy) end(format string, args []any) {
	s.outcome = fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func wantOutcome(t *testing.T, prefix string, test func(testing.TB)) {
	t.Helper()
	s := &spy{TB: t, outcome: "pass"}
	done := make(chan struct{})
	go func() {
		defer close(done)
		test(s)
	}()
	<-done
	if !strings.HasPrefix(s.outcome, prefix) {
		t.Errorf("outcome = %q, want %q...", s.outcome, prefix)
	}
}

func TestMissingServer(t *testing.T) {
	t.Setenv("PATH", t.TempDir())
	t.Setenv(requireServersEnv, "")
	wantOutcome(t, "skip: needs redis-server", func(t testing.TB) { Redis(t) })
	t.Setenv(requireServersEnv, "1")
	wantOutcome(t, "fail: needs redis-server", func(t testing.TB) { Redis(t) })
}

func TestEventually(t *testing.T) {
	calls := 0
	Eventually(t, patience, "the third call", func() bool { calls++; return calls == 3 })
	wantOutcome(t, "fail: gave up after 1ms waiting for rain", func(t testing.TB) {
		Eventually(t, time.Millisecond, "rain", func() bool { return false })
	})
}

func TestLaunchRetriesAfterAPortClash(t *testing.T) {
	server := Redis(t)
	server.Kill()
	squatter, err := net.Listen("tcp", net.JoinHostPort(loopback, "0"))
	check(t, "listen", err)
	defer squatter.Close()

	attempts := 0
	server.process = launch(t, func() program {
		server.Addr = FreeAddr(t)
		if attempts++; attempts == 1 {
			server.Addr = squatter.Addr().String()
		}
		return server.program()
	})
	if attempts < 2 {
		t.Fatal("the server started on a port that was taken")
	}
	set(t, server.Client(), "k")
}
