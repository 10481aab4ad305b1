package sqlstore_test

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

type amounts = map[string]policy.Amount

func fullPolicy() policy.Policy {
	return policy.Policy{
		BurstSeconds: 0.1 + math.Pi, Weight: 0.001, BackendShare: 2.5, Group: "007", TimeZone: "Asia/Tokyo",
		Rates: map[string]policy.Rate{
			"m":     {Limit: policy.MaxAmount, Per: 366 * 24 * time.Hour, Burst: 1, Mode: policy.Exact, Shadow: new(true), Billable: new(false)},
			"M":     {Limit: policy.Unlimited, Per: time.Millisecond + 1, Shadow: new(false), Billable: new(true)},
			"unset": {},
		},
		Concurrency: map[string]policy.Concurrency{"m": {Requests: 2, Units: policy.Unlimited}},
		RequestCaps: amounts{"m": 3, "unset": 0},
		Budgets:     map[string]policy.Budget{"m": {Limit: 4, Period: policy.Term}},
		Levels:      amounts{"m": 5},
		Targets:     amounts{"m": 6},
		Attributes:  map[string]string{"m": "1e3", "unset": ""},
	}
}

func fullCapacity() policy.Capacity {
	return policy.Capacity{
		MaxInFlight: 1, MaxQueue: 2, FairBy: "tokens", Groups: map[string]float64{"a": 0.3, "b": 0},
		Reads: 3, Writes: 4, Units: policy.Unlimited, AcquireTimeout: time.Minute,
		Adaptive: map[string]policy.Adaptive{"query": {}, "jobs": {Floor: 3, Ceiling: 9, Window: time.Minute, DryRun: true}},
	}
}

func testOverridesRoundTrip(t *testing.T, db database) {
	ctx := t.Context()
	for _, p := range []policy.Policy{fullPolicy(), {BurstSeconds: math.SmallestNonzeroFloat64, Weight: 1e6}, {}} {
		ok(t, db.PutOverride(ctx, ada, "acme", p))
		equal(t, must(db.Override(ctx, "acme"))(t).Policy, p)
		equal(t, must(db.Fetch(ctx, []string{"acme", "other", "\x00", "acme"}))(t), []policy.Tenant{{ID: "acme", Override: p}})
	}
	for range 2 {
		ok(t, db.DeleteOverride(ctx, ada, "acme"))
		fails(t, errOf(db.Override(ctx, "acme")), sqlstore.ErrNotFound, "no stored override")
		equal(t, must(db.Fetch(ctx, []string{"acme"}))(t), nil)
	}
	for _, c := range []policy.Capacity{fullCapacity(), {}} {
		ok(t, db.PutCapacity(ctx, ada, c))
		equal(t, must(db.Capacity(ctx))(t), c)
	}
}

func testTablesCheckBounds(t *testing.T, db database) {
	ok(t, db.PutOverride(t.Context(), ada, "acme", fullPolicy()))
	ok(t, db.PutCapacity(t.Context(), ada, fullCapacity()))
	must(db.PutTenant(t.Context(), ada, "acme", sqlstore.Profile{}, ""))(t)
	for table, columns := range map[string][]string{
		"overrides":        {"burst_seconds", "weight", "backend_share"},
		"override_entries": {"amount", "burst", "units", "per"},
		"capacity":         {"max_in_flight", "max_queue", "reads", "writes", "units", "acquire_timeout"},
		"capacity_groups":  {"weight"},
		"tenants":          {"storage_limit"},
	} {
		for _, column := range columns {
			update := "UPDATE fairlease_" + table + " SET " + column + " = "
			for _, value := range []string{"0", "-1", "'NaN'", "9000000000000000000"} {
				if _, err := db.raw.ExecContext(t.Context(), update+value); err == nil {
					t.Errorf("%s%s succeeded", update, value)
				}
			}
			db.exec(t, update+"1000000")
		}
	}
}

func testIDsStayText(t *testing.T, db database) {
	ctx := t.Context()
	ids := []string{
		"007", "7", "1e3", "a", "A", "a ", " a", "a_b", "a%", "Z", "é", "e\u0301", "😀", "\uffff", "\ufeffa",
		"NULL", "*", `o'brien "\`, "$1", "{a,b}", "2027-01-01 00:00:00", strings.Repeat("é", 128),
	}
	for _, id := range ids {
		ok(t, db.PutOverride(ctx, id, id, policy.Policy{Attributes: map[string]string{"id": id}}))
		must(db.PutTenant(ctx, id, id, sqlstore.Profile{DisplayName: id}, ""))(t)
	}
	var fromOverrides, fromTenants []string
	for page := (sqlstore.Page{Limit: 2}); ; {
		overrides, tenants := must(db.Overrides(ctx, page))(t), must(db.Tenants(ctx, page))(t)
		for i, o := range overrides.Items {
			fromOverrides = append(fromOverrides, o.Policy.Attributes["id"])
			fromTenants = append(fromTenants, tenants.Items[i].DisplayName)
		}
		if page.After = tenants.Next; page.After == "" {
			break
		}
	}
	slices.Sort(ids)
	equal(t, fromOverrides, ids)
	equal(t, fromTenants, ids)
	_, problems := db.verify(t)
	equal(t, problems, nil)
}

func testOverrideVersions(t *testing.T, db database) {
	ctx := t.Context()
	swap := func(version int64, p *policy.Policy) error { return db.SwapOverride(ctx, ada, "acme", &version, p) }
	ok(t, swap(0, &policy.Policy{Weight: 2}))
	first := must(db.Override(ctx, "acme"))(t)
	fails(t, swap(0, &policy.Policy{Weight: 3}), sqlstore.ErrConflict, "has changed")
	fails(t, swap(0, nil), sqlstore.ErrConflict, "has changed")
	equal(t, must(db.Override(ctx, "acme"))(t), first)

	ok(t, swap(first.Version, nil))
	ok(t, swap(0, &policy.Policy{Weight: 4}))
	fails(t, swap(first.Version, nil), sqlstore.ErrConflict, "has changed")
}
