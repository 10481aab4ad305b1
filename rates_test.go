package fairlease_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

func TestBurstAfterIdleOnOneOfFourNodes(t *testing.T) {
	onCluster(t, 4, limited(policy.Rate{Limit: 1000}), func(t *testing.T, c *sim.Cluster) {
		c.Offer(sim.Load{PerSecond: 500, Cost: 1, Spread: sim.Even, For: time.Second}, nil)
		time.Sleep(time.Minute)
		equal(t, "passed", drain(c.Gates[2], acme, 5000), 5000)
	})
}

func TestUnevenLoadUnderTheLimit(t *testing.T) {
	onCluster(t, 4, limited(policy.Rate{Limit: 1000, Burst: 1000}), func(t *testing.T, c *sim.Cluster) {
		judge := sim.Judge{Rate: 1000, Burst: 1000}
		uneven := func(_ time.Duration, node, _ int) float64 { return []float64{700, 100, 50, 50}[node] / 900 }
		c.Offer(sim.Load{PerSecond: 900, Cost: 1, Spread: uneven, For: time.Minute}, &judge)
		equal(t, "admitted", judge.Admitted, judge.Offered)
	})
}

func TestShareUnderOneRequest(t *testing.T) {
	for _, stride := range []int{0, 1} {
		onCluster(t, 20, limited(policy.Rate{Limit: 2e6, Burst: 4e6}), func(t *testing.T, c *sim.Cluster) {
			for i := range 60 {
				if !c.Gates[i*stride%20].Admit(acme, calls, 1e6).Allowed {
					t.Errorf("stride %d: request %d was shed", stride, i)
				}
				time.Sleep(time.Second)
			}
		})
	}
}

func TestQuotaShowsTheWholeLimit(t *testing.T) {
	for _, nodes := range []int{1, 3, 6} {
		onCluster(t, nodes, limited(policy.Rate{Limit: 52_428_800}), func(t *testing.T, c *sim.Cluster) {
			c.Offer(sim.Load{PerSecond: 1e9, Cost: 1e6, Spread: sim.Even, For: 2 * time.Second}, nil)
			for _, gate := range c.Gates {
				q, _ := gate.Quota(acme, calls)
				equal(t, "limit", q.Limit, 52_428_800)
				between(t, "remaining", q.Remaining, 0, 52_428_800/2)
			}
		})
	}
}

func TestTinyLimit(t *testing.T) {
	for mode, most := range map[policy.Mode]int{policy.Exact: 1, policy.Leased: 2} {
		onCluster(t, 2, limited(policy.Rate{Limit: 1, Per: 30 * time.Second, Mode: mode}), func(t *testing.T, c *sim.Cluster) {
			passed := 0
			for i := range 30 {
				passed += flood(c.Gates[i%2], acme, 1)
				time.Sleep(100 * time.Millisecond)
			}
			between(t, string(mode), passed, 1, most)
		})
	}
}

func TestRacingFirstCalls(t *testing.T) {
	inEachMode(t, rates{calls: {Limit: 5, Burst: 5}}, func(t *testing.T, gate *fairlease.Gate) {
		var passed atomic.Int64
		var callers sync.WaitGroup
		for range 100 {
			callers.Go(func() { passed.Add(int64(drain(gate, acme, 1))) })
		}
		callers.Wait()
		equal(t, "passed", passed.Load(), 5)
	})
}

func TestCostAboveBurst(t *testing.T) {
	inEachMode(t, rates{calls: {Limit: 10_000, Burst: 25_000}}, func(t *testing.T, gate *fairlease.Gate) {
		if gate.Policy(acme).Rates[calls].Mode == policy.Exact {
			equal(t, "decision", gate.Admit(acme, calls, 30_000), fairlease.Decision{Reason: fairlease.RequestTooLarge, Dimension: calls})
			equal(t, "the whole burst passes", gate.Admit(acme, calls, 25_000).Allowed, true)
			return
		}
		var passedAt []time.Duration
		for start := time.Now(); time.Since(start) < 20*time.Second; time.Sleep(10 * time.Millisecond) {
			if gate.Admit(acme, calls, 30_000).Allowed {
				passedAt = append(passedAt, time.Since(start))
			}
		}
		equal(t, "passed", len(passedAt), 8) // at 0, at 0.5 s, and then every 3 s
		for i := 2; i < len(passedAt); i++ {
			between(t, "gap", passedAt[i]-passedAt[i-1], 2980*time.Millisecond, 3020*time.Millisecond)
		}
	})
}

func TestFractionsAreKept(t *testing.T) {
	inEachMode(t, rates{calls: {Limit: 10, Per: 30 * time.Second, Burst: 10}}, func(t *testing.T, gate *fairlease.Gate) {
		passed := 0
		for range 60 {
			passed += flood(gate, acme, 1)
			time.Sleep(time.Second)
		}
		equal(t, "passed", passed, 29)
	})
}

func TestIdleTimeIsNotCountedTwice(t *testing.T) {
	virtual(t, "alone", func(t *testing.T) {
		gate := newGate(t, limited(policy.Rate{Limit: 1000}))
		for _, idle := range []time.Duration{time.Second, 20 * time.Second, time.Hour} {
			flood(gate, acme, 20) // leaves tokens in the fast path's hand
			time.Sleep(idle)
			equal(t, fmt.Sprint("passed after ", idle), flood(gate, acme, 30_000), 10_000)
			time.Sleep(10 * time.Second)
		}
	})
	onCluster(t, 1, limited(policy.Rate{Limit: 1000}), func(t *testing.T, c *sim.Cluster) {
		flood(c.Gates[0], acme, 20)
		time.Sleep(time.Hour)
		between(t, "passed on a lease", drain(c.Gates[0], acme, 30_000), 9990, 10_000+350)
	})
}

func TestVerySlowRate(t *testing.T) {
	inEachMode(t, rates{calls: {Limit: 1, Per: time.Hour}}, func(t *testing.T, gate *fairlease.Gate) {
		var got []bool
		for _, pause := range []time.Duration{0, time.Second, 30*time.Minute - time.Second, 30 * time.Minute} {
			time.Sleep(pause)
			got = append(got, gate.Admit(acme, calls, 1).Allowed)
		}
		equal(t, "verdicts", fmt.Sprint(got), "[true false false true]")
	})
}

func TestVeryFastRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := newGate(t, limited(policy.Rate{Limit: 1e10, Burst: 1e10}))
		for range 250_000 {
			gate.Admit(acme, calls, 4)
		}
		q, _ := gate.Quota(acme, calls)
		equal(t, "remaining", q.Remaining, 9_999_000_000)
	})
}

// Nodes send no times, so neither their clocks' origins nor Redis's matter.
func TestClockSkew(t *testing.T) {
	for _, skew := range []time.Duration{0, time.Hour, -time.Hour} {
		onCluster(t, 1, limited(policy.Rate{Limit: 1000}), func(t *testing.T, c *sim.Cluster) {
			time.Sleep(skew.Abs())
			c.Add()
			load, judge := sim.Load{PerSecond: 5000, Cost: 1, Spread: sim.Even, For: 15 * time.Second}, sim.Judge{Rate: 1000, Burst: 10_000}
			c.Redis.Skew(skew)
			c.Offer(load, &judge)
			c.Redis.Skew(-skew.Abs()) // as after a failover to a server that lags
			c.Offer(load, &judge)
			between(t, fmt.Sprint("ratio with a skew of ", skew), judge.Ratio(), 0.99, 1.01)
		})
	}
}

func TestARefusalChargesNoOtherLimit(t *testing.T) {
	hourly := func(n policy.Amount, mode policy.Mode) policy.Rate {
		return policy.Rate{Limit: n, Per: time.Hour, Mode: mode}
	}
	check := func(t *testing.T, gates ...*fairlease.Gate) {
		both, alone := 0, 0
		for i := range 8 {
			if gates[i%len(gates)].AdmitContext(t.Context(), acme, cost(calls, 1), cost("b", 1)).Allowed {
				both++
			}
		}
		for i := range 10 {
			alone += drain(gates[i%len(gates)], acme, 1)
		}
		equal(t, "passed", [2]int{both, alone}, [2]int{2, 8})
	}
	meters := rates{calls: hourly(10, ""), "b": hourly(2, "")}
	inEachMode(t, meters, func(t *testing.T, gate *fairlease.Gate) { check(t, gate) })

	// On two nodes Redis refuses b after it has charged calls, which is undone.
	meters = rates{calls: hourly(10, policy.Exact), "b": hourly(2, policy.Exact)}
	onCluster(t, 2, fairlease.Config{Defaults: policy.Policy{Rates: meters}}, func(t *testing.T, c *sim.Cluster) { check(t, c.Gates...) })
	meters["b"] = hourly(2, policy.Leased)
	onCluster(t, 1, fairlease.Config{Defaults: policy.Policy{Rates: meters}}, func(t *testing.T, c *sim.Cluster) { check(t, c.Gates...) })
}

func TestRetryAfterIsEnough(t *testing.T) {
	for _, rate := range []policy.Rate{
		{Limit: 1, Per: 30 * time.Second}, {Limit: 7, Per: time.Minute}, {Limit: 3, Burst: 3},
		{Limit: 1000, Burst: 1000}, {Limit: 1e9, Burst: 1e9},
	} {
		t.Run(fmt.Sprint(rate.Limit, " per ", rate.Per), func(t *testing.T) {
			inEachMode(t, rates{calls: rate}, func(t *testing.T, gate *fairlease.Gate) {
				units, per := int64(rate.Limit), gate.Policy(acme).Rates[calls].Per
				for round := range 12 {
					d := gate.Admit(acme, calls, units)
					for d.Allowed {
						time.Sleep(time.Duration(round%4) * 7 * time.Millisecond)
						d = gate.Admit(acme, calls, units)
					}
					between(t, "retry after", d.RetryAfter, 1, per+per/4+20*time.Millisecond)
					time.Sleep(d.RetryAfter)
					if !gate.Admit(acme, calls, units).Allowed {
						t.Fatalf("round %d: refused after waiting %v", round, d.RetryAfter)
					}
				}
			})
		})
	}
}

func TestOfTwoLimitsTheLongerWaitIsGiven(t *testing.T) {
	meters := rates{"short": {Limit: 1, Per: time.Minute}, "long": {Limit: 1, Per: time.Hour}, "mid": {Limit: 1, Per: 2 * time.Minute}}
	inEachMode(t, meters, func(t *testing.T, gate *fairlease.Gate) {
		costs := []fairlease.Cost{cost("short", 1), cost("long", 1), cost("mid", 1)}
		gate.AdmitAll(acme, costs...)
		d := gate.AdmitAll(acme, costs...)
		equal(t, "dimension", d.Dimension, "long")
		between(t, "retry after", d.RetryAfter, time.Hour-time.Second, time.Hour)
	})
}

func TestRedisCallsFollowActiveKeys(t *testing.T) {
	onCluster(t, 2, limited(policy.Rate{Limit: 1000}), func(t *testing.T, c *sim.Cluster) {
		saturate := sim.Load{PerSecond: 50_000, Cost: 1, Spread: sim.Even, For: 10 * time.Second}
		c.Offer(saturate, nil)
		before := c.Calls("")
		c.Offer(saturate, nil)
		between(t, "calls of all kinds per node and second", float64(c.Calls("")-before)/20, 4, 9)

		time.Sleep(3 * time.Second)
		before = c.Calls("") - c.Calls("nodes")
		time.Sleep(time.Minute)
		equal(t, "calls other than heartbeats while idle", c.Calls("")-c.Calls("nodes"), before)
	})
}

func TestCallersWhoCanWaitDoNotMultiplySyncs(t *testing.T) {
	onCluster(t, 3, limited(policy.Rate{Limit: 1000}), func(t *testing.T, c *sim.Cluster) {
		run := func() {
			var callers sync.WaitGroup
			for _, gate := range c.Gates {
				callers.Go(func() {
					for start := time.Now(); time.Since(start) < 10*time.Second; time.Sleep(time.Millisecond) {
						drain(gate, acme, 5)
					}
				})
			}
			callers.Wait()
		}
		run()
		before := c.Calls("rate")
		run()
		between(t, "syncs per node and second", float64(c.Calls("rate")-before)/30, 4, 8)
	})
}

func TestANeighbourIsUnharmed(t *testing.T) {
	onCluster(t, 3, limited(policy.Rate{Limit: 100}), func(t *testing.T, c *sim.Cluster) {
		modest, noisy := 0, 0
		for i := range 2400 { // 80 a second for 30 s, beside 50 times that
			noisy += flood(c.Gates[i%3], "noisy", 50)
			modest += flood(c.Gates[i%3], "modest", 1)
			time.Sleep(12500 * time.Microsecond)
		}
		equal(t, "modest", modest, 2400)
		between(t, "noisy", noisy, 3950, 4050)
	})
}

func TestAQuietKeySyncsRarelyAndStillTakesABurst(t *testing.T) {
	onCluster(t, 4, limited(policy.Rate{Limit: 1000}), func(t *testing.T, c *sim.Cluster) {
		c.Offer(steady(20, 10), nil)
		before := c.Calls("rate")
		c.Offer(steady(20, 80), nil)
		between(t, "syncs of a node in 80s", (c.Calls("rate")-before)/4, 9, 12)
		equal(t, "passed of a burst", drain(c.Gates[0], acme, 7000), 7000)
	})
}
