package api

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/dev/faultproxy"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

func TestAdmitUntilRefused(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	const body = `{"tenant": "acme", "costs": {"bytes": 1e2, "emails": 1, "calls": 1.0}}`
	const limits = `"bytes";q=1000;w=86400, "calls";q=2;w=86400`

	first := f.admit(body)
	first.wantBody(`{"allowed":true,"tenant":"acme"}`)
	first.wantHeader("RateLimit-Policy", limits)
	if got := first.Header().Get("RateLimit"); !strings.HasPrefix(got, `"bytes";r=900;t=`) || !strings.Contains(got, `, "calls";r=1;t=`) {
		t.Errorf("RateLimit = %s", got)
	}
	f.admit(body).wantBody(`{"allowed":true,"tenant":"acme"}`)

	refused := f.admit(body)
	p := refused.wantProblem(429, "rate_limited", "limit of 2")
	if p.Dimension != "calls" || p.Limit != 2 || p.PerSeconds != 86400 || p.RetryAfterSeconds < 43000 || p.RetryAfterSeconds > 43200 {
		t.Errorf("refusal = %+v", p)
	}
	wait := strconv.FormatInt(p.RetryAfterSeconds, 10)
	refused.wantHeader("Retry-After", wait)
	refused.wantHeader("RateLimit-Policy", limits)
	if got := refused.Header().Get("RateLimit"); !strings.HasPrefix(got, `"bytes";r=800;`) || !strings.HasSuffix(got, `"calls";r=0;t=`+wait) {
		t.Errorf("RateLimit = %s, want bytes uncharged and calls empty for %s s", got, wait)
	}
}

func TestShadowIsReportedButNotAdvertised(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.admit(`{"costs": {"trial": 1}}`).wantBody(`{"allowed":true,"tenant":"default"}`)
	over := f.admit(`{"costs": {"trial": 1}}`)
	over.wantBody(`{"allowed":true,"tenant":"default","shadowed":true}`)
	over.wantHeader("RateLimit", "")
}

func TestRefusalsThatWaitingCannotHelp(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	for _, c := range []struct {
		meter, detail string
		code          httpwire.Code
		most          int64
	}{
		{"logins", "above 5, the burst of its exact limit, so the request can never pass", "request_too_large", 5},
		{"rows", "above 50, the request cap", "request_too_large", 50},
		{"cals", `no meter named "cals"`, "unknown_meter", 0},
	} {
		a := f.admit(fmt.Sprintf(`{"costs": {%q: 51}}`, c.meter))
		if p := a.wantProblem(400, c.code, c.detail); p.Dimension != c.meter || p.MaxUnits != c.most {
			t.Errorf("%s: %+v", c.meter, p)
		}
		a.wantHeader("Retry-After", "")
	}
}

func TestFullTableInvitesARetry(t *testing.T) {
	f := newFixture(t, fairlease.Config{MaxKeys: 1})
	f.admit(`{"tenant": "a", "costs": {"calls": 1}}`).wantBody(`{"allowed":true,"tenant":"a"}`)
	if p := f.admit(`{"tenant": "b", "costs": {"calls": 1}}`).wantProblem(429, "capacity_exceeded", "no room"); p.RetryAfterSeconds < 1 {
		t.Errorf("refusal = %+v", p)
	}
}

func TestTenantSources(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	const anonymous, named = `{"costs": {"emails": 1}}`, `{"tenant": "a", "costs": {"emails": 1}}`

	f.admit(named, "X-Tenant-ID: b").wantProblem(400, "invalid_tenant", "two tenants")
	f.admit(anonymous, "X-Tenant-ID: a", "X-Scope-OrgID: b").wantProblem(400, "invalid_tenant", "two tenants")
	f.admit(anonymous, "X-Tenant-ID: a", "X-Tenant-ID: b").wantProblem(400, "invalid_tenant", "two tenants")
	f.admit(anonymous, "X-Tenant-ID: ").wantProblem(400, "invalid_tenant", "header")
	f.admit(anonymous, "X-Tenant-ID: \xff").wantProblem(400, "invalid_tenant", "header")
	f.call(http.MethodPost, "/v1/admit?tenant=a", anonymous).wantProblem(400, "invalid_tenant", "X-Tenant-ID")
	f.wantNothingCounted("a", "b", "default")

	f.admit(anonymous, "X-Tenant-ID: a").wantBody(`{"allowed":true,"tenant":"a"}`)
	f.admit(anonymous, `X-Scope-OrgID: "é"`).wantBody(`{"allowed":true,"tenant":"\"é\""}`)
	f.admit(named, "X-Tenant-ID: a", "X-Scope-OrgID: a").wantBody(`{"allowed":true,"tenant":"a"}`)
}

// results holds a batch's verdicts; an admission has a subset of a problem's fields.
type results struct{ Results []httpwire.Problem }

func TestBatchAnswersInOrder(t *testing.T) {
	const list = `[{"costs": {"calls": 2}}, {"costs": {"calls": 1}}, {"costs": {"typo": 1}}, {"tenant": "b", "costs": {"calls": 1}}]`
	for _, body := range []string{list, `{"requests": ` + list + `}`} {
		var got []string
		for _, r := range decode[results](newFixture(t, fairlease.Config{}).batch(body), 200, "application/json").Results {
			got = append(got, fmt.Sprintf("%s %v %d %s %s %v", r.Tenant, r.Allowed, r.Status, r.Code, r.Dimension, r.RetryAfterSeconds > 0))
		}
		const want = "default true 0   false|default false 429 rate_limited calls true|default false 400 unknown_meter typo false|b true 0   false"
		if got := strings.Join(got, "|"); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
	newFixture(t, fairlease.Config{}).batch(`{"requests": []}`).wantBody(`{"results":[]}`)
}

func TestBatchWaitIsBoundedWhileRedisHangs(t *testing.T) {
	link, client := linkedRedis(t)
	link.Hang()
	f := newFixture(t, fairlease.Config{Redis: client, RedisTimeout: 10 * batchPatience})
	t.Cleanup(link.Restore)

	began := time.Now()
	body := "[" + strings.Repeat(`{"costs": {"logins": 1}},`, 50) + `{"costs": {"calls": 1}}]`
	got := decode[results](f.batch(body), 200, "application/json").Results
	if took := time.Since(began); took >= 10*batchPatience {
		t.Errorf("the batch took %v, as long as Redis's own timeout", took)
	}
	if got[0].Code != "store_unavailable" || got[49].Code != "store_unavailable" || !got[50].Allowed {
		t.Errorf("want exact meters unavailable and the leased one allowed: %+v, %+v", got[0], got[50])
	}
}

func TestFailingClosedStaysReady(t *testing.T) {
	link, client := linkedRedis(t)
	link.Cut()
	f := newFixture(t, fairlease.Config{Redis: client, OnRedisFailure: fairlease.FailClosed})
	testenv.Eventually(t, time.Minute, "the outage to be noticed", f.Gate.Degraded)

	a := f.admit(`{"costs": {"calls": 1}}`)
	a.wantProblem(503, "store_unavailable", "Redis")
	a.wantHeader("Retry-After", "1")
	f.call(http.MethodGet, "/readyz", "").wantBody(`{"status":"ok","degraded":true}`)
}

func linkedRedis(t *testing.T) (*faultproxy.Proxy, *redis.Client) {
	t.Helper()
	link, err := faultproxy.Start(miniredis.RunT(t).Addr())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(link.Close)
	client := redis.NewClient(&redis.Options{Addr: link.Addr(), ReadTimeout: time.Minute})
	t.Cleanup(func() { _ = client.Close() })
	return link, client
}
