package fairlease_test

import (
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

// These are the permits of the HTTP API, which have a ttl.

func withTokens(cfg fairlease.Config) fairlease.Config {
	cfg.Defaults.Budgets = map[string]policy.Budget{"tokens": {Limit: 100, Period: policy.Lifetime}}
	return cfg
}

func tokens(n int64) []control.Cost { return []control.Cost{{Meter: "tokens", Units: n}} }

func issue(t *testing.T, gate *fairlease.Gate, estimate int64, ttl time.Duration) string {
	t.Helper()
	permit, err := control.Of(gate).Issue(t.Context(), control.Request{Tenant: acme, Surface: "query", Costs: tokens(estimate)}, ttl)
	if err != nil {
		t.Fatal(err)
	}
	return permit.ID
}

func renew(t *testing.T, gate *fairlease.Gate, id string) error {
	_, err := control.Of(gate).Renew(t.Context(), id, 0)
	return err
}

// checkSpent checks both the accounting and the budget, and spends the rest.
func checkSpent(t *testing.T, gate *fairlease.Gate, want int) {
	t.Helper()
	time.Sleep(3 * time.Second)
	usage := gate.Usage(t.Context(), acme)
	equal(t, "units counted", usage.Meters["tokens"].AdmittedUnits, int64(want))
	equal(t, "in flight", usage.Permits.InFlight, 0)
	equal(t, "gauge", sim.Metric(t, gate, "fairlease_queries_in_flight"), 0)
	equal(t, "budget left", spend(gate, 200), 100-want)
}

func TestAnyNodeRenewsAndReleases(t *testing.T) {
	for name, cfg := range map[string]fairlease.Config{"capped": capped(1), "unbounded": {}} {
		t.Run(name, func(t *testing.T) {
			aloneAndShared(t, withTokens(cfg), func(t *testing.T, a, b *fairlease.Gate) {
				id := issue(t, a, 50, 10*time.Second)
				for range 5 {
					equal(t, "renew", renew(t, b, id), nil)
					time.Sleep(8 * time.Second)
				}
				equal(t, "in flight", b.Usage(t.Context(), acme).Permits.InFlight, 1)
				equal(t, "a bad release", reasonOf(control.Of(b).Release(t.Context(), id, tokens(-1))), fairlease.InvalidRequest)
				for _, gate := range []*fairlease.Gate{b, b, a} {
					equal(t, "release", control.Of(gate).Release(t.Context(), id, tokens(20)), nil)
				}
				equal(t, "renew after release", renew(t, b, id), control.ErrUnknownPermit)

				// Released elsewhere before Redis may have heard of it.
				equal(t, "release", control.Of(b).Release(t.Context(), issue(t, a, 50, time.Minute), tokens(7)), nil)
				checkSpent(t, a, 27)
			})
		})
	}
}

func TestAnExpiredPermitIsChargedItsEstimate(t *testing.T) {
	aloneAndShared(t, withTokens(capped(1)), func(t *testing.T, a, b *fairlease.Gate) {
		id := issue(t, a, 30, 5*time.Second)
		time.Sleep(4990 * time.Millisecond)
		equal(t, "free just before", countFree(b, query(acme)), 0)
		time.Sleep(20 * time.Millisecond)
		equal(t, "free just after", countFree(b, query(acme)), 1)
		equal(t, "late release", control.Of(a).Release(t.Context(), id, tokens(1)), nil)
		checkSpent(t, a, 30)
	})
}

func TestAPermitOutlivesItsNode(t *testing.T) {
	for _, cfg := range []fairlease.Config{capped(1), {}} {
		onCluster(t, 2, withTokens(cfg), func(t *testing.T, c *sim.Cluster) {
			id := issue(t, c.Gates[0], 50, time.Minute)
			equal(t, "Close", c.Gates[0].Close(), nil)
			time.Sleep(30 * time.Second)
			equal(t, "in flight", c.Gates[1].Usage(t.Context(), acme).Permits.InFlight, 1)
			equal(t, "release", control.Of(c.Gates[1]).Release(t.Context(), id, tokens(60)), nil)
			between(t, "free", countFree(c.Gates[1], query(acme)), 1, 50)
			checkSpent(t, c.Gates[1], 60)
		})
	}
}

func TestIssuedPermitsAreSettledOnceAfterAnOutage(t *testing.T) {
	for _, wipe := range []bool{false, true} {
		virtual(t, fmt.Sprint("wiped ", wipe), func(t *testing.T) {
			c := sim.NewCluster(t, 2, withTokens(capped(10)), sim.LAN, 1)
			a, b := control.Of(c.Gates[0]), control.Of(c.Gates[1])
			here, there, renewed := issue(t, c.Gates[0], 10, time.Hour), issue(t, c.Gates[0], 10, time.Hour), issue(t, c.Gates[0], 10, 20*time.Second)
			issue(t, c.Gates[0], 16, 5*time.Second) // expires in the outage
			c.Set(sim.Refusing)
			time.Sleep(3 * time.Second)
			during := issue(t, c.Gates[0], 10, time.Hour)
			equal(t, "releases", errors.Join(
				a.Release(t.Context(), here, tokens(1)), b.Release(t.Context(), here, tokens(1)),
				b.Release(t.Context(), there, tokens(2)), b.Release(t.Context(), during, tokens(4))), nil)
			time.Sleep(10 * time.Second)
			equal(t, "renew elsewhere", reasonOf(renew(t, c.Gates[1], renewed)), fairlease.StoreUnavailable)
			equal(t, "renew at home", renew(t, c.Gates[0], renewed), nil)
			time.Sleep(10 * time.Second)
			if wipe {
				c.Redis.Wipe()
			}
			c.Set(sim.Healthy)
			time.Sleep(6 * time.Second)
			equal(t, "free", countFree(c.Gates[1], query(acme)), 9)
			equal(t, "release", b.Release(t.Context(), renewed, tokens(8)), nil)
			checkSpent(t, c.Gates[0], 31)
		})
	}
}

func TestPermitIDs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := newGate(t, withTokens(capped(1)))
		id := issue(t, gate, 1, time.Minute)
		tenant, _ := control.PermitTenant(id)
		equal(t, "tenant", tenant, acme)
		posing := id[:26] + control.NewPermitID("other")[26:]
		equal(t, "renewed as another tenant", renew(t, gate, posing), control.ErrUnknownPermit)
		equal(t, "released as another tenant", control.Of(gate).Release(t.Context(), posing, nil), nil)
		equal(t, "free", countFree(gate, query(acme)), 0)
		for _, bad := range []string{"", id[:26], id + "\n", "\t" + id[1:], id + "="} {
			equal(t, "a malformed id", control.Of(gate).Release(t.Context(), bad, nil), control.ErrUnknownPermit)
		}
	})
}
