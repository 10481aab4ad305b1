package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/daemon/auth"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/internal/wire"
)

// Who may call what, about the tenant acme. The admin token may call anything.
const (
	everyone     = "everyone"
	spenders     = "write:acme admin:acme write:* admin:*"
	readers      = "read:acme admin:acme read:* admin:*"
	inspectors   = "admin:acme read:* admin:*"
	managers     = "admin:acme admin:*"
	overseers    = "read:* admin:*"
	tokenHolders = "read:acme write:acme admin:acme read:other write:other admin:other read:* write:* admin:*"
	superusers   = "admin:*"
	acmeRequest  = `{"tenant": "acme", "costs": {"emails": 1}}`
)

var rules = map[string]struct{ allowed, query, body string }{
	"POST /v1/admit":             {allowed: spenders, body: acmeRequest},
	"POST /v1/admit/batch":       {allowed: spenders, body: "[" + acmeRequest + "]"},
	"POST /v1/permits":           {allowed: spenders, body: `{"surface": "query"}`},
	"PUT /v1/permits/{id}":       {allowed: spenders},
	"DELETE /v1/permits/{id}":    {allowed: spenders},
	"GET /v1/fairness":           {allowed: readers},
	"GET /v1/usage":              {allowed: readers},
	"GET /v1/capacity":           {allowed: readers},
	"PUT /v1/levels/{dimension}": {allowed: spenders, body: `{"value": 1}`},
	"GET /v1/check":              {allowed: spenders, query: "?costs.emails=1"},

	"POST /json":       {allowed: spenders},
	"GET /healthcheck": {allowed: everyone},

	"GET /provider/v1/fairness":                     {allowed: overseers},
	"GET /provider/v1/tenants":                      {allowed: overseers},
	"GET /provider/v1/tenants/{tenant}":             {allowed: inspectors},
	"PUT /provider/v1/tenants/{tenant}":             {allowed: managers, body: `{"display_name": "Acme"}`},
	"POST /provider/v1/tenants/{tenant}/lifecycle":  {allowed: managers, body: `{"lifecycle": "active"}`},
	"POST /provider/v1/tenants/{tenant}/reset-term": {allowed: managers},
	"GET /provider/v1/tenants/{tenant}/fairness":    {allowed: inspectors},
	"PUT /provider/v1/tenants/{tenant}/fairness":    {allowed: managers, body: `{"weight": 2}`},
	"DELETE /provider/v1/tenants/{tenant}/fairness": {allowed: managers},
	"GET /provider/v1/tokens":                       {allowed: inspectors, query: "?tenant=acme"},
	"POST /provider/v1/tokens":                      {allowed: managers, body: `{"name": "n", "tenant": "acme", "scopes": ["read"]}`},
	"DELETE /provider/v1/tokens/{id}":               {allowed: managers},
	"GET /provider/v1/capacity":                     {allowed: overseers},
	"PUT /provider/v1/capacity":                     {allowed: superusers, body: `{"max_in_flight": 1000}`},
	"GET /provider/v1/audit":                        {allowed: inspectors, query: "?tenant=acme"},
	"GET /provider/v1/audit/verify":                 {allowed: overseers},
	"GET /provider/v1/nodes":                        {allowed: overseers},
	"GET /provider/v1/status":                       {allowed: overseers},
	"GET /provider/v1/usage":                        {allowed: inspectors, query: "?tenant=acme"},
	"GET /provider/v1/usage/export":                 {allowed: inspectors, query: "?tenant=acme"},
	"POST /provider/v1/usage/reconcile":             {allowed: superusers},
	"GET /provider/v1/backends":                     {allowed: overseers},
	"GET /provider/v1/support-bundle":               {allowed: overseers},

	"GET /provider/v1/console/session":    {allowed: tokenHolders},
	"GET /provider/v1/console/overview":   {allowed: overseers},
	"GET /provider/v1/console/tenant":     {allowed: readers, query: "?tenant=acme"},
	"GET /provider/v1/console/history":    {allowed: readers, query: "?tenant=acme"},
	"PUT /provider/v1/console/redis-link": {allowed: superusers, body: `{"cut": false}`},

	"GET /openapi.json": {allowed: everyone},
	"GET /metrics":      {allowed: overseers},
	"GET /healthz":      {allowed: everyone},
	"GET /readyz":       {allowed: everyone},
}

// mint creates a token for a role written SCOPE:TENANT.
func (f *fixture) mint(role string) adminapi.NewToken {
	f.t.Helper()
	return decode[adminapi.NewToken](f.provide(http.MethodPost, "tokens", tokenBody(role)), 201, jsonType)
}

func tokenBody(role string) string {
	scope, tenant, _ := strings.Cut(role, ":")
	return fmt.Sprintf(`{"name": %q, "grants": [{"tenant": %q, "scopes": [%q]}]}`, role, tenant, scope)
}

func bearer(t adminapi.NewToken) string { return "Authorization: Bearer " + t.Secret }

// sample makes a valid call of a route, about acme.
func (f *fixture) sample(r route, tokenID string, headers ...string) answer {
	f.t.Helper()
	rule, ok := rules[r.method+" "+r.path]
	if !ok {
		f.t.Fatalf("%s %s has no rule", r.method, r.path)
	}
	f.awaitSample()
	id := tokenID
	if strings.HasPrefix(r.path, "/v1/permits/") {
		id = f.permit(`{"tenant": "acme", "surface": "query"}`, asAdmin).ID
	}
	path := strings.NewReplacer("{tenant}", "acme", "{id}", id, "{dimension}", "storage_bytes").Replace(r.path)
	return f.call(r.method, path+rule.query, rule.body, append(headers, "X-Tenant-ID: acme")...)
}

func TestEveryRouteAgainstEveryCaller(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.provide(http.MethodPut, "tenants/acme", "{}").wantStatus(200)
	revoked := f.mint("read:acme")
	f.provide(http.MethodDelete, "tokens/"+revoked.ID, "").wantStatus(204)
	strangers := [][]string{nil, {bearer(revoked)}, {"Authorization: Bearer flt_unknown"}, {"Authorization: Basic " + adminSecret}}
	holders := map[string]string{"the admin": asAdmin}
	for _, tenant := range []string{"acme", "other", "*"} {
		for _, scope := range []string{"read:", "write:", "admin:"} {
			holders[scope+tenant] = bearer(f.mint(scope + tenant))
		}
	}

	for _, f.Network = range []auth.Network{auth.Untrusted, auth.Trusted} {
		for _, r := range routes {
			allowed := rules[r.method+" "+r.path].allowed
			if r.access == scrape && f.Network != auth.Untrusted {
				allowed = everyone
			}
			for _, headers := range strangers {
				if a := f.sample(r, revoked.ID, headers...); (a.Code == 401) == (allowed == everyone) {
					t.Errorf("%s %s with %q: %d", r.method, r.path, headers, a.Code)
				}
			}
			for role, header := range holders {
				may := allowed == everyone || header == asAdmin || slices.Contains(strings.Fields(allowed), role)
				refusal := 403
				if role == "admin:other" && r.access == tokenRevoke {
					refusal = 404 // it does not learn that the token exists
				}
				if a := f.sample(r, revoked.ID, header); may && a.Code >= 300 || !may && a.Code != refusal {
					t.Errorf("%s %s as %s: %d %s", r.method, r.path, role, a.Code, a.Body)
				}
			}
		}
	}
}

func TestWithoutATokenOnlyOpenTenantsAreServed(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.mint("write:*") // nobody's own
	for _, f.Network = range []auth.Network{auth.Untrusted, auth.Trusted} {
		for _, r := range routes {
			open := r.access == public || f.Network == auth.Trusted && !strings.HasPrefix(r.path, providerPrefix)
			if a := f.sample(r, "none"); open && a.Code >= 300 || !open && a.Code != 401 {
				t.Errorf("%s %s on network %d: %d", r.method, r.path, f.Network, a.Code)
			}
		}
	}
	own := bearer(f.mint("write:acme"))
	f.admit(`{"costs": {"emails": 1}}`, own).wantBody(`{"allowed":true,"tenant":"acme"}`)
	refused := f.batch(`[{"tenant": "open", "costs": {"emails": 1}}, ` + acmeRequest + "]")
	refused.wantProblem(401, "unauthorized", "requests[1]")
	refused.wantHeader("WWW-Authenticate", `Bearer realm="fairlease"`)
	f.wantNothingCounted("open")
}

func TestReadOnlyAndDriftRefuseWrites(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.provide(http.MethodPut, "tenants/acme", "{}").wantStatus(200)
	token := f.mint("read:acme")
	var redisErr error
	f.Drift.Nodes = func(context.Context) ([]wire.Node, error) {
		if redisErr != nil {
			return nil, redisErr
		}
		return []wire.Node{{Live: true, Store: "elsewhere"}}, nil
	}
	for _, f.ReadOnly = range []bool{true, false} {
		for _, r := range routes {
			switch a := f.sample(r, token.ID, asAdmin); {
			case r.access == tenantReport:
				a.wantProblem(409, "store_drift", "--postgres")
			case r.method == http.MethodGet || !strings.HasPrefix(r.path, providerPrefix), !f.ReadOnly && r.access == tokenRevoke:
				if a.Code >= 300 {
					t.Errorf("%s %s: %d", r.method, r.path, a.Code)
				}
			case f.ReadOnly:
				a.wantProblem(403, "forbidden", "--read-only")
			default:
				a.wantProblem(409, "store_drift", "--postgres")
			}
		}
		redisErr = errors.New("down") // the verdict outlasts Redis
	}
}

func TestATenantsAdminStaysInsideIt(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	admin := bearer(f.mint("admin:acme"))
	for role, status := range map[string]int{"write:acme": 201, "admin:acme": 403, "read:other": 403, "read:*": 403} {
		f.call(http.MethodPost, "/provider/v1/tokens", tokenBody(role), admin).wantStatus(status)
	}
	f.provide(http.MethodPost, "tokens", `{"name": "shared", "tenant": "acme", "scopes": ["read"],
		"grants": [{"tenant": "other", "scopes": ["read"]}]}`).wantStatus(201)
	list := decode[sqlstore.List[sqlstore.Token]](f.call(http.MethodGet, "/provider/v1/tokens?tenant=acme", "", admin), 200, jsonType)
	if len(list.Items) != 1 || list.Items[0].Name != "write:acme" {
		t.Errorf("sees %+v", list.Items)
	}
	for _, path := range []string{"tokens", "audit", "audit?tenant=", "audit?tenant=*", "usage", "usage?tenant=", "usage/export?tenant=other", "tenants/*/fairness"} {
		f.call(http.MethodGet, "/provider/v1/"+path, "", admin).wantStatus(403)
	}
}

func TestWebPagesCannotUseAnOpenLoopback(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.Network = auth.Loopback
	for _, c := range []struct {
		host    string
		headers []string
		status  int
	}{
		{"127.0.0.1:8080", nil, 200},
		{"[::1]:8080", nil, 200},
		{"localhost:8080", []string{"Origin: http://localhost:8080", "Sec-Fetch-Site: same-origin"}, 200},
		{"localhost:8080", []string{"Origin: http://localhost:3000", "Sec-Fetch-Site: same-site"}, 403},
		{"localhost:8080", []string{"Origin: https://page.example"}, 403},
		{"localhost:8080", []string{"Origin: null"}, 403},
		{"page.example:8080", []string{"Sec-Fetch-Site: same-origin"}, 403},
		{"localhost.page.example", nil, 403},
		{"page.example:8080", []string{asAdmin}, 200},
	} {
		f.call(http.MethodPost, "http://"+c.host+"/v1/admit", acmeRequest, c.headers...).wantStatus(c.status)
	}
	f.call(http.MethodGet, "http://page.example/v1/fairness", "").wantStatus(403)
}
