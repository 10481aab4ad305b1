package fairlease_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

func TestALateAnswerIsCreditThatIsRepaid(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 2, limited(policy.Rate{Limit: 100, Burst: 100}), sim.Network{RTT: 150 * time.Millisecond}, 1)
		for _, gate := range c.Gates {
			time.Sleep(250 * time.Millisecond) // so that the second node is the last to report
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

func TestCreditIsChargedOnce(t *testing.T) {
	cfg := limited(policy.Rate{Limit: 100, Per: time.Minute})
	cfg.NeverWait = true
	onCluster(t, 2, cfg, func(t *testing.T, c *sim.Cluster) {
		for i, requests := range []int{55, 1, 30} {
			equal(t, "passed", flood(c.Gates[min(i, 1)], acme, requests), requests)
			time.Sleep(3 * time.Millisecond)
		}
	})
}

func TestExactCallsThatNeverWaitShareTheirRoundTrips(t *testing.T) {
	cfg := limited(policy.Rate{Limit: 10_000, Per: day, Mode: policy.Exact})
	cfg.NeverWait = true
	onCluster(t, 2, cfg, func(t *testing.T, c *sim.Cluster) {
		permit := acquire(t, c.Gates[0], costing(cost(calls, 4000)))
		equal(t, "passed", flood(c.Gates[1], acme, 6000), 6000)
		time.Sleep(time.Second)
		between(t, "calls", c.Calls("exact"), 3, 9)

		equal(t, "Release", permit.Release(cost(calls, 0)), nil)
		equal(t, "passed on the old view", flood(c.Gates[1], acme, 10), 0)
		time.Sleep(10 * time.Millisecond)
		equal(t, "passed once it has seen the refund", flood(c.Gates[1], acme, 5000), 4000)
	})
}

func TestShortProcessesOnCreditLeaveNoDebt(t *testing.T) {
	cfg := limited(policy.Rate{Limit: 5, Per: time.Hour})
	cfg.NeverWait = true
	onCluster(t, 1, cfg, func(t *testing.T, c *sim.Cluster) {
		for range 30 {
			gate := c.Add()
			flood(gate, acme, 1)
			time.Sleep(5 * time.Millisecond)
			equal(t, "Close", gate.Close(), nil)
		}
		d := c.Gates[0].AdmitContext(t.Context(), acme, cost(calls, 1))
		between(t, "retry after", d.RetryAfter, 11*time.Minute, 12*time.Minute)
	})
}
