package chaos

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/e2e"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

var all = flag.Bool("all", false, "run every fault, and not only the short form")

func TestMain(m *testing.M) { e2e.Main(m) }

func long(t *testing.T) {
	t.Helper()
	if !*all {
		t.Skip("make chaos runs this")
	}
}

const (
	nodeCount   = 3
	rate, burst = 200, 200
	permitCap   = 3
	permitTTL   = 2 * time.Second
	adminToken  = "chaos-chaos-chaos-chaos-chaos-chaos"

	// phase is long enough for the rate to outweigh the burst and the slack.
	phase = 2500 * time.Millisecond
	// restating is the documented second after an outage in which caps may be passed.
	restating = time.Second
	// noticeHang is the Redis timeout where a fault shows only as silence. Elsewhere it
	// is ignoreHang, so that a stall while the nodes start is not taken for an outage.
	noticeHang, ignoreHang = time.Second, 10 * time.Second
	// ledgerPatience is many times what booking takes, once the load has ended.
	ledgerPatience = 20 * time.Second
)

// One budget runs out in the first phase, and the other in the second.
var usualTenants = []Tenant{
	{ID: "noisy", Role: Noisy, Cost: 10},
	{ID: "modest", Role: Modest, Cost: 1},
	{ID: "spent", Role: Spender, Cost: 3, Budget: 100},
	{ID: "spending", Role: Spender, Cost: 3, Budget: 600},
	{ID: "worker", Role: Worker, Cost: 1},
}

var everyNode = []int{0, 1, 2}

// rig is three daemons on one Postgres, under load.
type rig struct {
	History
	clients
	t           *attempt
	witness     witness
	postgres    *testenv.PostgresServer
	flags       [nodeCount][]string
	nodes       [nodeCount]*e2e.Node
	stopLoad    func() []Call
	stopWitness func()
}

func limits(mode fairlease.FailureMode) Limits {
	return Limits{Nodes: nodeCount, Rate: rate, Burst: burst, Cap: permitCap, TTL: permitTTL, OnFailure: mode, RedisTimeout: ignoreHang}
}

func policyFile(t testing.TB, rate, permits int, tenants []Tenant) string {
	text := fmt.Sprintf("defaults:\n  rates: {calls: {limit: %d, burst: %d}}\n  query_concurrency: %d\ntenants:\n", rate, burst, permits)
	for _, tenant := range tenants {
		if tenant.Role == Spender {
			text += fmt.Sprintf("  %s: {budgets: {tokens: {limit: %d, period: lifetime}}}\n", tenant.ID, tenant.Budget)
		}
	}
	return "--config=" + e2e.WriteFile(t, text)
}

// newRig prepares nodes with these flags. Of a flag given twice, the last counts.
func newRig(t *attempt, mode fairlease.FailureMode, flags ...string) *rig {
	r := &rig{t: t, postgres: testenv.Postgres(t), History: History{Limits: limits(mode), Tenants: slices.Clone(usualTenants)}}
	r.witness.redis, r.began = testenv.Redis(t), time.Now()
	common := []string{
		"--postgres=" + r.postgres.NewDatabase(t), "--admin-token=" + adminToken,
		fmt.Sprint("--on-redis-failure=", mode), policyFile(t, rate, permitCap, r.Tenants),
	}
	for i := range r.flags {
		r.flags[i] = slices.Concat(common, []string{"--data-dir=" + t.TempDir()}, flags)
	}
	return r
}

func (r *rig) serve(i int) {
	r.nodes[i] = e2e.Serve(r.t, append(r.flags[i], fmt.Sprint("--redis-timeout=", r.RedisTimeout))...)
	r.Starts = append(r.Starts, Start{At: r.now(), Node: i})
	r.addrs[i].Store(&r.nodes[i].Addr)
}

// begin starts the nodes and, once each has counted so many, the load and a first phase.
func (r *rig) begin(counted int) {
	for i := range r.nodes {
		r.serve(i)
	}
	for _, n := range r.nodes {
		n.AwaitMetric("fairlease_nodes", float64(counted))
	}
	r.stopWitness = r.witness.watch(r.t, r.now)
	r.stopLoad = r.start(r.t.Context(), r.Tenants)
	r.t.Cleanup(func() { r.stopLoad() })
	r.steady()
}

func (r *rig) steady() Span {
	from := r.now()
	time.Sleep(phase)
	r.Steady = append(r.Steady, Span{from, r.now()})
	r.giveUpIfStalled()
	return r.Steady[len(r.Steady)-1]
}

// giveUpIfStalled ends the attempt as soon as it cannot be judged.
func (r *rig) giveUpIfStalled() {
	r.Stalls = r.witness.seen()
	if why := r.Inconclusive(); why != nil {
		r.t.giveUp(why)
	}
}

func (r *rig) awaitDegraded(nodes []int, want float64) {
	for _, i := range nodes {
		r.nodes[i].AwaitMetric("fairlease_degraded", want)
	}
}

// outage runs a phase in which the nodes of o are degraded, and one after it.
func (r *rig) outage(o Outage, breakIt, mendIt func()) {
	r.disturb(o, func() Span {
		breakIt()
		r.awaitDegraded(o.Nodes, 1)
		defer mendIt()
		return r.steady()
	})
}

// disturb runs a fault that may degrade the nodes of o, and a phase after it.
func (r *rig) disturb(o Outage, fault func() (certain Span)) {
	o.From = r.now()
	o.Certain = fault()
	mended := r.now()
	r.awaitDegraded(o.Nodes, 0)
	r.t.Logf("recovered %v after the fault", (r.now() - mended).Round(time.Millisecond))
	time.Sleep(restating)
	r.awaitDegraded(o.Nodes, 0)
	o.To = r.now()
	r.Outages = append(r.Outages, o)
	r.steady()
}

func ok(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
