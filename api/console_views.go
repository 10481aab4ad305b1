package api

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/daemon/capacity"
	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

const (
	// The latest permits are looked for among so many records, and so many are shown.
	historyRecords, historyPermits = 500, 10
	// leasedMeters bounds the calls to Redis for one view.
	leasedMeters = 16
)

type session struct {
	Subject string `json:"subject"`
	// Operator may read every tenant. Others may read Tenants.
	Operator    bool     `json:"operator"`
	Tenants     []string `json:"tenants"`
	RedisSwitch bool     `json:"redis_switch"`
}

func (s visit) consoleSession(w http.ResponseWriter, _ *http.Request) *httpwire.Problem {
	answer := session{
		Subject: s.caller.Subject, Operator: s.caller.Can(policy.Read, sqlstore.EveryTenant), Tenants: []string{},
		RedisSwitch: s.RedisLink != nil && s.caller.Can(policy.Admin, sqlstore.EveryTenant),
	}
	for _, g := range s.caller.Grants {
		if !answer.Operator && s.caller.Can(policy.Read, g.Tenant) && !slices.Contains(answer.Tenants, g.Tenant) {
			answer.Tenants = append(answer.Tenants, g.Tenant)
		}
	}
	writeJSON(w, answer)
	return nil
}

// panels is what the overview and a tenant's page both have.
type panels struct {
	Live      *live      `json:"live"`
	Capacity  *fullest   `json:"capacity"`
	Throttles []throttle `json:"throttles"`
	Degraded  bool       `json:"degraded"`
}

type overviewPage struct {
	panels
	Nodes    adminapi.Nodes `json:"nodes"`
	Drift    bool           `json:"drift"`
	RedisCut bool           `json:"redis_cut"`
}

func (s visit) consoleOverview(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	writeJSON(w, overviewPage{
		panels:   panels{s.recent(r.Context(), ""), s.fullest(noisyTenants), s.throttles(""), s.Gate.Degraded()},
		Nodes:    s.nodes(r.Context()),
		Drift:    s.Drift.Drifting(),
		RedisCut: s.RedisLink != nil && s.RedisLink.Cut(),
	})
	return nil
}

type tenantPage struct {
	panels
	Lifecycle policy.Lifecycle `json:"lifecycle"`
	Settings  []setting        `json:"settings"`
	Leases    []lease          `json:"leases"` // null if Redis fails
	MayEdit   bool             `json:"may_edit"`
	MayAudit  bool             `json:"may_audit"`
}

type setting struct {
	Path   string            `json:"path"`
	Value  string            `json:"value"`
	Source policyview.Source `json:"source"`
}

type lease struct {
	Meter  string  `json:"meter"`
	Node   string  `json:"node"`
	Tokens int64   `json:"tokens"`
	Flow   float64 `json:"flow"`
	Demand float64 `json:"demand"`
}

func (s visit) consoleTenant(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	id := r.URL.Query().Get("tenant")
	effective, stored := s.Gate.Policy(id), s.control.Tenant(id)
	admin := s.caller.Can(policy.Admin, id)
	page := tenantPage{
		panels:    panels{Live: s.recent(r.Context(), id), Throttles: s.throttles(id), Degraded: s.Gate.Degraded()},
		Lifecycle: cmp.Or(stored.Lifecycle, policy.Active),
		Leases:    s.leases(r.Context(), id, effective),
		MayEdit:   admin && !s.ReadOnly,
		MayAudit:  admin || s.caller.Can(policy.Read, sqlstore.EveryTenant),
	}
	if snapshot := s.Watch.Snapshot(); snapshot != nil {
		page.Capacity = &fullest{sampledAs(snapshot), 1, []capacity.Tenant{snapshot.Of(id)}}
	}
	values, sources := policyview.Values(effective), s.Layers().Sources(effective, stored)
	for _, path := range slices.Sorted(maps.Keys(values)) {
		page.Settings = append(page.Settings, setting{path, values[path], sources[path]})
	}
	writeJSON(w, page)
	return nil
}

// leases looks at the bounded meters that the tenant has used.
func (s *server) leases(ctx context.Context, tenant string, effective policy.Policy) []lease {
	if s.Gate.Degraded() {
		return nil
	}
	meters := slices.DeleteFunc(slices.Sorted(maps.Keys(s.Gate.Usage(ctx, tenant).Meters)), func(meter string) bool {
		return cmp.Or(effective.Rates[meter].Limit, policy.Unlimited) == policy.Unlimited
	})
	leases := []lease{}
	for _, meter := range meters[:min(len(meters), leasedMeters)] {
		holdings, err := s.control.Leases(ctx, tenant, meter)
		if err != nil {
			return nil
		}
		for _, h := range holdings {
			leases = append(leases, lease{meter, h.Node, h.Tokens, h.Flow, h.Demand})
		}
	}
	slices.SortFunc(leases, func(a, b lease) int { return cmp.Or(cmp.Compare(a.Meter, b.Meter), cmp.Compare(a.Node, b.Node)) })
	return leases
}

func (s visit) consoleHistory(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	id := r.URL.Query().Get("tenant")
	report, problem := s.usageOf(r, id)
	if problem != nil {
		return problem
	}
	records, err := s.Store.History(r.Context(), id, historyRecords)
	permits := slices.DeleteFunc(records, func(r accounting.Record) bool { return r.Permits == 0 })
	return s.answer(w, struct {
		usageReport
		Permits []accounting.Record `json:"permits"`
	}{report, permits[:min(len(permits), historyPermits)]}, err)
}

func (s visit) setRedisLink(w http.ResponseWriter, r *http.Request) *httpwire.Problem {
	if s.RedisLink == nil {
		return httpwire.Problemf(httpwire.NotFound, "only fairlease demo has this switch")
	}
	var link struct {
		Cut bool `json:"cut"`
	}
	if problem := readBody(w, r, &link); problem != nil {
		return problem
	}
	s.RedisLink.SetCut(link.Cut)
	w.WriteHeader(http.StatusNoContent)
	return nil
}
