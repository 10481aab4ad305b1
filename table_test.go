package fairlease_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

func TestLongKeysUsedOnceGoAway(t *testing.T) {
	onCluster(t, 1, limited(policy.Rate{Limit: 100}), func(t *testing.T, c *sim.Cluster) {
		gate, before := c.Gates[0], len(c.Redis.Keys())
		for i := range 10_000 {
			flood(gate, fmt.Sprint("tenant-", i), 1)
		}
		equal(t, "keys on the node", sim.Metric(t, gate, "fairlease_tracked_keys"), 10_000)
		time.Sleep(2 * time.Minute)
		equal(t, "keys on the node later", sim.Metric(t, gate, "fairlease_tracked_keys"), 0)
		equal(t, "usage outlives them", gate.Usage(t.Context(), "tenant-7").Meters[calls].AdmittedCalls, 1)
		c.Redis.Age(26 * time.Hour)
		time.Sleep(3 * time.Second)
		equal(t, "keys in Redis", len(c.Redis.Keys()), before)
	})
}

func TestAFullTableShedsNoDebt(t *testing.T) {
	cfg := limited(policy.Rate{Limit: 10})
	cfg.MaxKeys = 100
	check := func(t *testing.T, gate *fairlease.Gate) {
		gate.Admit(acme, calls, 1e6)
		refused := 0
		for i := range 5000 {
			if d := gate.Admit(fmt.Sprint("flood-", i), calls, 1); !d.Allowed {
				equal(t, "refusal", d, fairlease.Decision{Reason: fairlease.CapacityExceeded, RetryAfter: time.Second})
				refused++
			}
			if i%500 == 499 {
				between(t, "keys", sim.Metric(t, gate, "fairlease_tracked_keys"), 1, 100)
				time.Sleep(5 * time.Second)
			}
		}
		between(t, "refused for want of room", refused, 1, 5000-9*90) // so room was made, again and again
		equal(t, "counted", sim.Metric(t, gate, "fairlease_shed_units_total"), float64(refused))
		time.Sleep(10 * time.Minute)
		equal(t, "the debtor", gate.Admit(acme, calls, 1).Reason, fairlease.RateLimited)
	}
	virtual(t, "alone", func(t *testing.T) { check(t, newGate(t, cfg)) })
	onCluster(t, 1, cfg, func(t *testing.T, c *sim.Cluster) { check(t, c.Gates[0]) })
}

func TestSeriesStayUnderTheCapAndAddUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := limited(policy.Rate{Limit: 1, Burst: 1})
		cfg.MaxTenantSeries = 50
		gate := newGate(t, cfg)
		flood(gate, "_other", 3)
		for i := range 100_000 {
			flood(gate, fmt.Sprint("tenant-", i), 3)
		}
		for range 2 { // the second time, after the keys have gone
			equal(t, "series", testutil.CollectAndCount(gate.Collector(), "fairlease_admitted_units_total"), 51)
			equal(t, "admitted", sim.Metric(t, gate, "fairlease_admitted_units_total"), 100_001)
			equal(t, "shed", sim.Metric(t, gate, "fairlease_shed_units_total"), 200_002)
			time.Sleep(5 * time.Minute)
		}
		if problems, err := testutil.CollectAndLint(gate.Collector()); err != nil || len(problems) > 0 {
			t.Errorf("lint: %v %v", problems, err)
		}
	})
}
