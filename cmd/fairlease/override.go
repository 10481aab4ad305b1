package main

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"

	"github.com/fairlease/fairlease/internal/adapter/httpwire"
	"github.com/fairlease/fairlease/internal/cli/client"
	"github.com/fairlease/fairlease/internal/cli/table"
	"github.com/fairlease/fairlease/internal/daemon/adminapi"
	"github.com/fairlease/fairlease/internal/daemon/policyview"
	"github.com/fairlease/fairlease/policy"
)

// maxSetAttempts is how often set starts again because others wrote first. Each
// round has a winner, so this many operators at once all succeed.
const maxSetAttempts = 20

type tenantGet struct{ tenantArg }

func (c *tenantGet) Run(ctx context.Context, parent *tenantCommand) error {
	return callAndShow(ctx, &parent.Remote, http.MethodGet, c.path("/fairness"), nil, func(t *table.Table, o adminapi.Override) {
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
	var changes policy.Policy
	for _, setting := range c.Settings {
		layer, err := policyview.ParseSetting(setting)
		if err != nil {
			return err
		}
		changes = changes.WithOverride(layer)
	}
	answer, err := c.apply(ctx, &parent.Remote, changes)
	if err != nil {
		return err
	}
	return show(&parent.Remote, answer, func(t *table.Table, o adminapi.Override) {
		if o.Override != nil {
			policyRows(t, *o.Override, o.Sources)
		}
		if o.Evicted != nil {
			t.Row("permits evicted", *o.Evicted)
		}
	})
}

// apply lays changes over the stored override, and undoes nobody else's.
func (c *tenantSet) apply(ctx context.Context, r *remote, changes policy.Policy) (answer adminapi.Override, err error) {
	path, query := c.path("/fairness"), url.Values{"evict": {strconv.FormatBool(c.Evict)}}
	if c.Replace {
		return call[adminapi.Override](ctx, r, http.MethodPut, path+"?"+query.Encode(), changes)
	}
	for range maxSetAttempts {
		current, readErr := call[adminapi.Override](ctx, r, http.MethodGet, path, nil)
		if readErr != nil {
			return answer, readErr
		}
		version := strconv.FormatInt(current.Version, 10)
		if version == query.Get("if_version") {
			break // the conflict had another cause
		}
		query.Set("if_version", version)
		answer, err = call[adminapi.Override](ctx, r, http.MethodPut, path+"?"+query.Encode(), cmp.Or(current.Override, &policy.Policy{}).WithOverride(changes))
		if refusal, ok := errors.AsType[*client.Error](err); !ok || refusal.Code != httpwire.Conflict {
			break
		}
	}
	return answer, err
}

type tenantClear struct{ tenantArg }

func (c *tenantClear) Run(ctx context.Context, parent *tenantCommand) error {
	_, err := call[struct{}](ctx, &parent.Remote, http.MethodDelete, c.path("/fairness"), nil)
	return err
}
