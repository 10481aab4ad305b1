package api

import (
	"net/http"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/daemon/auth"
)

func TestCheckChargesAndRefuses(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	const target, acme = "/v1/check?costs.calls=1&costs.bytes=10", "X-Scope-OrgID: acme"
	for _, method := range []string{http.MethodGet, "PROPFIND"} {
		a := f.call(method, target, "ignored", acme)
		a.wantStatus(200)
		a.wantHeader("X-Tenant-ID", "acme")
	}
	f.call(http.MethodGet, target, "", acme).wantProblem(429, "rate_limited", "")
	a := f.call(http.MethodGet, target+"&deny_status=403", "", acme)
	a.wantProblem(403, "rate_limited", "")
	a.wantHeader(realStatusHeader, "429")
	if a.Header().Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	if got := f.Gate.Usage(t.Context(), "acme").Meters["bytes"].AdmittedUnits; got != 20 {
		t.Errorf("charged %d bytes", got)
	}
	f.call(http.MethodGet, "/v1/check?costs.typo=1&deny_status=403", "").wantProblem(400, "unknown_meter", "")
}

func TestCheckRefusesABadQuery(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	for query, detail := range map[string]string{
		"costs.calls=1&costs.calls=0":   "twice",
		"costs.calls=1&page=2":          "unknown parameter",
		"costs.calls=-1":                "whole number",
		"costs.calls":                   "whole number",
		"costs.calls=1&%zz":             "malformed",
		"costs.calls=1&deny_status=200": "403 or 429",
	} {
		f.call(http.MethodGet, "/v1/check?"+query, "").wantProblem(400, "invalid_request", detail)
	}
	f.wantNothingCounted("default")
}

func TestCheckTellsAProxyFromAWebPage(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	const target, origin, proxied = "http://app.example/v1/check?costs.emails=1", "Origin: https://page.example", "X-Forwarded-For: 192.0.2.1"
	f.Network = auth.Loopback
	f.call(http.MethodPost, target, "", origin).wantStatus(403)
	f.call(http.MethodPost, target, "", origin, proxied).wantStatus(200)
	f.Network = auth.Untrusted
	f.call(http.MethodPost, target, "", origin, proxied).wantStatus(401)
}

func TestEnvoyRoutesAreOffByDefault(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.Envoy = nil
	f.call(http.MethodPost, "/json", "{}").wantProblem(404, "not_found", "--envoy-config")
	f.call(http.MethodGet, "/healthcheck", "").wantProblem(404, "not_found", "--envoy-config")
}

func TestCheckWithoutCosts(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.call(http.MethodGet, "/v1/check", "", asAcme).wantStatus(200)
	f.wantNothingCounted("acme")
	f.provide(http.MethodPost, "tenants/late/lifecycle", `{"lifecycle": "suspended"}`).wantStatus(200)
	f.call(http.MethodGet, "/v1/check", "", "X-Tenant-ID: late").wantProblem(403, "tenant_inactive", "")

	f.provide(http.MethodPut, "tenants/acme/fairness", `{"rates": {"api_calls": {"limit": 1, "per": "1d", "mode": "exact"}}}`).wantStatus(200)
	f.call(http.MethodGet, "/v1/check?deny_status=403", "", asAcme).wantStatus(200)
	f.call(http.MethodGet, "/v1/check?deny_status=403", "", asAcme).wantProblem(403, "rate_limited", "api_calls")
}
