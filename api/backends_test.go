package api

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/gate/control"
)

func TestPermitsNameABackendAndAnOutcome(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	f.provide(http.MethodPut, "capacity", `{"adaptive": {"query": {}}}`).wantStatus(200)
	path := "/v1/permits/" + f.permit(`{"surface": "query", "backend": "replica"}`).ID
	wantInFlight := func(want int) {
		t.Helper()
		got := decode[struct{ Items []backendState }](f.provide(http.MethodGet, "backends", ""), 200, jsonType).Items
		if len(got) != 1 || got[0].Backend != "replica" || got[0].InFlight != want {
			t.Errorf("backends = %+v, want %d in flight", got, want)
		}
	}
	f.call(http.MethodDelete, path, `{"outcome": "slow"}`).wantProblem(400, "invalid_request", "outcome")
	wantInFlight(1)
	f.call(http.MethodDelete, path, `{"outcome": "timeout"}`).wantStatus(204)
	wantInFlight(0)
}

// throttling is a gate that throttles two tenants.
type throttling struct{ control.Gate }

func (throttling) Backends() []control.Backend {
	return []control.Backend{{Surface: "query", Name: "primary", Snapshot: adaptive.Snapshot{Throttles: []adaptive.Throttle{
		{Tenant: "default", Evidence: adaptive.Evidence{Slowdown: 7}}, {Tenant: "other"},
	}}}}
}

func TestATenantSeesItsOwnThrottlesAlone(t *testing.T) {
	f := newFixture(t, fairlease.Config{})
	s := &server{Backend: f.Backend, control: throttling{control.Of(f.Gate)}}
	r, w := httptest.NewRequest(http.MethodGet, "/v1/fairness", nil), httptest.NewRecorder()
	r.Pattern = "GET /v1/fairness"
	s.guard(tenantRead, visit.fairness)(w, r)
	wantDescribed(t, r, w)
	if body := w.Body.String(); !strings.Contains(body, `"slowdown":7`) || strings.Contains(body, `"other"`) {
		t.Errorf("report = %s", body)
	}
}
