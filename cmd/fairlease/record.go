package main

import (
	"context"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/fairlease/fairlease/internal/cli/table"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

type tenantRecord struct {
	tenantArg
	File []byte `type:"filecontent" placeholder:"FILE" help:"Replace the record with the JSON in this file, or - for standard input."`
}

func (c *tenantRecord) Run(ctx context.Context, parent *tenantCommand) error {
	if c.File == nil {
		return callAndShow(ctx, &parent.Remote, http.MethodGet, c.path(""), nil, recordRows)
	}
	return callAndShow(ctx, &parent.Remote, http.MethodPut, c.path(""), json.RawMessage(strings.TrimPrefix(string(c.File), "\uFEFF")), recordRows)
}

func recordRows(t *table.Table, r sqlstore.Tenant) {
	access, _ := json.Marshal(r.Access) // it was read from JSON
	t.Row("tenant", r.ID)
	t.Row("lifecycle", r.Lifecycle)
	t.Row("since", r.LifecycleAt)
	t.Row("note", r.Note)
	t.Row("display name", r.DisplayName)
	t.Row("deployment", r.Deployment)
	t.Row("retention days", r.RetentionDays)
	t.Row("storage limit", r.StorageLimit)
	t.Row("time zone", r.TimeZone)
	t.Row("access", string(access))
	t.Row("resources", strings.Join(r.Resources, ", "))
	t.Row("term start", r.TermStart)
	for _, key := range slices.Sorted(maps.Keys(r.Labels)) {
		t.Row("label "+key, r.Labels[key])
	}
}

type transition struct {
	tenantArg
	Note string `help:"The reason, for the record and the audit trail."`
}

func (c transition) to(ctx context.Context, r *remote, state policy.Lifecycle) error {
	return callAndShow(ctx, r, http.MethodPost, c.path("/lifecycle"), adminapi.Transition{Lifecycle: state, Note: c.Note}, recordRows)
}

type tenantSuspend struct{ transition }

func (c *tenantSuspend) Run(ctx context.Context, parent *tenantCommand) error {
	return c.to(ctx, &parent.Remote, policy.Suspended)
}

type tenantActivate struct{ transition }

func (c *tenantActivate) Run(ctx context.Context, parent *tenantCommand) error {
	return c.to(ctx, &parent.Remote, policy.Active)
}

type tenantLifecycle struct {
	transition
	State policy.Lifecycle `arg:"" enum:"provisioning,active,suspended,deleting,deleted" help:"One of ${enum}."`
}

func (c *tenantLifecycle) Run(ctx context.Context, parent *tenantCommand) error {
	return c.to(ctx, &parent.Remote, c.State)
}

type tenantResetTerm struct{ tenantArg }

func (c *tenantResetTerm) Run(ctx context.Context, parent *tenantCommand) error {
	return callAndShow(ctx, &parent.Remote, http.MethodPost, c.path("/reset-term"), nil, recordRows)
}
