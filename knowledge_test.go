package fairlease_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

func TestAnUnreadPolicyCutsNoPool(t *testing.T) {
	for _, mode := range modes {
		for _, first := range []string{"informed", "uninformed"} {
			virtual(t, fmt.Sprint(mode, "/", first, " first"), func(t *testing.T) {
				store := fedStore{&memoryStore{}}
				store.put(policy.Tenant{ID: acme, Override: policy.Policy{Rates: rates{calls: {Limit: 10_000, Per: day}}}})
				cfg := limited(policy.Rate{Limit: 10, Per: day, Mode: mode})
				cfg.Store = store
				c := sim.NewCluster(t, 1, cfg, sim.LAN, 1)
				spent := 0
				if first == "informed" {
					spent += flood(c.Gates[0], acme, 1)
				}
				store.with(func() { store.down = true })
				newcomer := c.Add()
				spent += flood(newcomer, acme, 3)
				time.Sleep(time.Second)
				spent += flood(c.Gates[0], acme, 200)
				equal(t, "passed", spent-203, map[string]int{"informed": 1}[first])

				// The pool has the tenant's limit now, and the newcomer follows it.
				time.Sleep(2 * time.Second)
				equal(t, "passed on the newcomer", flood(newcomer, acme, 200), 200)
				store.with(func() { store.down = false })
				time.Sleep(10 * time.Second)
				equal(t, "a large request", newcomer.Admit(acme, calls, 9500).Allowed, true)
				between(t, "passed in all", spent+200+9500+flood(newcomer, acme, 200), 10_000, 10_003)
				c.RequireHealthy()
			})
		}
	}
}

func TestARefusalWaitsForTheRecord(t *testing.T) {
	record := policy.Tenant{ID: acme, Override: policy.Policy{
		Rates:       rates{calls: {Limit: 1000, Per: day}, "own": {Limit: 5}},
		Budgets:     map[string]policy.Budget{"tokens": {Limit: 1e6}},
		RequestCaps: map[string]policy.Amount{"rows": 1000},
		Concurrency: map[string]policy.Concurrency{"export": {Requests: 1}},
	}}
	defaults := policy.Policy{
		Rates:       rates{calls: {Limit: 10, Per: day}},
		Budgets:     map[string]policy.Budget{"tokens": {Limit: 10, Period: policy.Month}},
		RequestCaps: map[string]policy.Amount{"rows": 10},
	}
	admit := func(times int, meter string, units int64) func(*fairlease.Gate) error {
		return func(gate *fairlease.Gate) (err error) {
			for i := 0; i < times && err == nil; i++ {
				err = gate.Admit(acme, meter, units).Err()
			}
			return err
		}
	}
	for name, request := range map[string]func(*fairlease.Gate) error{
		"rate": admit(50, calls, 1), "budget": admit(50, "tokens", 1), "request cap": admit(1, "rows", 500), "meter": admit(1, "own", 1),
		"surface": func(gate *fairlease.Gate) error {
			permit, err := gate.Acquire(context.Background(), fairlease.Request{Tenant: acme, Surface: "export"})
			return errors.Join(err, permit.Release())
		},
	} {
		for _, down := range []bool{false, true} {
			for kind, feed := range map[string]bool{"feed": true, "no feed": false} {
				virtual(t, fmt.Sprint(name, "/", kind, "/down=", down), func(t *testing.T) {
					memory := &memoryStore{log: []policy.Tenant{record}, down: down}
					cfg := fairlease.Config{Defaults: defaults, Store: memory}
					if feed {
						cfg.Store = fedStore{memory}
					}
					gate := newGate(t, cfg)
					var err error
					between(t, "wait", timed(func() { err = request(gate) }), 1, 50*time.Millisecond)
					if refusal, _ := errors.AsType[*fairlease.Refusal](err); !down {
						equal(t, "error", err, nil)
					} else if refusal == nil || refusal.RetryAfter != time.Second || refusal.Reason == fairlease.BudgetExhausted {
						t.Errorf("without the store: %v", err)
					}
				})
			}
		}
	}
}

func TestATenantWithoutARecordIsRefusedForGood(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := newGate(t, stored(&memoryStore{}))
		equal(t, "reason", gate.Admit(acme, "typo", 1).Reason, fairlease.UnknownMeter)
		equal(t, "wait for the second answer", timed(func() { gate.Admit(acme, "typo", 1) }), 0)
	})
}

func TestNodesThatDisagreeEraseNoDebt(t *testing.T) {
	onCluster(t, 2, limited(policy.Rate{Limit: 10}), func(t *testing.T, c *sim.Cluster) {
		equal(t, "SetPolicy", c.Gates[1].SetPolicy(limited(policy.Rate{Limit: 200}).Defaults, nil), nil)
		passed := 0
		for i := range 150 {
			if c.Gates[(i+1)%2].Admit(acme, calls, 20_000).Allowed {
				passed++
			}
			time.Sleep(100 * time.Millisecond)
		}
		equal(t, "passed", passed, 1)
	})
}

func TestARefundStaysRefunded(t *testing.T) {
	for _, mode := range modes {
		for _, outage := range []bool{false, true} {
			if outage && mode == policy.Exact {
				continue
			}
			virtual(t, fmt.Sprint(mode, "/outage=", outage), func(t *testing.T) {
				c := sim.NewCluster(t, 2, limited(policy.Rate{Limit: 100_000, Per: day, Mode: mode}), sim.LAN, 1)
				a, b := c.Gates[0], c.Gates[1]
				permit := acquire(t, a, costing(cost(calls, 95_000)))
				equal(t, "passed", flood(b, acme, 1), 1)
				time.Sleep(time.Second)
				equal(t, "Release", permit.Release(cost(calls, 0)), nil)
				time.Sleep(50 * time.Second) // long enough for the key of a full pool to expire
				if outage {
					c.Links[1].Set(sim.Refusing)
					time.Sleep(3 * time.Second)
				}
				equal(t, "passed", flood(b, acme, 1), 1)
				c.Set(sim.Healthy)
				time.Sleep(5 * time.Second)
				passed := 0
				for passed < 200 && a.Admit(acme, calls, 1000).Allowed {
					passed++
				}
				between(t, "thousands left", passed, 99, 101)
			})
		}
	}
}

func TestEveryVerbSeesAnotherNodesRefund(t *testing.T) {
	for _, verb := range sim.Verbs {
		onCluster(t, 2, limited(policy.Rate{Limit: 100_000, Per: day}), func(t *testing.T, c *sim.Cluster) {
			permit := acquire(t, c.Gates[0], costing(cost(calls, 120_000)))
			time.Sleep(time.Second)
			equal(t, "passed beside the estimate", flood(c.Gates[1], acme, 1), 0)
			equal(t, "Release", permit.Release(cost(calls, 0)), nil)
			time.Sleep(1500 * time.Millisecond)
			equal(t, string(verb), c.Play(sim.Burst(1, 1, 1), verb)[0].Allowed, true)
		})
	}
}

func TestOneRequestHasOneWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		record := policy.Tenant{ID: acme, Override: policy.Policy{Rates: rates{"own": {Limit: 5}}}}
		c := sim.NewCluster(t, 1, stored(&memoryStore{log: []policy.Tenant{record}}), sim.LAN, 1)
		c.Set(sim.Hanging)
		equal(t, "wait for the record and for Redis", timed(func() { c.Gates[0].Admit(acme, "own", 10) }), 50*time.Millisecond)
	})
}
