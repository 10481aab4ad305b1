package e2e

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/dev/testenv"
)

func TestStopReportsUsageAndLeaves(t *testing.T) {
	nodes := Cluster(t, 2, testenv.Redis(t))
	for range 5 {
		nodes[0].Admit("acme", meter, 3)
	}
	nodes[0].Stop()
	if got := nodes[1].Fairness("acme").Ingest[meter]; got.AdmittedCalls != 5 || got.AdmittedUnits != 15 {
		t.Errorf("after the stop, the other node reports %+v", got)
	}
	for line := range strings.Lines(nodes[0].Stderr()) {
		// The nodes do have a database each, and may have noticed by now.
		if strings.Contains(line, "WARN") && !strings.Contains(line, "different databases") {
			t.Error("a clean stop logged", line)
		}
	}
	nodes[1].AwaitMetric("fairlease_nodes", 1)
}

func TestStopFinishesRequestsInFlight(t *testing.T) {
	n := Serve(t)
	conn, err := net.Dial("tcp", n.Addr)
	check(t, err)
	defer conn.Close()
	check(t, conn.SetDeadline(time.Now().Add(Patience)))
	replies := bufio.NewReader(conn)
	wantStatus := func(want int) {
		t.Helper()
		resp, err := http.ReadResponse(replies, nil)
		check(t, err)
		defer resp.Body.Close()
		if resp.StatusCode != want {
			t.Fatalf("status %d, want %d", resp.StatusCode, want)
		}
	}

	// 100 Continue shows that the handler is waiting for the body.
	body := admitRequest("", meter, 1).Body
	fmt.Fprintf(conn, "POST /v1/admit HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", len(body))
	wantStatus(http.StatusContinue)
	n.Signal(syscall.SIGTERM)
	testenv.Eventually(t, Patience, "the drain to begin", func() bool { return strings.Contains(n.Stderr(), "draining") })
	fmt.Fprint(conn, body)
	wantStatus(http.StatusOK)
	if status := n.Wait(); status != 0 {
		t.Errorf("exit status %d", status)
	}
}

func TestReadinessFailsFirstAndASecondSignalEndsIt(t *testing.T) {
	n := Serve(t, "--drain-delay=5m")
	n.Signal(syscall.SIGTERM)
	testenv.Eventually(t, Patience, "readiness to fail", func() bool { return n.Get("/readyz").Status == http.StatusServiceUnavailable })
	if resp := n.Admit("acme", meter, 1); resp.Status != http.StatusOK {
		t.Errorf("while draining: %d %s", resp.Status, resp.Body)
	}
	n.Signal(syscall.SIGINT)
	if status := n.Wait(); status != 130 {
		t.Errorf("exit status %d, want 130", status)
	}
}

func TestStopEndsWhileRedisHangs(t *testing.T) {
	redis := testenv.Redis(t)
	n := Cluster(t, 1, redis)[0]
	redis.Freeze()
	defer redis.Thaw()
	n.Admit("acme", meter, 1)
	n.Stop()
	if !strings.Contains(n.Stderr(), "could not report the last usage") {
		t.Error("the lost report was not logged")
	}
}
