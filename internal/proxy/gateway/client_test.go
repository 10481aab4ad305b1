package gateway_test

import (
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/control"
)

const oneQuery = `{defaults: {query_concurrency: 1}, routes: [{path: /, surface: query}]}`

// stalls are the ends of requests whose client then neither writes nor reads.
var stalls = map[string]string{
	"in the body":     "Content-Length: 100\r\n\r\nonly a part",
	"in the response": "\r\n",
}

// stall returns once a stalled client holds the permit of tenant a.
func stall(t *testing.T, end string, clientIdle time.Duration) *rig {
	arrived := make(chan struct{})
	g := startIdle(t, oneQuery, serve(t, func(w http.ResponseWriter, r *http.Request) {
		close(arrived)
		_, err := io.Copy(io.Discard, r.Body)
		for chunk := make([]byte, 64<<10); err == nil; {
			_, err = w.Write(chunk)
		}
	}), clientIdle)
	conn, err := net.Dial("tcp", strings.TrimPrefix(g.url, "http://"))
	equal(t, err, nil)
	t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, "POST / HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer a\r\n"+end)
	equal(t, err, nil)
	<-arrived
	return g
}

func TestAStalledClientLosesItsSlot(t *testing.T) {
	for name, end := range stalls {
		t.Run(name, func(t *testing.T) { equal(t, stall(t, end, 500*time.Millisecond).charged("a", "queries"), 1) })
	}
}

func TestCloseReleasesThePermitsInFlight(t *testing.T) {
	for name, end := range stalls {
		t.Run(name, func(t *testing.T) {
			g := stall(t, end, time.Hour)
			equal(t, g.gate.Usage(t.Context(), "a").Permits.InFlight, 1)
			g.Close()
			equal(t, g.gate.Usage(t.Context(), "a").Permits.InFlight, 0)
			g.expect(503, "a", "GET /", "")
		})
	}
}

func TestASlowUpstreamIsNotAStalledClient(t *testing.T) {
	const idle = 400 * time.Millisecond
	g := startIdle(t, oneQuery, serve(t, func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		for range 2 {
			time.Sleep(idle * 3 / 2)
			_, _ = w.Write(body)
			_ = http.NewResponseController(w).Flush()
		}
	}), idle)
	equal(t, g.expect(200, "a", "POST /", "ab"), "abab")
}

func TestUpstreamTimeoutsLowerTheAdaptiveLimit(t *testing.T) {
	g := start(t, `{capacity: {adaptive: {query: {}}}, defaults: {queries_per_min: unlimited}, routes: [{path: /, surface: query}]}`,
		serve(t, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusGatewayTimeout) }))
	testenv.Eventually(t, time.Minute, "the limit to reach its floor", func() bool {
		g.expect(504, "a", "GET /", "")
		return control.Of(g.gate).Backends()[0].Limit == 2
	})
}
