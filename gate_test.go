package fairlease_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

func TestZeroConfigEnforcesTheBuiltInDefaults(t *testing.T) {
	t.Setenv("FAIRLEASE_RESULTS_PER_SEC", "1")
	synctest.Test(t, func(t *testing.T) {
		gate := newGate(t, fairlease.Config{Redis: (*redis.Client)(nil)})
		for meter, burst := range map[string]int64{
			"results_ingested": 10_000, "flow_events": 100_000, "ingest_bytes": 20 << 20, "device_metrics": 20_000,
		} {
			got := [3]bool{gate.Admit(acme, meter, burst-1).Allowed, gate.Admit(acme, meter, 1).Allowed, gate.Admit(acme, meter, 1).Allowed}
			equal(t, meter, got, [3]bool{true, true, false})
		}
	})
}

func TestBadConfigNamesTheField(t *testing.T) {
	for want, cfg := range map[string]fairlease.Config{
		"OnRedisFailure":          {OnRedisFailure: "open"},
		"RedisPrefix":             {RedisPrefix: "{a}"},
		"RedisTimeout":            {RedisTimeout: -1},
		"MaxKeys":                 {MaxKeys: -1},
		"MaxTenantSeries":         {MaxTenantSeries: -1},
		"rates.calls.limit":       limited(policy.Rate{Limit: -1}),
		`Tenants[""]`:             {Tenants: map[string]policy.Policy{"": {}}},
		`Tenants["acme"]: weight`: {Tenants: map[string]policy.Policy{acme: {Weight: math.NaN()}}},
	} {
		if _, err := fairlease.New(cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one with %q", err, want)
		}
	}
}

func TestBadRequestsAreRefusedAndChargeNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := newGate(t, limited(policy.Rate{Limit: 1000}))
		flood(gate, acme, 5) // so that the fast path is open
		for _, bad := range []struct {
			tenant string
			cost   fairlease.Cost
			want   fairlease.Reason
		}{
			{acme, cost(calls, -1), fairlease.InvalidRequest},
			{acme, cost(calls, math.MinInt64), fairlease.InvalidRequest},
			{acme, cost(calls, fairlease.MaxUnits+1), fairlease.InvalidRequest},
			{acme, cost("cals", 1), fairlease.UnknownMeter},
			{"other", cost("cals", 1), fairlease.UnknownMeter},
			{"", cost(calls, 1), fairlease.InvalidTenant},
			{"a\nb", cost(calls, 1), fairlease.InvalidTenant},
			{"\xff", cost(calls, 1), fairlease.InvalidTenant},
			{strings.Repeat("x", 257), cost(calls, 1), fairlease.InvalidTenant},
		} {
			equal(t, "Admit", gate.Admit(bad.tenant, bad.cost.Meter, bad.cost.Units).Reason, bad.want)
			equal(t, "AdmitAll", gate.AdmitAll(bad.tenant, cost(calls, 1), bad.cost).Reason, bad.want)
			equal(t, "Wait", reasonOf(gate.Wait(t.Context(), bad.tenant, bad.cost.Meter, bad.cost.Units)), bad.want)
		}
		equal(t, "no costs", gate.AdmitAll(acme).Reason, fairlease.InvalidRequest)
		equal(t, "too many costs", gate.AdmitAll(acme, make([]fairlease.Cost, 33)...).Reason, fairlease.InvalidRequest)
		equal(t, "keys", sim.Metric(t, gate, "fairlease_tracked_keys"), 1)
		equal(t, "left", flood(gate, acme, 20_000), 9995)
	})
}

func reasonOf(err error) fairlease.Reason {
	if refusal, ok := errors.AsType[*fairlease.Refusal](err); ok {
		return refusal.Reason
	}
	return fairlease.Reason(fmt.Sprint(err))
}

func TestRequestCaps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := limited(policy.Rate{Limit: 1e6})
		cfg.Defaults.RequestCaps = map[string]policy.Amount{calls: 10, "rows": 500}
		gate := newGate(t, cfg)
		flood(gate, acme, 5)
		tooLarge := func(meter string) fairlease.Decision {
			return fairlease.Decision{Reason: fairlease.RequestTooLarge, Dimension: meter}
		}
		equal(t, "over a cap", gate.Admit(acme, calls, 11), tooLarge(calls))
		equal(t, "over it in two parts", gate.AdmitAll(acme, cost(calls, 6), cost(calls, 5)), tooLarge(calls))
		equal(t, "over another cap", gate.AdmitAll(acme, cost(calls, 1), cost("rows", 501)), tooLarge("rows"))
		equal(t, "at both caps", gate.AdmitAll(acme, cost(calls, 10), cost("rows", 500)).Allowed, true)
		q, _ := gate.Quota(acme, calls)
		equal(t, "charged", 1e7-q.Remaining, 15)
	})
}

func TestShadowLimitsCountAndNeverRefuse(t *testing.T) {
	inEachMode(t, rates{calls: {Limit: 10, Per: time.Hour, Shadow: new(true)}}, func(t *testing.T, gate *fairlease.Gate) {
		shadowed := 0
		for range 25 {
			d := gate.Admit(acme, calls, 1)
			if equal(t, "allowed", d.Allowed, true); d.Shadowed {
				shadowed++
			}
			time.Sleep(50 * time.Millisecond)
		}
		equal(t, "shadowed", shadowed, 15)
		equal(t, "counts", gate.Usage(t.Context(), acme).Meters[calls],
			accounting.Counts{AdmittedCalls: 25, AdmittedUnits: 25, ShadowShedCalls: 15, ShadowShedUnits: 15})
		equal(t, "metric", sim.Metric(t, gate, "fairlease_shadow_shed_units_total"), 15)
	})
}

func TestAChangeOfLimitMintsNoBurst(t *testing.T) {
	inEachMode(t, rates{calls: {Limit: 100}}, func(t *testing.T, gate *fairlease.Gate) {
		mode := gate.Policy(acme).Rates[calls].Mode
		perSecond := func(limit policy.Amount) (passed int) {
			equal(t, "SetPolicy", gate.SetPolicy(limited(policy.Rate{Limit: limit, Mode: mode}).Defaults, nil), nil)
			for start := time.Now(); time.Since(start) < 2*time.Second; time.Sleep(5 * time.Millisecond) {
				passed += flood(gate, acme, 5)
			}
			return passed / 2
		}
		for range 3 {
			perSecond(100) // drains the burst
		}
		between(t, "raised", perSecond(300), 270, 330)
		between(t, "lowered", perSecond(10), 8, 12)
		between(t, "raised again", perSecond(100), 90, 110)
	})
}

func TestClampingABusyTenantLeavesNoLongDebt(t *testing.T) {
	onCluster(t, 3, limited(policy.Rate{Limit: 10_000}), func(t *testing.T, c *sim.Cluster) {
		c.Offer(steady(9000, 3), nil)
		for _, gate := range c.Gates { // one by one, as the news spreads
			equal(t, "SetPolicy", gate.SetPolicy(limited(policy.Rate{Limit: 10}).Defaults, nil), nil)
			c.Offer(sim.Load{PerSecond: 9000, Cost: 1, Spread: sim.Even, For: 300 * time.Millisecond}, nil)
		}
		between(t, "admitted in 10s", c.Offer(steady(9000, 10), nil), 85, 200)
	})
}

func TestWaitPacesAndKeepsOrder(t *testing.T) {
	inEachMode(t, rates{calls: {Limit: 10, Burst: 1}}, func(t *testing.T, gate *fairlease.Gate) {
		var mu sync.Mutex
		var order []int
		var waiters sync.WaitGroup
		start := time.Now()
		for i := range 50 {
			waiters.Go(func() {
				equal(t, "Wait", gate.Wait(t.Context(), acme, calls, 1), nil)
				mu.Lock()
				defer mu.Unlock()
				order = append(order, i)
			})
			time.Sleep(3 * time.Millisecond)
		}
		waiters.Wait()
		between(t, "time for 50", time.Since(start), 4600*time.Millisecond, 5100*time.Millisecond)
		for i, got := range order {
			between(t, "place", got, i-2, i+2) // those served at one instant race to append
		}
		equal(t, "counts", gate.Usage(t.Context(), acme).Meters[calls], accounting.Counts{AdmittedCalls: 50, AdmittedUnits: 50})
	})
}

func TestWaitersOnSeveralNodesShareTheRate(t *testing.T) {
	for seed := range uint64(4) { // which node is ahead at the start is a matter of luck
		synctest.Test(t, func(t *testing.T) {
			c := sim.NewCluster(t, 3, limited(policy.Rate{Limit: 300, Burst: 300}), sim.LAN, seed)
			ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
			defer cancel()
			var passed [3]int
			var consumers sync.WaitGroup
			for i, gate := range c.Gates {
				consumers.Go(func() {
					for gate.Wait(ctx, acme, calls, 1) == nil {
						passed[i]++
					}
				})
			}
			consumers.Wait()
			between(t, "in all", passed[0]+passed[1]+passed[2], 9200, 9400)
			between(t, "the least served", min(passed[0], passed[1], passed[2]), 2400, 3200)
			c.RequireHealthy()
		})
	}
}

func TestHowAWaitEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := newGate(t, limited(policy.Rate{Limit: 1, Per: time.Hour}))
		flood(gate, acme, 1)

		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		err := gate.Wait(ctx, acme, calls, 7)
		if !errors.Is(err, context.DeadlineExceeded) || reasonOf(err) != fairlease.RateLimited {
			t.Errorf("after the deadline: %v", err)
		}
		equal(t, "shed once", gate.Usage(t.Context(), acme).Meters[calls].ShedUnits, 7)

		ends := make(chan error, 10_000)
		for range cap(ends) {
			go func() { ends <- gate.Wait(t.Context(), acme, calls, 1) }()
		}
		synctest.Wait()
		equal(t, "one too many", reasonOf(gate.Wait(t.Context(), acme, calls, 1)), fairlease.CapacityExceeded)
		equal(t, "Close", gate.Close(), nil)
		for range cap(ends) {
			equal(t, "after Close", reasonOf(<-ends), fairlease.StoreUnavailable)
		}
	})
}

func TestCloseReportsAndHandsBack(t *testing.T) {
	onCluster(t, 2, limited(policy.Rate{Limit: 1000, Per: time.Hour}), func(t *testing.T, c *sim.Cluster) {
		equal(t, "passed", drain(c.Gates[0], acme, 300), 300)
		equal(t, "Close", c.Gates[0].Close(), nil)
		equal(t, "Close again", c.Gates[0].Close(), nil)
		equal(t, "after Close", c.Gates[0].Admit(acme, calls, 1).Reason, fairlease.StoreUnavailable)
		equal(t, "usage elsewhere", c.Gates[1].Usage(t.Context(), acme).Meters[calls].AdmittedUnits, 300)
		equal(t, "left for the other node", drain(c.Gates[1], acme, 1000), 700)
	})
}

func TestAnAbandonedExactRequestIsNotCharged(t *testing.T) {
	onCluster(t, 1, limited(policy.Rate{Limit: 2, Per: time.Hour, Mode: policy.Exact}), func(t *testing.T, c *sim.Cluster) {
		flood(c.Gates[0], "loads the script", 1)
		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Microsecond)
		defer cancel()
		equal(t, "reason", c.Gates[0].AdmitContext(ctx, acme, cost(calls, 1)).Reason, fairlease.StoreUnavailable)
		time.Sleep(time.Second)
		equal(t, "passed", flood(c.Gates[0], acme, 5), 2)
	})
}

func TestAdmitDoesNotAllocate(t *testing.T) {
	onCluster(t, 1, limited(policy.Rate{Limit: 1e6}), func(t *testing.T, c *sim.Cluster) {
		gate := c.Gates[0]
		gate.Admit("in debt", calls, 1e12)
		gate.AdmitAll(acme, cost(calls, 1), cost("flow_events", 1))
		for name, admit := range map[string]func() bool{
			"admitting": func() bool { return gate.Admit(acme, calls, 1).Allowed },
			"refusing":  func() bool { return !gate.Admit("in debt", calls, 1).Allowed },
			"two costs": func() bool { return gate.AdmitAll(acme, cost(calls, 1), cost("flow_events", 1)).Allowed },
		} {
			equal(t, name, testing.AllocsPerRun(500, func() {
				if !admit() {
					t.Error(name, "gave the wrong verdict")
				}
			}), 0)
		}
	})
}
