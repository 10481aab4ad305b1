package api

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/internal/store/audit"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

func TestOverrideNamesItsSources(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.provide(http.MethodPut, "tenants/free", `{"time_zone": "UTC"}`).wantStatus(200)
	f.provide(http.MethodPut, "tenants/free/fairness", `{"rates": {"bytes": {"limit": "5k"}}}`).wantStatus(200)
	o := decode[adminapi.Override](f.provide(http.MethodGet, "tenants/free/fairness", ""), 200, jsonType)
	if o.Override.Rates["bytes"].Limit != 5000 || o.Effective.Rates["bytes"].Limit != 5000 {
		t.Errorf("answer = %+v", o)
	}
	for path, want := range map[string]policyview.Source{
		"rates.bytes.limit": "override", "rates.bytes.shadow": "file_tenant", "rates.bytes.per": "file_defaults",
		"rates.bytes.burst": "derived", "burst_seconds": "builtin", "time_zone": "record",
	} {
		if got := o.Sources[path]; got != want {
			t.Errorf("%s is from %q, want %q", path, got, want)
		}
	}
}

func TestBadWritesChangeNothing(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	for _, c := range []struct{ path, body, detail string }{
		{"tenants/acme/fairness", "", "JSON object"},
		{"tenants/acme/fairness", "null", "JSON object"},
		{"tenants/acme/fairness", `{"wieght": 1}`, "weight"},
		{"tenants/acme/fairness", `{"results_per_sec": -1}`, "negative"},
		{"tenants/acme/fairness?evict=maybe", `{}`, "evict"},
		{"tenants/acme/fairness?if_version=", `{}`, "if_version"},
		{"tenants/acme", `{"lables": {}}`, "lables"},
		{"tenants/acme", `{"retention_days": "x"}`, "retention_days"},
		{"tenants/acme", `{"time_zone": "Mars"}`, "time_zone"},
		{"tenants/acme/fairness", `{"override": {"weight": 2}}`, "read-only"},
		{"tenants/acme/fairness", `{"tenant": "acme", "wieght": 2}`, "weight"},
		{"capacity", `{"max_in_flight": -1}`, "max_in_flight"},
	} {
		f.provide(http.MethodPut, c.path, c.body).wantProblem(400, "invalid_request", c.detail)
	}
	f.provide(http.MethodPut, "tenants/a%00b", "{}").wantProblem(400, "invalid_tenant", "")
	f.provide(http.MethodGet, "audit", "").wantBody(`{"items":[]}`)
}

func TestLifecycleIsEnforcedAndAudited(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	own := bearer(f.mint("write:a/b"))
	move := func(to string) answer {
		return f.provide(http.MethodPost, "tenants/a%2Fb/lifecycle", `{"lifecycle": "`+to+`"}`)
	}
	const request = `{"costs": {"emails": 1}}`
	move("suspended").wantStatus(200)
	move("suspended").wantStatus(200)
	f.admit(request, own).wantProblem(403, "tenant_inactive", "")
	f.provide(http.MethodPut, "tenants/a%2Fb", f.provide(http.MethodGet, "tenants/a%2Fb", "").Body.String()).wantStatus(200)
	move("deleted").wantStatus(200)
	f.admit(request, own).wantStatus(401)
	move("active").wantProblem(409, "conflict", "cannot become")

	f.provide(http.MethodGet, "audit?to=2020-01-01", "").wantBody(`{"items":[]}`)
	list := decode[sqlstore.List[audit.Entry]](f.provide(http.MethodGet, "audit?from=2020-01-01&tenant=a%2Fb&relation=tenant.lifecycle", ""), 200, jsonType)
	if len(list.Items) < 2 || list.Items[0].Subject != "admin-token" {
		t.Errorf("trail = %+v", list.Items)
	}
}

func TestOverviewPagesOverAllSources(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	for _, path := range []string{"a/fairness", "b/fairness", "c/fairness", "c", "g"} {
		f.provide(http.MethodPut, "tenants/"+path, `{"time_zone": "UTC"}`).wantStatus(200)
	}
	f.admit(`{"tenant": "d", "costs": {"emails": 1}}`).wantStatus(200)
	var got []string
	for after, more := "", true; more; more = after != "" {
		page := decode[adminapi.Overview](f.provide(http.MethodGet, "fairness?limit=2&after="+after, ""), 200, jsonType)
		for _, item := range page.Items {
			got = append(got, item.Tenant)
		}
		after = page.Next
	}
	if want := []string{"a", "b", "c", "d", "free", "g"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWhatGetGivesCanBeEditedAndPut(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	const path = "tenants/acme/fairness"
	f.provide(http.MethodPut, path, f.provide(http.MethodGet, path, "").Body.String()).wantStatus(200)
	f.provide(http.MethodPut, path+"?evict=false", `{"weight": 2, "rates": {"bytes": {"limit": 7}}}`).wantStatus(200)
	body := strings.Replace(f.provide(http.MethodGet, path, "").Body.String(), `"weight":2}`+"\n", `"weight":3}`, 1)
	o := decode[adminapi.Override](f.provide(http.MethodPut, path, body), 200, jsonType)
	if o.Override.Weight != 3 || len(o.Override.Rates) != 1 || o.Override.Rates["bytes"].Limit != 7 {
		t.Errorf("stored %+v from %s", o.Override, body)
	}

	f.provide(http.MethodPut, "capacity", f.provide(http.MethodGet, "capacity", "").Body.String()).wantStatus(200)
	f.provide(http.MethodPut, "capacity", `{"max_in_flight": 300, "adaptive": {"query": {}}}`).wantStatus(200)
	body = strings.Replace(f.provide(http.MethodGet, "capacity", "").Body.String(), "300", "400", 1)
	c := decode[struct{ Override policy.Capacity }](f.provide(http.MethodPut, "capacity", body), 200, jsonType)
	if c.Override.MaxInFlight != 400 || len(c.Override.Adaptive) != 1 {
		t.Errorf("stored %+v from %s", c.Override, body)
	}
}

func TestAStaleVersionChangesNothing(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	const path = "tenants/acme/fairness"
	first := decode[adminapi.Override](f.provide(http.MethodPut, path+"?if_version=0", `{"weight": 2}`), 200, jsonType)
	f.provide(http.MethodPut, path+"?if_version=0", `{"weight": 3}`).wantProblem(409, "conflict", "has changed")
	f.provide(http.MethodDelete, path+"?if_version=0", "").wantProblem(409, "conflict", "has changed")
	f.provide(http.MethodDelete, fmt.Sprint(path, "?if_version=", first.Version), "").wantStatus(204)
}
