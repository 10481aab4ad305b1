// Package testenv starts real servers for tests: Redis alone, with TLS, as a
// cluster or under a sentinel, and Postgres.
//
// Each server listens on free loopback ports, keeps its files in a temporary
// directory, is ready when its constructor returns and is stopped when the test
// ends. On Linux it also dies with the test binary. A server's methods report
// failure through the test that started it, so they belong on that test's
// goroutine.
//
// A test whose server is not installed is skipped, or fails if
// FAIRLEASE_TEST_REQUIRE_SERVERS is 1. Clusters and sentinels need Redis 7.
package testenv

import (
	"net"
	"os"
	"testing"
	"time"
)

const (
	// requireServersEnv turns a skip for want of a server into a failure.
	requireServersEnv = "FAIRLEASE_TEST_REQUIRE_SERVERS"

	loopback = "127.0.0.1"

	// patience bounds every wait for a server. It is generous because it costs
	// nothing unless the test is failing anyway, and CI machines stall.
	patience = 30 * time.Second

	// pollInterval keeps waits short without taking a core from the server.
	pollInterval = 10 * time.Millisecond
)

// Eventually polls cond until it holds, and fails the test if timeout passes
// first. what completes the sentence "waiting for ...".
func Eventually(t testing.TB, timeout time.Duration, what string, cond func() bool) {
	t.Helper()
	if !poll(timeout, cond) {
		t.Fatalf("gave up after %v waiting for %s", timeout, what)
	}
}

// poll reports whether cond came to hold. Its last try starts after the
// deadline, so a stall of the test process is not mistaken for a timeout.
func poll(timeout time.Duration, cond func() bool) bool {
	deadline := time.Now().Add(timeout)
	for {
		last := time.Now().After(deadline)
		if cond() {
			return true
		}
		if last {
			return false
		}
		time.Sleep(pollInterval)
	}
}

// FreeAddr returns a loopback host:port that was free a moment ago. Nothing
// reserves it: code that can listen on port 0 should do that instead.
func FreeAddr(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", net.JoinHostPort(loopback, "0"))
	check(t, "find a free port", err)
	defer listener.Close()
	return listener.Addr().String()
}

func port(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return port
}

// missing ends a test that cannot run without the named server. The testreport
// command recognises the message.
func missing(t testing.TB, server string) {
	t.Helper()
	if os.Getenv(requireServersEnv) == "1" {
		t.Fatalf("needs %s, and %s=1 forbids skipping", server, requireServersEnv)
	}
	t.Skipf("needs %s", server)
}

func check(t testing.TB, doing string, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("%s: %v", doing, err)
	}
}
