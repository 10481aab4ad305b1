package fairlease_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

const day = 24 * time.Hour

var modes = []policy.Mode{policy.Leased, policy.Exact}

// timed returns how much virtual time passes in f.
func timed(f func()) time.Duration {
	start := time.Now()
	f()
	return time.Since(start)
}

func TestAFloodDoesNotHoldUpItsCaller(t *testing.T) {
	for _, rate := range []policy.Rate{{Limit: 1e6}, {Limit: 1000, Burst: 250}, {Limit: 100, Per: time.Minute}} {
		onCluster(t, 3, limited(rate), func(t *testing.T, c *sim.Cluster) {
			units, waited := max(1, int64(rate.Limit)/1000), time.Duration(0)
			for round := range 20_000 { // 20 s at ten times the limit or more
				took := timed(func() {
					for range 10 {
						c.Gates[round/5000%3].Admit(acme, calls, units)
					}
				})
				waited += took
				time.Sleep(time.Millisecond)
			}
			between(t, fmt.Sprint("time spent waiting at a limit of ", rate.Limit), waited, 0, 200*time.Millisecond)
		})
	}
}

func TestManyDrainedKeysDoNotHoldUpTheirCaller(t *testing.T) {
	onCluster(t, 1, limited(policy.Rate{Limit: 1, Per: time.Hour}), func(t *testing.T, c *sim.Cluster) {
		round := func() (passed int) {
			for i := range 1000 {
				passed += flood(c.Gates[0], fmt.Sprint("tenant-", i), 1)
			}
			return passed
		}
		equal(t, "passed", round(), 1000)
		time.Sleep(3 * time.Second)
		between(t, "time to refuse them all", timed(func() { equal(t, "passed", round(), 0) }), 0, 5*time.Millisecond)
	})
}

func TestALateAnswerIsCreditThatIsRepaid(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 2, limited(policy.Rate{Limit: 100, Burst: 100}), sim.Network{RTT: 150 * time.Millisecond}, 1)
		for _, gate := range c.Gates {
			equal(t, "wait", timed(func() { between(t, "passed", flood(gate, acme, 500), 100, 105) }), 50*time.Millisecond)
		}
		time.Sleep(500 * time.Millisecond)
		equal(t, "passed while the second burst is repaid", flood(c.Gates[1], acme, 10), 0)
		time.Sleep(2 * time.Second)
		between(t, "passed after that", flood(c.Gates[1], acme, 500), 100, 105)
		c.RequireHealthy()
	})
}

func TestFailingClosedGivesNoCredit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := limited(policy.Rate{Limit: 10, Per: time.Minute})
		cfg.OnRedisFailure = fairlease.FailClosed
		c := sim.NewCluster(t, 1, cfg, sim.LAN, 1)
		c.Set(sim.Hanging)
		for _, wait := range []time.Duration{50 * time.Millisecond, 0} {
			took := timed(func() { equal(t, "reason", c.Gates[0].Admit(acme, calls, 1).Reason, fairlease.StoreUnavailable) })
			equal(t, "wait", took, wait)
		}
	})
}

func TestCreditBeforeAnOutageLeavesNoDebt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 4, limited(policy.Rate{Limit: 60, Per: time.Hour}), sim.LAN, 1)
		c.Set(sim.Hanging)
		for _, gate := range c.Gates {
			equal(t, "passed", flood(gate, acme, 100), 60)
		}
		time.Sleep(2 * time.Second)
		c.Set(sim.Healthy)
		time.Sleep(3 * time.Minute)
		between(t, "passed three minutes later", flood(c.Gates[0], acme, 100), 2, 3)
	})
}

func TestNeverWait(t *testing.T) {
	for name, cfg := range map[string]fairlease.Config{
		"leased": limited(policy.Rate{Limit: 100, Per: day}),
		"exact":  limited(policy.Rate{Limit: 100, Per: day, Mode: policy.Exact}),
		"budget": {Defaults: policy.Policy{Budgets: map[string]policy.Budget{calls: {Limit: 100, Period: policy.Lifetime}}}},
	} {
		t.Run(name, func(t *testing.T) {
			cfg.NeverWait = true
			onCluster(t, 3, cfg, func(t *testing.T, c *sim.Cluster) {
				passes := func(gate *fairlease.Gate, requests, want int) {
					t.Helper()
					equal(t, "wait", timed(func() { equal(t, "passed", flood(gate, acme, requests), want) }), 0)
					time.Sleep(3 * time.Second)
				}
				passes(c.Gates[0], 60, 60)
				passes(c.Gates[1], 1, 1)
				passes(c.Gates[1], 100, 39)
				equal(t, "passed for a caller who may wait", drain(c.Gates[2], acme, 10), 0)
			})
		})
	}
}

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
				between(t, "passed in all", spent+200+flood(newcomer, acme, 10_000), 10_000, 10_003)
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

func TestARefusalInAnOutageNamesTheLimitInForce(t *testing.T) {
	for mode, want := range map[fairlease.FailureMode][3]fairlease.Fallback{
		fairlease.FailToDefaults: {{Limit: 300, Per: time.Minute}, {Limit: 2}, {}},
		fairlease.FailToShare:    {{Limit: 500, Per: time.Second}, {Limit: 4}, {Limit: 50}},
	} {
		virtual(t, string(mode), func(t *testing.T) {
			cfg := withTokens(capped(2))
			cfg.OnRedisFailure, cfg.Defaults.Rates = mode, rates{calls: {Limit: 300, Per: time.Minute}}
			cfg.Tenants = map[string]policy.Policy{acme: {
				Rates:       rates{calls: {Limit: 1000, Per: time.Second}},
				Concurrency: map[string]policy.Concurrency{"query": {Requests: 8}},
			}}
			c := sim.NewCluster(t, 2, cfg, sim.LAN, 1)
			gate := c.Gates[0]
			gate.Admit("healthy", calls, 1e6)
			equal(t, "before the outage", gate.Admit("healthy", calls, 1).Fallback, fairlease.Fallback{})
			c.Set(sim.Refusing)
			time.Sleep(3 * time.Second)

			flood(gate, acme, 20_000)
			d := gate.Admit(acme, calls, 1)
			equal(t, "rate", d.Fallback, want[0])
			if text := d.Err().Error(); !strings.Contains(text, "redis is unreachable") || !strings.Contains(text, want[0].String()) {
				t.Errorf("the error is %q", text)
			}
			quota, _ := gate.Quota(acme, calls)
			equal(t, "quota", fairlease.Fallback{Limit: quota.Limit, Per: quota.Per}, want[0])

			var refusal *fairlease.Refusal
			for refusal == nil {
				_, err := gate.Acquire(t.Context(), query(acme))
				refusal, _ = errors.AsType[*fairlease.Refusal](err)
			}
			equal(t, "cap", refusal.Fallback, want[1])

			spend(gate, 200)
			d = gate.Admit(acme, "tokens", 1)
			equal(t, "budget", d.Fallback, want[2])
			equal(t, "its refusal is brief", d.RetryAfter == time.Second, mode == fairlease.FailToShare)
		})
	}
}

func TestASureDecisionAllocatesNothing(t *testing.T) {
	onCluster(t, 2, limited(policy.Rate{Limit: 1e6, Per: time.Minute}), func(t *testing.T, c *sim.Cluster) {
		gate := c.Gates[0]
		gate.Admit("drained", calls, 1e9)
		flood(gate, acme, 1000)
		time.Sleep(time.Second)
		for tenant, want := range map[string]bool{acme: true, "drained": false} {
			gate.Admit(tenant, calls, 1)
			allocations := testing.AllocsPerRun(100, func() {
				one, all := gate.Admit(tenant, calls, 1), gate.AdmitAll(tenant, cost(calls, 1))
				if one.Allowed != want || all.Allowed != want || gate.AdmitContext(t.Context(), tenant, cost(calls, 1)).Allowed != want {
					t.Error("a wrong decision for", tenant)
				}
			})
			equal(t, "allocations for "+tenant, allocations, 0)
		}
	})
}

func TestAKeyThatIsSeenOnceCostsOneCall(t *testing.T) {
	onCluster(t, 2, limited(policy.Rate{Limit: 10, Per: time.Minute}), func(t *testing.T, c *sim.Cluster) {
		c.Gates[0].Admit("loads the script", calls, 1)
		before := c.Calls("rate")
		for _, units := range []int64{1, 5} {
			equal(t, "allowed", c.Gates[0].Admit(fmt.Sprint("costs ", units), calls, units).Allowed, true)
		}
		time.Sleep(5 * time.Minute)
		equal(t, "calls", c.Calls("rate")-before, 2)
	})
}
