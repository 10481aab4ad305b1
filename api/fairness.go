package api

import (
	"net/http"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/httpwire"
	"github.com/fairlease/fairlease/policy"
)

// scope says whose counts a report holds.
type scope string

const (
	clusterScope scope = "cluster"
	nodeScope    scope = "node"
)

// fairnessReport is a tenant's limits, and what became of its requests.
type fairnessReport struct {
	Tenant    string                       `json:"tenant"`
	Enforcing bool                         `json:"enforcing"`
	Policy    policy.Policy                `json:"policy"`
	Ingest    map[string]accounting.Counts `json:"ingest"`
	Queries   queryCounts                  `json:"queries"`
	Scope     scope                        `json:"scope"`
	Degraded  bool                         `json:"degraded"`
	Since     *time.Time                   `json:"since"` // null before the first request
}

// queryCounts is what became of a tenant's requests for permits.
type queryCounts struct {
	Allowed             int64 `json:"allowed"`
	RejectedConcurrency int64 `json:"rejected_concurrency"`
	RejectedBudget      int64 `json:"rejected_budget"`
	InFlight            int64 `json:"in_flight"`
}

func (s *server) fairness(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	tenant, problem := s.tenant(r, "")
	if problem != nil {
		return problem
	}
	effective, usage := s.Gate.Policy(tenant), s.Gate.Usage(r.Context(), tenant)
	report := fairnessReport{
		Tenant:    tenant,
		Enforcing: binds(effective),
		Policy:    effective,
		Ingest:    usage.Meters,
		Scope:     nodeScope,
		Degraded:  s.Gate.Degraded(),
	}
	if report.Ingest == nil {
		report.Ingest = map[string]accounting.Counts{}
	}
	if usage.Cluster {
		report.Scope = clusterScope
	}
	if !usage.Since.IsZero() {
		report.Since = new(usage.Since.UTC())
	}
	writeJSON(w, report)
	return nil
}

// binds reports whether an effective policy has a limit that can refuse.
func binds(effective policy.Policy) bool {
	for _, rate := range effective.Rates {
		if rate.Limit != policy.Unlimited && !*rate.Shadow {
			return true
		}
	}
	for _, most := range effective.RequestCaps {
		if most != policy.Unlimited {
			return true
		}
	}
	return false
}
