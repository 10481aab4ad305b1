package e2e

import (
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

// acmeFlood is shed in part, given the flag slowMeter.
var acmeFlood = Flood{Tenant: "acme", Meter: meter, Units: 50, Pause: time.Millisecond, Duration: 700 * time.Millisecond}

const slowMeter = "--results-per-sec=10"

// wantBooked waits until the ledger has exactly what acme's clients were told.
func (n *Node) wantBooked(t *testing.T, told accounting.Counts) {
	t.Helper()
	if told.AdmittedCalls == 0 || told.ShedCalls == 0 {
		t.Fatalf("the flood was not shed in part: %+v", told)
	}
	var booked accounting.Counts
	defer func() { t.Logf("told %+v, booked %+v", told, booked) }()
	testenv.Eventually(t, Patience, "the ledger to agree", func() bool {
		resp := n.provide(http.MethodGet, "usage?tenant=acme", "")
		if booked = (accounting.Counts{}); resp.Status != http.StatusServiceUnavailable {
			for _, item := range decode[sqlstore.List[sqlstore.ReportItem]](t, resp, 200).Items {
				booked.Add(item.Counts)
			}
		}
		return booked == told
	})
}

func TestLedgerAndBudgetsOutlastACleanStop(t *testing.T) {
	budget := WriteFile(t, "defaults: {budgets: {tokens: {limit: 5, period: lifetime}}}")
	flags := []string{adminFlag, slowMeter, "--data-dir", t.TempDir(), "--config", budget}
	node := Serve(t, flags...)
	told, _ := acmeFlood.Run(t, node)
	wantStatus(t, node.Admit("spender", "tokens", 5), 200)
	node.Stop()

	node = Serve(t, flags...)
	wantStatus(t, node.Admit("spender", "tokens", 1), 403)
	node.wantBooked(t, told)
	table := output(t, "usage", "--url", node.Addr, adminFlag, "--tenant=spender")
	if !strings.Contains(table, "tokens") || strings.Contains(table, "acme") {
		t.Errorf("fairlease usage:\n%s", table)
	}
}

func TestLedgerOutlastsPostgresAndAKill(t *testing.T) {
	redis, postgres := testenv.Redis(t), testenv.Postgres(t)
	flags := []string{adminFlag, slowMeter, "--postgres", postgres.NewDatabase(t), "--data-dir", t.TempDir()}
	nodes := Cluster(t, 2, redis, flags...)
	told, _ := acmeFlood.Run(t, nodes...)
	flood := func(nodes ...*Node) {
		more, _ := acmeFlood.Run(t, nodes...)
		told.Add(more)
	}
	nodes[0].wantBooked(t, told)

	postgres.Stop()
	flood(nodes...)
	wantStatus(t, nodes[0].provide(http.MethodGet, "usage/export", ""), 503)
	postgres.Start()
	nodes[0].wantBooked(t, told)

	// Now the usage is in a spool alone. A crash may lose the last two seconds, and
	// the third is for a busy machine.
	postgres.Stop()
	flood(nodes[1])
	time.Sleep(3 * time.Second)
	nodes[1].Signal(syscall.SIGKILL)
	nodes[1].Wait()
	postgres.Start()
	Serve(t, append(flags, "--redis", redis.URL())...).wantBooked(t, told)
	nodes[0].AwaitMetric("fairlease_degraded", 0)
}

func TestSupportBundleHasNoSecrets(t *testing.T) {
	redis, postgres := testenv.Redis(t, "--requirepass", secret), testenv.Postgres(t)
	file := WriteFile(t, `
defaults: {attributes: {api_key: `+secret+`}}
tenants: {acme: {attributes: {dsn: `+secret+`}}}
tokens: [{name: ingest, token: a-declared-token-with-`+secret+`, tenant: acme, scopes: [write]}]
`)
	node := Serve(t, adminFlag, "--config", file, "--redis", "redis://:"+secret+"@"+redis.Addr,
		"--postgres", strings.Replace(postgres.NewDatabase(t), "@", ":"+secret+"@", 1), "--max-keys=4321", "--redis-prefix", secret)
	wantStatus(t, node.provide(http.MethodPut, "tenants/other/fairness", `{"attributes": {"key": "`+secret+`"}}`), 200)
	wantStatus(t, node.provide(http.MethodPost, "tenants/other/lifecycle", `{"lifecycle": "suspended", "note": "`+secret+`"}`), 200)
	minted := node.mintReader(t, "other")
	check(t, os.WriteFile(file, []byte(secret+": 1"), 0o600))
	node.AwaitMetric(`fairlease_reload_failing{config="policy"}`, 1)

	wantBundle := func(parts ...string) {
		t.Helper()
		resp := node.provide(http.MethodGet, "support-bundle", "")
		wantStatus(t, resp, 200)
		if strings.Contains(resp.Body, secret) || strings.Contains(resp.Body, minted) {
			t.Errorf("a secret is in %s", resp.Body)
		}
		for _, part := range parts {
			if !strings.Contains(resp.Body, part) {
				t.Errorf("%s is not in %s", part, resp.Body)
			}
		}
	}
	wantBundle(`"max-keys":"4321"`, `"redis":"(set)"`, `"dsn":"(withheld)"`, "tenant.lifecycle", "fairlease_ledger_spool_bytes", `"partial":false`)
	postgres.Stop()
	wantBundle(`"partial":true`)
}

func (n *Node) mintReader(t *testing.T, tenant string) string {
	t.Helper()
	resp := n.provide(http.MethodPost, "tokens", `{"name": "reader", "scopes": ["read"], "tenant": "`+tenant+`"}`)
	return decode[struct{ Token string }](t, resp, 201).Token
}
