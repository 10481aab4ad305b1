package api

import (
	"cmp"
	"net/http"
	"time"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

// reconcileTimeout is ample for a million budgets.
const reconcileTimeout = 5 * time.Minute

// reconciliation is a request to rebuild budgets, in the query or in the body.
type reconciliation struct {
	Tenant string       `json:"tenant,omitempty"`
	Mode   wire.Rebuild `json:"mode"`
}

func (s visit) reconcile(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	query := r.URL.Query()
	req := reconciliation{query.Get("tenant"), cmp.Or(wire.Rebuild(query.Get("mode")), wire.Raise)}
	if r.ContentLength != 0 {
		if problem := readBody(w, r, &req); problem != nil {
			return problem
		}
	}
	if req.Mode != wire.Raise && req.Mode != wire.Set {
		return invalid("mode must be raise or set")
	}
	if err := policy.CheckTenantID(req.Tenant); err != nil && req.Tenant != "" {
		return httpwire.Problemf(httpwire.InvalidTenant, "tenant: %v", err)
	}
	ctx, cancel := s.longWait(w, r, reconcileTimeout)
	defer cancel()
	budgets, err := s.control.Rebuild(ctx, req.Tenant, req.Mode)
	if err != nil {
		s.Logger.Warn("budgets could not be rebuilt", "error", err)
		return httpwire.Problemf(httpwire.StoreUnavailable, "Redis or the database failed before all budgets were rebuilt; send it again")
	}
	writeJSON(w, struct {
		reconciliation
		Budgets int `json:"budgets"`
	}{req, budgets})
	return nil
}
