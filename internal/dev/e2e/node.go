package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/policy"
)

// Node is a `fairlease serve` that is listening.
type Node struct {
	*Process
	// Addr is its host:port.
	Addr string

	client *http.Client
}

// serveEnv suits tests: a free port, a quick stop, and no taking a stalled
// machine for a Redis outage. A test's own flags and variables override it.
var serveEnv = []string{"FAIRLEASE_LISTEN=127.0.0.1:0", "FAIRLEASE_DRAIN_DELAY=0s", "FAIRLEASE_REDIS_TIMEOUT=10s"}

// ServeCommand returns `fairlease serve` with these flags, on a free port.
func ServeCommand(flags ...string) Command {
	return Command{Args: append([]string{"serve"}, flags...), Env: append([]string(nil), serveEnv...)}
}

// Serve starts a node with these flags.
func Serve(t testing.TB, flags ...string) *Node {
	t.Helper()
	return ServeCommand(flags...).Start(t).Listening()
}

// Cluster starts so many nodes on one Redis, and waits until each has counted all.
func Cluster(t testing.TB, size int, redis *testenv.RedisServer, flags ...string) []*Node {
	t.Helper()
	nodes := make([]*Node, size)
	for i := range nodes {
		nodes[i] = Serve(t, append([]string{"--redis", redis.URL()}, flags...)...)
	}
	for _, n := range nodes {
		n.AwaitMetric("fairlease_nodes", float64(size))
	}
	return nodes
}

// listeningRecord matches the log record, in text and in JSON.
var listeningRecord = regexp.MustCompile(`listening\W+addr\W+(127\.0\.0\.1:\d+)\D`)

// Listening waits until the process logs its address.
func (p *Process) Listening() *Node {
	p.t.Helper()
	testenv.Eventually(p.t, Patience, "the node to listen", func() bool {
		return p.hasExited() || listeningRecord.MatchString(p.Stderr())
	})
	match := listeningRecord.FindStringSubmatch(p.Stderr())
	if match == nil {
		p.t.Fatal("the node exited before it listened")
	}
	client := &http.Client{Timeout: Patience, Transport: new(http.Transport)}
	p.t.Cleanup(client.CloseIdleConnections)
	return &Node{Process: p, Addr: match[1], client: client}
}

// Stop sends SIGTERM and requires a clean exit.
func (n *Node) Stop() {
	n.t.Helper()
	n.client.CloseIdleConnections()
	n.Signal(syscall.SIGTERM)
	if status := n.Wait(); status != 0 {
		n.t.Fatalf("exit status %d after SIGTERM", status)
	}
}

// Request is a call to a node. Tenant, if set, goes in the tenant header.
type Request struct {
	Method, Path, Tenant, Body string
	// Token, if set, is sent as a bearer token.
	Token string
}

// Response is a node's answer, read in full.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

func (n *Node) try(r Request) (Response, error) {
	req, err := http.NewRequest(r.Method, "http://"+n.Addr+r.Path, strings.NewReader(r.Body))
	if err != nil {
		return Response{}, err
	}
	if r.Tenant != "" {
		req.Header.Set("X-Tenant-ID", r.Tenant)
	}
	if r.Token != "" {
		req.Header.Set("Authorization", "Bearer "+r.Token)
	}
	resp, err := n.client.Do(req)
	if err != nil {
		return Response{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return Response{Status: resp.StatusCode, Header: resp.Header, Body: string(body)}, err
}

// Do makes a call, and fails the test if no response comes.
func (n *Node) Do(r Request) Response {
	n.t.Helper()
	resp, err := n.try(r)
	check(n.t, err)
	return resp
}

// Get fetches a path.
func (n *Node) Get(path string) Response {
	n.t.Helper()
	return n.Do(Request{Method: http.MethodGet, Path: path})
}

// Admit asks for units of a meter.
func (n *Node) Admit(tenant, meter string, units int64) Response {
	n.t.Helper()
	return n.Do(admitRequest(tenant, meter, units))
}

func admitRequest(tenant, meter string, units int64) Request {
	return Request{Method: http.MethodPost, Path: "/v1/admit", Tenant: tenant, Body: fmt.Sprintf(`{"costs": {%q: %d}}`, meter, units)}
}

// Fairness is the answer of GET /v1/fairness.
type Fairness struct {
	Enforcing bool
	Policy    policy.Policy
	Ingest    map[string]accounting.Counts
	Queries   accounting.Permits
	Scope     string
	Degraded  bool
	Since     time.Time
}

// Fairness fetches a tenant's report.
func (n *Node) Fairness(tenant string) (f Fairness) {
	n.t.Helper()
	resp := n.Do(Request{Method: http.MethodGet, Path: "/v1/fairness", Tenant: tenant})
	if resp.Status != http.StatusOK {
		n.t.Fatalf("GET /v1/fairness: %d %s", resp.Status, resp.Body)
	}
	check(n.t, json.Unmarshal([]byte(resp.Body), &f))
	return f
}

// Metric returns the value of a series, written as /metrics writes it.
func (n *Node) Metric(series string) float64 {
	n.t.Helper()
	for line := range strings.Lines(n.Get("/metrics").Body) {
		if text, ok := strings.CutPrefix(line, series+" "); ok {
			value, err := strconv.ParseFloat(strings.TrimSpace(text), 64)
			check(n.t, err)
			return value
		}
	}
	n.t.Fatalf("no series %s", series)
	return 0
}

// AwaitMetric waits until a series has the given value.
func (n *Node) AwaitMetric(series string, want float64) {
	n.t.Helper()
	testenv.Eventually(n.t, Patience, fmt.Sprintf("%s to be %v", series, want), func() bool { return n.Metric(series) == want })
}
