package main

import (
	"context"
	"net/url"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/cli/client"
	"github.com/fairlease/fairlease/internal/cli/table"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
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
	Activate  tenantActivate  `cmd:"" help:"Admit a tenant's requests."`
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
	items, err := client.All[adminapi.TenantFairness](ctx, c, "fairness", url.Values{})
	if err != nil {
		return err
	}
	return showList(&parent.Remote, items, func(t *table.Table, items []adminapi.TenantFairness) {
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
