package api

import (
	"context"
	"maps"
	"net/http"
	"net/http/httptest"
	"runtime"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

const (
	// bundleItems is how much of each list a bundle holds.
	bundleItems = 200
	withheld    = "(withheld)"
)

// bundle is what someone needs to diagnose a node from afar. It leaves out all
// free text but names, since errors, notes and attributes can quote a secret.
type bundle struct {
	GeneratedAt time.Time                `json:"generated_at"`
	Runtime     string                   `json:"runtime"`
	Status      adminapi.Status          `json:"status"`
	Settings    map[string]string        `json:"settings"`
	Defaults    policy.Policy            `json:"defaults"`
	FileTenants map[string]policy.Policy `json:"file_tenants"`
	Overrides   map[string]policy.Policy `json:"overrides"`
	Capacity    policy.Capacity          `json:"capacity"`
	Watch       *fullest                 `json:"capacity_watch"`
	Backends    []backendState           `json:"backends"`
	Audit       []bundledEvent           `json:"audit"`
	Metrics     string                   `json:"metrics"`
	// Partial is set if the database did not give the overrides or the audit trail.
	Partial bool `json:"partial"`
}

type bundledEvent struct {
	Time     time.Time `json:"time"`
	Tenant   string    `json:"tenant_id"`
	Relation string    `json:"relation"`
}

// supportBundle answers while Redis or the database is down: that is when it is wanted.
func (s visit) supportBundle(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	layers := s.Layers()
	b := bundle{
		GeneratedAt: time.Now().UTC(),
		Runtime:     runtime.Version() + " " + runtime.GOOS + "/" + runtime.GOARCH,
		Status:      withoutErrors(s.currentStatus(r.Context())),
		Settings:    s.Settings,
		Defaults:    withoutAttributes(policyview.Of(policy.File{Defaults: layers.Defaults()}).Defaults),
		FileTenants: map[string]policy.Policy{},
		Overrides:   map[string]policy.Policy{},
		Capacity:    s.Gate.Capacity(),
		Watch:       s.fullest(bundleItems),
		Backends:    s.backends(),
		Audit:       []bundledEvent{},
		Metrics:     s.metricsText(r.Context()),
	}
	for id, p := range layers.File.Tenants {
		b.FileTenants[id] = withoutAttributes(p)
	}

	ctx, cancel := context.WithTimeout(r.Context(), storePatience)
	defer cancel()
	overrides, overridesErr := s.Store.Overrides(ctx, sqlstore.Page{Limit: bundleItems})
	for _, o := range overrides.Items {
		b.Overrides[o.Tenant] = withoutAttributes(o.Policy)
	}
	entries, auditErr := s.Store.Audit(ctx, sqlstore.AuditFilter{}, sqlstore.Page{Limit: bundleItems})
	for _, e := range entries.Items {
		b.Audit = append(b.Audit, bundledEvent{e.Time, e.Tenant, e.Relation})
	}
	b.Partial = overridesErr != nil || auditErr != nil

	attach(w, "support-bundle.json")
	writeJSON(w, b)
	return nil
}

func (s *server) metricsText(ctx context.Context) string {
	page := httptest.NewRecorder()
	s.Metrics.ServeHTTP(page, httptest.NewRequestWithContext(ctx, http.MethodGet, "/metrics", nil))
	return page.Body.String()
}

func withoutErrors(status adminapi.Status) adminapi.Status {
	if status.Database.Error != "" {
		status.Database.Error = withheld
	}
	for name, state := range status.Reloads {
		if state.Error != "" {
			state.Error = withheld
			status.Reloads[name] = state
		}
	}
	return status
}

func withoutAttributes(p policy.Policy) policy.Policy {
	p.Attributes = maps.Clone(p.Attributes)
	for name := range p.Attributes {
		p.Attributes[name] = withheld
	}
	return p
}
