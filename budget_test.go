package fairlease_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
	_ "time/tzdata"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

func budgeted(limit policy.Amount, period policy.Period) fairlease.Config {
	return fairlease.Config{Defaults: policy.Policy{Budgets: map[string]policy.Budget{"tokens": {Limit: limit, Period: period}}}}
}

func spend(gate *fairlease.Gate, requests int) (passed int) {
	for range requests {
		if gate.Admit(acme, "tokens", 1).Allowed {
			passed++
		}
	}
	return passed
}

func costing(costs ...fairlease.Cost) fairlease.Request {
	return fairlease.Request{Tenant: acme, Surface: "query", Costs: costs}
}

func TestABudgetFollowsTheTenantsCalendar(t *testing.T) {
	cfg := budgeted(100, policy.Month)
	cfg.Defaults.TimeZone = "Asia/Tokyo"
	check := func(t *testing.T, start func() (a, b *fairlease.Gate)) {
		february := time.Date(2000, 1, 31, 15, 0, 0, 0, time.UTC)
		time.Sleep(time.Until(february) - time.Minute)
		a, b := start()
		late := acquire(t, a, costing(cost("tokens", 10)))
		equal(t, "January", spend(a, 40)+spend(b, 100), 90)

		time.Sleep(time.Until(february) - time.Second)
		d := b.Admit(acme, "tokens", 1)
		equal(t, "refusal", d, fairlease.Decision{Reason: fairlease.BudgetExhausted, Dimension: "tokens", RetryAfter: time.Until(february)})
		equal(t, "Wait does not sit it out", reasonOf(b.Wait(t.Context(), acme, "tokens", 1)), fairlease.BudgetExhausted)

		time.Sleep(d.RetryAfter)
		passed := spend(a, 30)
		time.Sleep(5 * time.Second)
		equal(t, "January's late report", late.Release(cost("tokens", 50)), nil)
		equal(t, "February", passed+spend(b, 30)+spend(a, 100), 100)
	}
	virtual(t, "alone", func(t *testing.T) {
		check(t, func() (a, b *fairlease.Gate) {
			gate := newGate(t, cfg)
			return gate, gate
		})
	})
	virtual(t, "two nodes", func(t *testing.T) {
		check(t, func() (a, b *fairlease.Gate) {
			c := sim.NewCluster(t, 2, cfg, sim.LAN, 1)
			t.Cleanup(c.RequireHealthy)
			return c.Gates[0], c.Gates[1]
		})
	})
}

func TestLongABudgetOvershootsByAtMostTheLastRequest(t *testing.T) {
	lossy := sim.Network{RTT: 2 * time.Millisecond, Lose: 0.04, Repeat: 0.05, Late: 0.05, Delay: 20 * time.Millisecond}
	for seed := range uint64(12) {
		virtual(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			largest := []int64{1, 30, 3000}[seed%3]
			limit := 2000 * largest
			c := sim.NewCluster(t, 2+int(seed%4)*2, budgeted(policy.Amount(limit), policy.Lifetime), lossy, seed)
			var spent atomic.Int64
			var callers sync.WaitGroup
			for i := range 3 * len(c.Gates) {
				callers.Go(func() {
					// All nodes but the first go quiet early, with chunks in hand.
					dice, node := rand.New(rand.NewPCG(seed, uint64(i))), i%len(c.Gates)
					for n := 0; node == 0 || n < 60; n++ {
						units := 1 + dice.Int64N(largest)
						if !c.Gates[node].Admit(acme, "tokens", units).Allowed {
							return
						}
						spent.Add(units)
						time.Sleep(time.Duration(dice.IntN(500)) * time.Microsecond)
					}
				})
			}
			callers.Wait()
			between(t, "spent at the first refusals", spent.Load(), limit*99/100, limit+largest-1)
			time.Sleep(3 * time.Second)
			spent.Add(int64(spend(c.Gates[1], int(limit/50))))
			between(t, "spent in the end", spent.Load(), limit, limit+largest-1)
			c.RequireHealthy()
		})
	}
}

func TestALargeBudgetRarelyWaitsForRedis(t *testing.T) {
	onCluster(t, 1, budgeted(1e9, policy.Month), func(t *testing.T, c *sim.Cluster) {
		waits := 0
		for range 20_000 {
			start := time.Now()
			if equal(t, "passed", spend(c.Gates[0], 1), 1); time.Since(start) > 0 {
				waits++
			}
			time.Sleep(time.Millisecond)
		}
		between(t, "requests that waited", waits, 1, 5)
		between(t, "trips", c.Calls("allowance"), 10, 60)
	})
}

func TestRequestsThatArriveTogetherShareATrip(t *testing.T) {
	onCluster(t, 1, budgeted(5_000_000, policy.Month), func(t *testing.T, c *sim.Cluster) {
		var callers sync.WaitGroup
		for range 200 {
			callers.Go(func() { equal(t, "allowed", c.Gates[0].Admit(acme, "tokens", 20_000).Allowed, true) })
		}
		callers.Wait()
		between(t, "trips", c.Calls("allowance"), 1, 4)
	})
}

func TestARefusedPermitTakesNothing(t *testing.T) {
	for _, mode := range []policy.Mode{policy.Leased, policy.Exact} {
		for _, refuser := range []string{"slot", "budget"} {
			cfg := limited(policy.Rate{Limit: 10, Per: 24 * time.Hour, Mode: mode})
			cfg.Defaults.Budgets = map[string]policy.Budget{"tokens": {Limit: 10}, "money": {Limit: 2}}
			if refuser == "slot" {
				cfg.Defaults.Concurrency, cfg.Defaults.Budgets["money"] = caps{"query": {Requests: 2}}, policy.Budget{Limit: 100}
			}
			t.Run(string(mode)+"/"+refuser, func(t *testing.T) {
				aloneAndShared(t, cfg, func(t *testing.T, a, b *fairlease.Gate) {
					passed := 0
					for i := range 8 {
						req := costing(cost(calls, 1), cost("tokens", 1), cost("money", 1))
						if _, err := []*fairlease.Gate{a, b}[i%2].Acquire(t.Context(), req); err == nil {
							passed++
						}
					}
					equal(t, "passed", passed, 2)
					equal(t, "left of the other budget", spend(a, 10), 8)
					time.Sleep(5 * time.Second)
					equal(t, "left of the rate", drain(b, acme, 10), 8)
				})
			})
		}
	}
}

func TestReleaseSettlesRatesAndBudgets(t *testing.T) {
	for _, mode := range []policy.Mode{policy.Leased, policy.Exact} {
		cfg := limited(policy.Rate{Limit: 100, Per: 24 * time.Hour, Mode: mode})
		cfg.Defaults.Budgets = map[string]policy.Budget{"tokens": {Limit: 100}}
		for name, c := range map[string]struct {
			estimate int64
			actual   []fairlease.Cost
			final    int64
			invalid  bool
		}{
			"less":       {100, []fairlease.Cost{cost(calls, 30), cost("tokens", 30)}, 30, false},
			"more":       {10, []fairlease.Cost{cost(calls, 70), cost("tokens", 70)}, 70, false},
			"into debt":  {10, []fairlease.Cost{cost(calls, 500), cost("tokens", 500)}, 500, false},
			"unforeseen": {0, []fairlease.Cost{cost(calls, 40), cost("tokens", 40)}, 40, false},
			"not given":  {20, nil, 20, false},
			"invalid":    {20, []fairlease.Cost{cost(calls, 1), cost("tokns", 1)}, 20, true},
		} {
			t.Run(string(mode)+"/"+name, func(t *testing.T) {
				aloneAndShared(t, cfg, func(t *testing.T, a, b *fairlease.Gate) {
					req := costing()
					if c.estimate > 0 {
						req = costing(cost(calls, c.estimate), cost("tokens", c.estimate))
					}
					permit := acquire(t, a, req)
					b.AdmitAll(acme, cost(calls, 0), cost("tokens", 0)) // b sees the estimate
					time.Sleep(20 * time.Second)
					equal(t, "error", permit.Release(c.actual...) != nil, c.invalid)
					equal(t, "release again", permit.Release(cost("tokens", 1)), nil)
					time.Sleep(5 * time.Second)
					equal(t, "counted", b.Usage(t.Context(), acme).Meters["tokens"].AdmittedUnits, c.final)

					left := max(0, 100-int(c.final))
					equal(t, "left of the budget", spend(b, 200), left)
					equal(t, "left of the rate", drain(b, acme, 200), left)
				})
			})
		}
	}
}

func TestBudgetsThroughAnOutage(t *testing.T) {
	// 40 of 100 are spent, as both nodes have seen.
	for mode, each := range map[fairlease.FailureMode]int{fairlease.FailToDefaults: 60, fairlease.FailToShare: 30, fairlease.FailClosed: 0} {
		virtual(t, string(mode), func(t *testing.T) {
			cfg := budgeted(100, policy.Lifetime)
			cfg.OnRedisFailure = mode
			c := sim.NewCluster(t, 2, cfg, sim.LAN, 1)
			spend(c.Gates[1], 40)
			c.Gates[0].Admit(acme, "tokens", 0)
			time.Sleep(3 * time.Second)
			c.Set(sim.Hanging)
			first := spend(c.Gates[0], 20)
			time.Sleep(5 * time.Minute)
			equal(t, "passed in the outage", [2]int{first, spend(c.Gates[1], 100)}, [2]int{min(each, 20), each})

			c.Set(sim.Healthy)
			time.Sleep(3 * time.Second)
			for _, gate := range c.Gates {
				equal(t, "SetPolicy", gate.SetPolicy(budgeted(200, policy.Lifetime).Defaults, nil), nil)
			}
			equal(t, "left, with the outage charged in full", spend(c.Gates[0], 300), 200-40-first-each)
		})
	}
}

func TestANodesViewStandsInForALostCount(t *testing.T) {
	onCluster(t, 2, budgeted(100, policy.Month), func(t *testing.T, c *sim.Cluster) {
		spend(c.Gates[0], 70)
		c.Redis.Wipe()
		equal(t, "left", spend(c.Gates[0], 10)+spend(c.Gates[1], 100), 30)
	})
}

func TestALoweredBudgetBindsAtOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 1, budgeted(1e9, policy.Month), sim.LAN, 1)
		spend(c.Gates[0], 5000)
		equal(t, "SetPolicy", c.Gates[0].SetPolicy(budgeted(5010, policy.Month).Defaults, nil), nil)
		equal(t, "left", spend(c.Gates[0], 5000), 10)
		c.RequireHealthy()
	})
}

// countedLedger says that acme has spent 40 tokens.
type countedLedger struct{ reads atomic.Int64 }

func (*countedLedger) Append(accounting.Record) {}

func (l *countedLedger) Spent(_ context.Context, _ string, visit func(accounting.Spend)) error {
	l.reads.Add(1)
	visit(accounting.Spend{Tenant: acme, Meter: "tokens", Period: "lifetime", Units: 40})
	return nil
}

func TestOnlySomeNodesOfALargeFleetRebuildBudgets(t *testing.T) {
	ledger := &countedLedger{}
	onCluster(t, 64, withTokens(fairlease.Config{Ledger: ledger}), func(t *testing.T, c *sim.Cluster) {
		time.Sleep(10 * time.Second)
		ledger.reads.Store(0)
		c.Redis.Wipe()
		time.Sleep(100 * time.Second)
		between(t, "reads of the ledger", ledger.reads.Load(), 2, 127) // each that rebuilds reads twice
		equal(t, "budget left", spend(c.Gates[0], 200), 60)
	})
}
