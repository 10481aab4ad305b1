package api

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
)

const query = `{"tenant": "acme", "surface": "query"`

func (f *fixture) ask(body string, headers ...string) answer {
	return f.call(http.MethodPost, "/v1/permits", body, headers...)
}

func (f *fixture) permit(body string, headers ...string) issuedPermit {
	f.t.Helper()
	return decode[issuedPermit](f.ask(body, headers...), 201, jsonType)
}

func (f *fixture) clamp(policy string) {
	f.t.Helper()
	f.provide(http.MethodPut, "tenants/acme/fairness", policy).wantStatus(200)
}

func (f *fixture) wantInFlight(want int64) {
	f.t.Helper()
	report := decode[adminapi.Fairness](f.call(http.MethodGet, "/v1/fairness", "", "X-Tenant-ID: acme"), 200, jsonType)
	if report.Queries.InFlight != want {
		f.t.Errorf("queries = %+v, want %d in flight", report.Queries, want)
	}
}

// onVirtualClock runs a test on one node whose time passes only when all wait.
func onVirtualClock(t *testing.T, test func(*testing.T, *fixture)) {
	synctest.Test(t, func(t *testing.T) { test(t, newFixture(t, fairlease.Config{})) })
}

func TestAPermitsLife(t *testing.T) {
	onVirtualClock(t, func(t *testing.T, f *fixture) {
		f.clamp(`{"query_concurrency": 1}`)
		p := f.permit(query + "}")
		if p.Admission != "fast" || time.Until(p.ExpiresAt) != defaultTTL {
			t.Errorf("permit = %+v", p)
		}
		path := "/v1/permits/" + p.ID
		f.call(http.MethodDelete, path, "", "X-Tenant-ID: other").wantProblem(403, "forbidden", "another tenant")
		f.call(http.MethodDelete, path, "", bearer(f.mint("write:other"))).wantProblem(403, "forbidden", "")
		f.call(http.MethodDelete, path, `{"costs": {"typo": 1}}`).wantProblem(400, "unknown_meter", "typo")
		f.call(http.MethodPut, path, `{"ttl": "2m"}`).wantStatus(200)
		time.Sleep(time.Minute)
		f.wantInFlight(1)
		f.call(http.MethodDelete, path, "").wantStatus(204)
		f.call(http.MethodDelete, path, "").wantStatus(204)
		f.call(http.MethodPut, path, "").wantProblem(404, "not_found", "ended")
		f.call(http.MethodDelete, "/v1/permits/nonsense", "").wantStatus(404)
		f.wantInFlight(0)
	})
}

func TestHowLongAPermitIsWaitedFor(t *testing.T) {
	for _, c := range []struct {
		path, limit, maxWait string
		want                 time.Duration
	}{
		{"tenants/acme/fairness", `{"query_concurrency": 1}`, "", 0},
		{"tenants/acme/fairness", `{"query_concurrency": 1}`, `, "max_wait": "5m"`, longestWait},
		{"capacity", `{"max_in_flight": 1}`, "", defaultWait},
		{"capacity", `{"max_in_flight": 1}`, `, "max_wait": "0s"`, 0},
	} {
		onVirtualClock(t, func(t *testing.T, f *fixture) {
			f.provide(http.MethodPut, c.path, c.limit).wantStatus(200)
			f.permit(query + `, "ttl": "1h"}`)
			start := time.Now()
			f.ask(query+c.maxWait+"}").wantProblem(429, "capacity_exceeded", "no slot")
			if waited := time.Since(start); waited != c.want {
				t.Errorf("%+v: waited %v", c, waited)
			}
		})
	}
}

func TestWaitsEndWithTheClientOrTheNode(t *testing.T) {
	onVirtualClock(t, func(t *testing.T, f *fixture) {
		f.clamp(`{"query_concurrency": 1}`)
		f.permit(query + `, "ttl": "10s"}`)
		const patient = query + `, "max_wait": "1m"}`
		client, leave := context.WithTimeout(t.Context(), time.Second)
		defer leave()
		f.serve(httptest.NewRequestWithContext(client, http.MethodPost, "/v1/permits", strings.NewReader(patient)))
		if p := f.permit(patient); p.Admission != "queued" || p.QueueWaitMillis < 9000 || p.QueueWaitMillis > 11000 {
			t.Errorf("permit = %+v, want the slot once the first has expired", p)
		}

		serving, stop := context.WithTimeout(t.Context(), time.Second)
		defer stop()
		f.Serving = serving
		f.ask(patient).wantProblem(503, "shutting_down", "")
		f.wantInFlight(1)
	})
}

// brokenPipe is the connection of a client that left as its answer was written.
type brokenPipe struct{ *httptest.ResponseRecorder }

func (brokenPipe) FlushError() error { return http.ErrAbortHandler }

func TestAPermitThatNobodyGotIsRefunded(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.clamp(`{"query_concurrency": 1, "queries_per_min": 1, "budgets": {"tokens": {"limit": 10, "period": "lifetime"}}}`)
	const all = query + `, "costs": {"tokens": 10}}`
	New(f.Backend).ServeHTTP(brokenPipe{httptest.NewRecorder()}, httptest.NewRequest(http.MethodPost, "/v1/permits", strings.NewReader(all)))
	f.wantInFlight(0)
	f.permit(all)
}

func TestBudgetsSayWhenTheyReset(t *testing.T) {
	onVirtualClock(t, func(t *testing.T, f *fixture) {
		f.clamp(`{"budgets": {"daily": {"limit": 10, "period": "day"}, "termly": {"limit": 10, "period": "term"}}}`)
		p := f.permit(query + `, "costs": {"daily": 1}}`)
		f.call(http.MethodDelete, "/v1/permits/"+p.ID, `{"costs": {"daily": 10, "termly": 10}}`).wantStatus(204)
		time.Sleep(23 * time.Minute)
		a := f.ask(query + `, "costs": {"daily": 1}}`)
		want := time.Now().Truncate(24 * time.Hour).Add(24 * time.Hour)
		if got := a.wantProblem(403, "budget_exhausted", "resets at"); !got.ResetsAt.Equal(want) {
			t.Errorf("resets at %v, want %v", got.ResetsAt, want)
		}
		a.wantHeader("Retry-After", "85020")

		const termly = `{"tenant": "acme", "costs": {"termly": 1}}`
		f.admit(termly).wantProblem(403, "budget_exhausted", "term")
		f.provide(http.MethodPost, "tenants/acme/reset-term", "").wantStatus(200)
		f.admit(termly).wantStatus(200)
	})
}

func TestEvictionOnALoweredCap(t *testing.T) {
	onVirtualClock(t, func(t *testing.T, f *fixture) {
		f.clamp(`{"query_concurrency": 3}`)
		for range 3 {
			f.permit(query + "}")
		}
		o := decode[adminapi.Override](f.provide(http.MethodPut, "tenants/acme/fairness?evict=true", `{"query_concurrency": 1}`), 200, jsonType)
		if o.Evicted == nil || *o.Evicted != 2 {
			t.Errorf("answer = %+v", o)
		}
		f.wantInFlight(1)
	})
}

func TestBadPermitRequests(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.clamp(`{"concurrency": {"query": {"units": 5}}}`)
	for rest, detail := range map[string]string{
		`"ttl": 30`: "ttl must", `"ttl": "0s"`: "ttl must", `"max_wait": "6m"`: "5m0s", `"max_wait": "-1s"`: "max_wait",
		`"units": -1`: "negative", `"wait": "1s"`: "unknown key", `"surface": "x"`: "duplicate",
	} {
		f.ask(query+", "+rest+"}").wantProblem(400, "invalid_request", detail)
	}
	f.ask("").wantProblem(400, "invalid_request", "surface")
	f.ask(`{"surface": "qery"}`).wantProblem(400, "unknown_surface", "qery")
	if p := f.ask(query+`, "units": 6}`).wantProblem(400, "request_too_large", "in flight"); p.MaxUnits != 5 {
		t.Errorf("max_units = %d", p.MaxUnits)
	}
	f.wantInFlight(0)
}

func TestNullIsAnAbsentMember(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	path := "/v1/permits/" + f.permit(`{"surface": "query", "tenant": null, "units": null, "costs": null, "resource": null,
		"operation": null, "backend": null, "ttl": null, "max_wait": null}`).ID
	f.call(http.MethodPut, path, `{"ttl": null}`).wantStatus(200)
	f.call(http.MethodDelete, path, `{"costs": {"bytes": null}}`).wantProblem(400, "invalid_request", "must be a number")
	f.call(http.MethodDelete, path, `{"costs": null, "outcome": null}`).wantStatus(204)
	f.call(http.MethodPost, "/v1/permits", `{"surface": null}`).wantProblem(400, "invalid_request", "missing")
}
