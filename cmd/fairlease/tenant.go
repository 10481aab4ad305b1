package main

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"slices"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/client"
	"github.com/fairlease/fairlease/internal/policyview"
	"github.com/fairlease/fairlease/internal/provider"
	"github.com/fairlease/fairlease/internal/table"
	"github.com/fairlease/fairlease/policy"
)

type tenantCommand struct {
	Remote remote `embed:""`

	List      tenantList      `cmd:"" help:"List tenants, with what was admitted and shed."`
	Get       tenantGet       `cmd:"" help:"Show a tenant's effective policy, and where each value comes from."`
	Set       tenantSet       `cmd:"" help:"Change a tenant's stored override."`
	Clear     tenantClear     `cmd:"" help:"Remove a tenant's stored override."`
	Record    tenantRecord    `cmd:"" help:"Show a tenant's record, or replace it."`
	Suspend   tenantSuspend   `cmd:"" help:"Refuse a tenant's requests."`
	Activate  tenantActivate  `cmd:"" aliases:"resume" help:"Admit a tenant's requests."`
	Lifecycle tenantLifecycle `cmd:"" help:"Move a tenant to any state, such as deleted."`
	ResetTerm tenantResetTerm `cmd:"" help:"Begin a new term for a tenant's budgets."`
	Token     tokenCommand    `cmd:"" help:"Create, list and revoke tokens."`
}

type tenantArg struct {
	Tenant string `arg:"" help:"Id of the tenant."`
}

func (a tenantArg) Validate() error { return policy.CheckTenantID(a.Tenant) }

func (a tenantArg) path(rest string) string { return "tenants/" + client.Segment(a.Tenant) + rest }

type tenantList struct{}

func (tenantList) Run(ctx context.Context, parent *tenantCommand) error {
	c, err := parent.Remote.client()
	if err != nil {
		return err
	}
	items, err := client.All[provider.TenantFairness](ctx, c, "fairness", url.Values{})
	if err != nil {
		return err
	}
	return show(&parent.Remote, items, func(t *table.Table, items []provider.TenantFairness) {
		t.Row("TENANT", "LIFECYCLE", "OVERRIDE", "ADMITTED CALLS", "SHED CALLS", "IN FLIGHT")
		for _, item := range items {
			var total accounting.Counts
			for _, counts := range item.Ingest {
				total.Add(counts)
			}
			t.Row(item.Tenant, item.Lifecycle, item.Override != nil, total.AdmittedCalls, total.ShedCalls, item.Queries.InFlight)
		}
	})
}

type tenantGet struct{ tenantArg }

func (c *tenantGet) Run(ctx context.Context, parent *tenantCommand) error {
	return callAndShow(ctx, &parent.Remote, http.MethodGet, c.path("/fairness"), nil, func(t *table.Table, o provider.Override) {
		policyRows(t, o.Effective, o.Sources)
	})
}

func policyRows(t *table.Table, p policy.Policy, sources map[string]policyview.Source) {
	t.Row("KEY", "VALUE", "SOURCE")
	values := policyview.Values(p)
	for _, key := range slices.Sorted(maps.Keys(values)) {
		t.Row(key, values[key], sources[key])
	}
}

type tenantSet struct {
	tenantArg
	Settings []string `arg:"" name:"key=value" help:"Such as results_per_sec=100 or rates.api_calls.limit=5k."`
	Replace  bool     `help:"Drop the values that are stored and not given."`
	Evict    bool     `help:"Take away the permits that are over the new caps."`
}

func (c *tenantSet) Run(ctx context.Context, parent *tenantCommand) error {
	path := c.path("/fairness")
	var override policy.Policy
	if !c.Replace {
		current, err := call[provider.Override](ctx, &parent.Remote, http.MethodGet, path, nil)
		if err != nil {
			return err
		}
		if current.Override != nil {
			override = *current.Override
		}
	}
	for _, setting := range c.Settings {
		layer, err := policyview.ParseSetting(setting)
		if err != nil {
			return err
		}
		override = override.WithOverride(layer)
	}
	if c.Evict {
		path += "?evict=true"
	}
	return callAndShow(ctx, &parent.Remote, http.MethodPut, path, override, func(t *table.Table, o provider.Override) {
		policyRows(t, override, o.Sources)
		if o.Evicted != nil {
			t.Row("permits evicted", *o.Evicted)
		}
	})
}

type tenantClear struct{ tenantArg }

func (c *tenantClear) Run(ctx context.Context, parent *tenantCommand) error {
	_, err := call[struct{}](ctx, &parent.Remote, http.MethodDelete, c.path("/fairness"), nil)
	return err
}
