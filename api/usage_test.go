package api

import (
	"net/http"
	"strings"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/daemon/capacity"
)

const asAcme = "X-Tenant-ID: acme"

func TestUsageIsCurrentAndTheCallersOwn(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	for _, tenant := range []string{"acme", "acme", "acme", "=other"} {
		f.admit(`{"costs": {"bytes": 600}}`, "X-Tenant-ID: "+tenant)
	}
	own := decode[usageReport](f.call(http.MethodGet, "/v1/usage?bucket=day&from=2020-01-01", "", asAcme), 200, jsonType)
	var admitted, shed int64
	for _, item := range own.Items {
		admitted, shed = admitted+item.AdmittedUnits, shed+item.ShedUnits
	}
	if admitted != 1200 || shed != 600 || own.Partial {
		t.Errorf("report = %+v", own)
	}
	f.call(http.MethodGet, "/v1/usage?tenant=", "").wantBody(`{"items":[],"partial":false}`) // the tenant "default"
	f.provide(http.MethodGet, "usage?to=2020-01-01T00:00:00Z", "").wantBody(`{"items":[],"partial":false}`)

	csv := f.provide(http.MethodGet, "usage/export?format=csv", "")
	csv.wantHeader("Content-Type", "text/csv; charset=utf-8")
	if text := csv.Body.String(); !strings.Contains(text, "\n'=other,") || !strings.Contains(text, "\nacme,") {
		t.Errorf("export:\n%s", text)
	}
	if text := f.provide(http.MethodGet, "usage/export?tenant=acme", "").Body.String(); strings.Contains(text, "other") || text == "" {
		t.Errorf("acme's export:\n%s", text)
	}
	for path, detail := range map[string]string{
		"usage?bucket=week": "bucket", "usage?from=yesterday": "from", "usage?time_zone=Local": "time_zone",
		"usage?from=2027-01-02&to=2027-01-01": "before", "usage?after=!": "after", "usage/export?format=xml": "format",
	} {
		f.provide(http.MethodGet, path, "").wantProblem(400, "invalid_request", detail)
	}
	f.provide(http.MethodGet, "console/history", "").wantProblem(400, "invalid_tenant", "")
}

func TestReconcile(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.provide(http.MethodPut, "tenants/acme/fairness", `{"budgets": {"tokens": {"limit": 9, "period": "lifetime"}}}`).wantStatus(200)
	f.admit(`{"costs": {"tokens": 9}}`, asAcme).wantStatus(200)
	f.provide(http.MethodPost, "usage/reconcile", "").wantBody(`{"mode":"raise","budgets":1}`)
	f.provide(http.MethodPost, "usage/reconcile?tenant=acme", `{"mode": "set"}`).wantBody(`{"tenant":"acme","mode":"set","budgets":1}`)
	f.admit(`{"costs": {"tokens": 1}}`, asAcme).wantProblem(403, "budget_exhausted", "")
	f.provide(http.MethodPost, "usage/reconcile?mode=lower", "").wantProblem(400, "invalid_request", "mode")
}

// The ledger has a permit's costs only once it has ended.
func TestSetForgetsAnOpenPermitUntilTheNextRaise(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.provide(http.MethodPut, "tenants/acme/fairness", `{"budgets": {"tokens": {"limit": 10, "period": "lifetime"}}}`).wantStatus(200)
	permit := decode[struct{ ID string }](f.call(http.MethodPost, "/v1/permits", `{"surface": "query", "costs": {"tokens": 9}}`, asAcme), 201, jsonType)
	f.provide(http.MethodPost, "usage/reconcile?tenant=acme&mode=set", "").wantStatus(200)
	f.call(http.MethodDelete, "/v1/permits/"+permit.ID, "").wantStatus(204)
	f.admit(`{"costs": {"tokens": 2}}`, asAcme).wantStatus(200)
	f.provide(http.MethodPost, "usage/reconcile?tenant=acme", "").wantStatus(200)
	f.admit(`{"costs": {"tokens": 1}}`, asAcme).wantProblem(403, "budget_exhausted", "")
}

func TestLevelsAndCapacity(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.provide(http.MethodPut, "tenants/acme/fairness", `{"levels": {"sessions": 5}}`).wantStatus(200)
	put := func(dimension, body string) answer {
		return f.call(http.MethodPut, "/v1/levels/"+dimension, body, asAcme)
	}
	put("nodes", `{"value": 120}`).wantBody(`{"tenant":"acme","dimension":"nodes","value":120}`) // over a target
	put("sessions", `{"value": 6}`).wantProblem(429, "capacity_exceeded", "hard limit")
	put("calls", `{"value": 1}`).wantProblem(400, "unknown_meter", "levels")
	for _, body := range []string{"", "{}", `{"value": -1}`, `{"value": 1.5}`, `{"value": null}`, `{"value": "unlimited"}`, `{"valu": 1}`} {
		put("nodes", body).wantProblem(400, "invalid_request", "")
	}

	early := f.call(http.MethodGet, "/v1/capacity", "", asAcme)
	early.wantProblem(503, "capacity_snapshot_unavailable", "")
	early.wantHeader("Retry-After", "1")
	f.awaitSample()
	for tenant, peak := range map[string]float64{"acme": 1.2, "other": 0} {
		if got := decode[capacity.Tenant](f.call(http.MethodGet, "/v1/capacity", "", "X-Tenant-ID: "+tenant), 200, jsonType); got.Peak != peak {
			t.Errorf("%s: %+v", tenant, got)
		}
	}
}

func TestADeletedTenantLeavesNothingOpen(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	move := func(to string) {
		f.provide(http.MethodPost, "tenants/acme/lifecycle", `{"lifecycle": "`+to+`"}`).wantStatus(200)
	}
	report := func() answer { return f.call(http.MethodPut, "/v1/levels/nodes", `{"value": 1}`, asAcme, asAdmin) }
	f.mint("read:acme")
	move("suspended")
	report().wantProblem(403, "tenant_inactive", "")
	for _, state := range []string{"deleting", "deleted"} {
		move(state)
		report().wantProblem(403, "tenant_inactive", "")
		for _, path := range []string{"/v1/usage", "/v1/fairness", "/v1/capacity"} {
			f.call(http.MethodGet, path, "", asAcme).wantProblem(401, "unauthorized", state)
		}
		f.call(http.MethodGet, "/v1/usage", "", asAcme, asAdmin).wantStatus(200)
	}
}
