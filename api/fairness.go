package api

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"reflect"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/policy"
)

// overviewWorkers is how many tenants' counts are fetched from Redis at a time.
const overviewWorkers = 8

func (s visit) fairness(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	tenant, problem := s.tenant(r, "")
	if problem == nil {
		writeJSON(w, struct {
			adminapi.Fairness
			Throttles []throttle `json:"throttles"`
		}{s.report(r.Context(), tenant), s.throttles(tenant)})
	}
	return problem
}

func (s *server) report(ctx context.Context, tenant string) adminapi.Fairness {
	effective, usage := s.Gate.Policy(tenant), s.Gate.Usage(ctx, tenant)
	report := adminapi.Fairness{
		Tenant:     tenant,
		Enforcing:  binds(effective) || restricts(s.control.Tenant(tenant)) || bounds(s.Gate.Capacity()),
		Policy:     effective,
		Attributes: map[string]string{},
		Ingest:     map[string]accounting.Counts{},
		Queries:    usage.Permits,
		Scope:      adminapi.ScopeOf(usage.Cluster),
		Degraded:   s.Gate.Degraded(),
	}
	maps.Copy(report.Attributes, effective.Attributes)
	maps.Copy(report.Ingest, usage.Meters)
	if !usage.Since.IsZero() {
		report.Since = new(usage.Since.UTC())
	}
	return report
}

// overview pages through the tenants that were seen lately, or that the file or
// the database knows. It answers while Redis or the database is down.
func (s visit) overview(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	page, problem := pageOf(r)
	if problem != nil {
		return problem
	}
	ctx := r.Context()
	ids, cluster := s.control.Tenants(ctx)
	ids = slices.AppendSeq(ids, maps.Keys(s.Layers().File.Tenants))

	storeCtx, cancel := context.WithTimeout(ctx, storePatience)
	defer cancel()
	overrides, overridesErr := s.Store.Overrides(storeCtx, page)
	for _, o := range overrides.Items {
		ids = append(ids, o.Tenant)
	}
	records, recordsErr := s.Store.Tenants(storeCtx, page)
	for _, t := range records.Items {
		ids = append(ids, t.ID)
	}

	answer := adminapi.Overview{Partial: overridesErr != nil || recordsErr != nil || !cluster && s.Gate.Degraded()}
	ids, answer.Next = cutPage(ids, page, overrides.Next, records.Next)
	answer.Items = make([]adminapi.TenantFairness, len(ids))
	var workers errgroup.Group
	workers.SetLimit(overviewWorkers)
	for i, id := range ids {
		workers.Go(func() error {
			stored := s.control.Tenant(id)
			answer.Items[i] = adminapi.TenantFairness{Fairness: s.report(ctx, id), Lifecycle: cmp.Or(stored.Lifecycle, policy.Active)}
			if !reflect.ValueOf(stored.Override).IsZero() {
				answer.Items[i].Override = &stored.Override
			}
			return nil
		})
	}
	_ = workers.Wait() // none fails
	writeJSON(w, answer)
	return nil
}

// binds reports whether an effective policy has a limit that can refuse.
func binds(effective policy.Policy) bool {
	limits := slices.AppendSeq(slices.Collect(maps.Values(effective.RequestCaps)), maps.Values(effective.Levels))
	for _, rate := range effective.Rates {
		if !*rate.Shadow {
			limits = append(limits, rate.Limit)
		}
	}
	for _, c := range effective.Concurrency {
		limits = append(limits, c.Requests, c.Units)
	}
	for _, b := range effective.Budgets {
		limits = append(limits, b.Limit)
	}
	return len(limits) > 0 && slices.Min(limits) != policy.Unlimited
}

// restricts reports whether a tenant's record can refuse.
func restricts(t policy.Tenant) bool {
	return cmp.Or(t.Lifecycle, policy.Active) != policy.Active || len(t.Resources) > 0 ||
		!t.Access.From.IsZero() || !t.Access.Until.IsZero() || len(t.Access.Hours) > 0
}

// bounds reports whether an effective capacity can refuse.
func bounds(c policy.Capacity) bool {
	for _, a := range c.Adaptive {
		if !a.DryRun {
			return true
		}
	}
	return min(c.MaxInFlight, c.Reads, c.Writes, c.Units) != policy.Unlimited
}
