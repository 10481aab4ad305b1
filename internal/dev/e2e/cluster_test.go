package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

func TestMain(m *testing.M) { Main(m) }

const meter = "results_ingested"

// wantHealthy guards against a pass that is owed to failing open.
func wantHealthy(t *testing.T, nodes ...*Node) {
	t.Helper()
	for i, n := range nodes {
		if errs, degraded := n.Metric("fairlease_sync_errors_total"), n.Metric("fairlease_degraded"); errs != 0 || degraded != 0 {
			t.Errorf("node %d: %v sync errors, degraded %v", i, errs, degraded)
		}
	}
}

func awaitClusterCounts(t *testing.T, n *Node, tenant string, want accounting.Counts) {
	t.Helper()
	testenv.Eventually(t, Patience, fmt.Sprintf("the cluster's counts to be %+v", want), func() bool {
		f := n.Fairness(tenant)
		return f.Scope == "cluster" && !f.Degraded && f.Ingest[meter] == want
	})
}

// The limit of the tests that flood three nodes.
const (
	floodRate  = 200
	floodBurst = 400
	floodCost  = 20
)

func floodedCluster(t *testing.T, redis *testenv.RedisServer, flags ...string) []*Node {
	t.Helper()
	return Cluster(t, 3, redis, append(flags, fmt.Sprint("--results-per-sec=", floodRate), fmt.Sprint("--burst-seconds=", floodBurst/floodRate))...)
}

// wantSharedLimit floods a tenant whose bucket is full, and holds what is
// admitted to the documented bound, over the time that the flood really took.
func wantSharedLimit(t *testing.T, tenant string, nodes []*Node) accounting.Counts {
	t.Helper()
	flood := Flood{Tenant: tenant, Meter: meter, Units: floodCost, Pause: 5 * time.Millisecond, Duration: 4 * time.Second}
	told, elapsed := flood.Run(t, nodes...)

	n := float64(len(nodes))
	advance := min(floodBurst/(2*n), 0.1*floodRate)
	slack := 0.25*floodRate + n*(advance+floodCost)
	ceiling := floodBurst + floodRate*elapsed.Seconds() + slack
	// A machine that stalls offers less, and cannot use the refill of its stall.
	floor := 0.75 * min(floodBurst+floodRate*min(elapsed, flood.Duration).Seconds()-slack, float64(told.AdmittedUnits+told.ShedUnits))
	t.Logf("%+v in %v; floor %.0f, ceiling %.0f", told, elapsed, floor, ceiling)
	if got := float64(told.AdmittedUnits); got < floor || got > ceiling {
		t.Errorf("admitted %.0f units, want from %.0f to %.0f", got, floor, ceiling)
	}
	return told
}

func TestSharedLimitHoldsAndIsAccountedFor(t *testing.T) {
	nodes := floodedCluster(t, testenv.Redis(t))
	told := wantSharedLimit(t, "noisy", nodes)

	var exported float64
	for _, n := range nodes {
		if resp := n.Admit("modest", meter, 1); resp.Status != http.StatusOK {
			t.Errorf("the modest tenant got %d %s", resp.Status, resp.Body)
		}
		awaitClusterCounts(t, n, "noisy", told)
		exported += n.Metric(`fairlease_admitted_units_total{meter="results_ingested",tenant_id="noisy"}`)
	}
	if exported != float64(told.AdmittedUnits) {
		t.Errorf("metrics sum to %v admitted units, and clients were told %d", exported, told.AdmittedUnits)
	}
	wantHealthy(t, nodes...)
}

func TestUnderTheLimitInBursts(t *testing.T) {
	redis := testenv.Redis(t)
	nodes := Cluster(t, 4, redis) // built in: 1000 a second, and a burst of 10,000
	for _, n := range nodes {
		n.Admit("acme", meter, 1)
	}
	// A lease lasts at most four seconds, so longer idleness changes nothing.
	time.Sleep(5 * time.Second)

	for i := range 5000 {
		if resp := nodes[0].Admit("acme", meter, 1); resp.Status != http.StatusOK {
			t.Fatalf("call %d: %d %s", i, resp.Status, resp.Body)
		}
	}
	wantHealthy(t, nodes...)
}

func TestLimitShownIsTheWholeLimit(t *testing.T) {
	const limit = 52_428_800
	for _, size := range []int{1, 3, 6} {
		t.Run(fmt.Sprint(size, " nodes"), func(t *testing.T) {
			nodes := Cluster(t, size, testenv.Redis(t), "--ingest-bytes-per-sec=50MiB")
			for _, n := range nodes {
				var resp Response
				testenv.Eventually(t, Patience, "a refusal", func() bool {
					resp = n.Admit("acme", "ingest_bytes", 20*limit)
					if got := resp.Header.Get("RateLimit-Policy"); got != `"ingest_bytes";q=52428800;w=1` {
						t.Fatalf("RateLimit-Policy = %s", got)
					}
					return resp.Status == http.StatusTooManyRequests
				})
				var refusal struct{ Limit int64 }
				check(t, json.Unmarshal([]byte(resp.Body), &refusal))
				if refusal.Limit != limit || resp.Header.Get("RateLimit") != `"ingest_bytes";r=0;t=`+resp.Header.Get("Retry-After") {
					t.Errorf("refusal: %v %s", resp.Header, resp.Body)
				}
			}
			wantHealthy(t, nodes...)
		})
	}
}

func TestRedisKilledAndBack(t *testing.T) {
	redis := testenv.Redis(t)
	nodes := floodedCluster(t, redis)
	redis.Kill()
	for _, n := range nodes {
		n.AwaitMetric("fairlease_degraded", 1)
		told, elapsed := Flood{Tenant: "acme", Meter: meter, Units: floodCost, Pause: time.Millisecond, Duration: time.Second / 2}.Run(t, n)
		if got := float64(told.AdmittedUnits); got == 0 || got > floodBurst+floodRate*elapsed.Seconds()+floodCost {
			t.Errorf("alone for %v, a node admitted %v units", elapsed, got)
		}
		if f := n.Fairness("acme"); f.Scope != "node" || !f.Degraded || f.Ingest[meter] != told {
			t.Errorf("report = %+v, and the client was told %+v", f, told)
		}
		if resp := n.Get("/readyz"); resp.Status != http.StatusOK {
			t.Errorf("/readyz without Redis: %d", resp.Status)
		}
	}

	redis.Restart()
	for _, n := range nodes {
		n.AwaitMetric("fairlease_degraded", 0)
	}
	for _, n := range nodes {
		n.AwaitMetric("fairlease_nodes", float64(len(nodes)))
	}
	awaitClusterCounts(t, nodes[0], "later", wantSharedLimit(t, "later", nodes))
	for _, n := range nodes {
		log := n.Stderr()
		if strings.Count(log, "redis is unreachable") != 1 || strings.Count(log, "redis is reachable again") != 1 ||
			strings.Count(log, "error=") != 1 || strings.Contains(log, "failed to dial") {
			t.Error("want the outage and the recovery logged once each, and no other error")
		}
	}
}
