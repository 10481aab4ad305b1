package api

import (
	"net/http"
	"strings"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
)

func TestUnknownPathsAndMethodsAreProblems(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	for _, path := range []string{"/console/none.js", "/console/uplot", "/v1", "/v1/", "/v1/admit/", "/v2/admit"} {
		f.call(http.MethodGet, path, "").wantProblem(404, "not_found", path)
	}
	for _, r := range routes {
		if r.access == tenantProxied {
			continue // it takes any method
		}
		a := f.call(http.MethodPatch, r.path, "", asAdmin)
		a.wantProblem(405, "method_not_allowed", r.method)
		if allow := a.Header().Get("Allow"); !strings.Contains(allow, r.method) {
			t.Errorf("%s: Allow = %q", r.path, allow)
		}
	}
}

func TestDrainingFailsOnlyReadiness(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.Draining = func() bool { return true }
	f.call(http.MethodGet, "/readyz", "").wantProblem(503, "shutting_down", "")
	f.call(http.MethodGet, "/healthz", "").wantBody(`{"status":"ok","degraded":false}`)
	f.admit(goodRequest).wantBody(`{"allowed":true,"tenant":"default"}`)
}

func TestFairnessShowsOnlyTheCaller(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	for range 3 {
		f.admit(`{"tenant": "acme", "costs": {"bytes": 600}}`)
	}
	acme := decode[adminapi.Fairness](f.call(http.MethodGet, "/v1/fairness", "", "X-Tenant-ID: acme"), 200, "application/json")
	want := accounting.Counts{AdmittedCalls: 2, AdmittedUnits: 1200, ShedCalls: 1, ShedUnits: 600}
	if acme.Ingest["bytes"] != want || !acme.Enforcing || acme.Scope != "node" || acme.Since == nil || acme.Policy.Rates["bytes"].Limit != 1000 {
		t.Errorf("report = %+v", acme)
	}

	free := f.call(http.MethodGet, "/v1/fairness", "", "X-Tenant-ID: free")
	free.wantHeader("Cache-Control", "no-store")
	for _, want := range []string{
		`"enforcing":false`, `"ingest":{}`, `"since":null`, `"degraded":false`,
		`"queries":{"allowed":0,"rejected_concurrency":0,"rejected_budget":0,"rejected_other":0,"in_flight":0}`,
	} {
		if !strings.Contains(free.Body.String(), want) {
			t.Errorf("no %s in %s", want, free.Body)
		}
	}
}
