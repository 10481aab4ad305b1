package e2e

import (
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

// refusalBody is the part of a problem that says why a request was refused.
type refusalBody struct {
	Code   fairlease.Reason
	Detail string
	Limit  int64
}

func TestARefusalInAnOutageNamesItAndTheLimitInForce(t *testing.T) {
	redis := testenv.Redis(t)
	n := Cluster(t, 1, redis, "--config", WriteFile(t, `
defaults: {results_per_sec: 5, burst_seconds: 1}
tenants: {acme: {results_per_sec: 1000}}
`))[0]
	wantStatus(t, n.Admit("acme", meter, 1), http.StatusOK)
	if limit := n.Fairness("acme").Policy.Rates[meter].Limit; limit != 1000 {
		t.Fatalf("before the outage the limit is %d, want the override of 1000", limit)
	}
	redis.Kill()
	n.AwaitMetric("fairlease_degraded", 1)

	namesDefault, namesOverride := regexp.MustCompile(`\b5\b`), regexp.MustCompile(`1,?000`)
	var refusals int
	for range 75 {
		time.Sleep(time.Second / 50)
		resp := n.Admit("acme", meter, 1)
		if resp.Status == http.StatusOK {
			continue
		}
		refusals++
		r := decode[refusalBody](t, resp, http.StatusTooManyRequests)
		namesOutage := strings.Contains(r.Detail, "Redis") && strings.Contains(r.Detail, "unreachable")
		if !namesOutage || !namesDefault.MatchString(r.Detail) || namesOverride.MatchString(r.Detail) || r.Limit != 5 {
			t.Fatalf("refused with the limit %d and the detail %q; want 5 in both, and that Redis is unreachable", r.Limit, r.Detail)
		}
	}
	if refusals == 0 {
		t.Error("nothing was refused at ten times the default")
	}
}

func TestAnUnreadPolicyGivesNoLastingRefusal(t *testing.T) {
	const longestRetrySeconds = 5
	redis, postgres := testenv.Redis(t), testenv.Postgres(t)
	flags := []string{
		adminFlag, "--redis", redis.URL(), "--postgres", postgres.NewDatabase(t),
		"--config", WriteFile(t, "defaults: {budgets: {lifelong: {limit: 1000, period: lifetime}, monthly: {limit: 1000}}}"),
	}
	// A lifetime budget cannot reset during the test, and only a monthly one has a time to retry.
	budgets := []string{"lifelong", "monthly"}

	first := Serve(t, flags...)
	override := `{"budgets": {"lifelong": {"limit": 1000000}, "monthly": {"limit": 1000000}}}`
	wantStatus(t, first.provide(http.MethodPut, "tenants/acme/fairness", override), http.StatusOK)
	for _, budget := range budgets {
		for range 21 { // 1,050 in all
			wantStatus(t, first.Admit("acme", budget, 50), http.StatusOK)
		}
	}
	wantHealthy(t, first)
	first.Stop()
	postgres.Stop()

	blind := Serve(t, flags...)
	for range 20 {
		for _, budget := range budgets {
			resp := blind.Admit("acme", budget, 1)
			if resp.Status == http.StatusOK {
				continue
			}
			code := decode[refusalBody](t, resp, resp.Status).Code
			retry, err := strconv.Atoi(resp.Header.Get("Retry-After"))
			if code == fairlease.BudgetExhausted || err != nil || retry > longestRetrySeconds {
				t.Errorf("%s: %d %s with Retry-After %q; want an admission, or a retry within %d s",
					budget, resp.Status, code, resp.Header.Get("Retry-After"), longestRetrySeconds)
			}
		}
		if t.Failed() {
			return
		}
		time.Sleep(100 * time.Millisecond)
	}

	// With its database back, the node enforces each tenant's own budget.
	postgres.Start()
	everywhere(t, []*Node{blind}, "the override", answers(admitRequest("acme", "lifelong", 1), http.StatusOK))
	everywhere(t, []*Node{blind}, "the default budget", answers(admitRequest("other", "lifelong", 500), http.StatusForbidden))
	wantHealthy(t, blind)
}
