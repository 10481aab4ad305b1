package httpgate_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/httpgate"
	"github.com/fairlease/fairlease/policy"
)

type suspended struct{}

func (suspended) Fetch(context.Context, []string) ([]policy.Tenant, error) {
	return []policy.Tenant{{ID: "suspended", Lifecycle: policy.Suspended}}, nil
}

func TestARequestThatCostsNothingNeedsAnActiveTenant(t *testing.T) {
	gate := newGate(t, fairlease.Config{Store: suspended{}})
	equal(t, gate.Refresh(t.Context(), "suspended"), nil)
	for tenant, want := range map[string]int{"acme": http.StatusOK, "suspended": http.StatusForbidden, "": http.StatusBadRequest} {
		cfg := httpgate.Config{BodyMeter: policy.IngestBytes, Tenant: func(*http.Request) (string, error) { return tenant, nil }}
		equal(t, serve(wrap(t, gate, cfg, nothing), request("", nil)).Code, want)
	}
}
