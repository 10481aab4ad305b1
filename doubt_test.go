package fairlease_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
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

func TestAskingTakesNothingFromOtherNodes(t *testing.T) {
	onCluster(t, 2, limited(policy.Rate{Limit: 10, Per: time.Hour}), func(t *testing.T, c *sim.Cluster) {
		for _, outcome := range c.Play(sim.Burst(0, 12, 0).InParallel(), sim.Admit) {
			equal(t, "a cost of nothing", outcome.Allowed, true)
		}
		equal(t, "passed", flood(c.Gates[1], acme, 20), 10)
	})
}

func TestTheFloorReturnsSoonAfterAFlood(t *testing.T) {
	onCluster(t, 4, limited(policy.Rate{Limit: 1000}), func(t *testing.T, c *sim.Cluster) {
		c.Offer(steady(20_000, 3), nil)
		c.Offer(sim.Load{PerSecond: 100, Cost: 1, Spread: sim.Even, For: 700 * time.Millisecond}, nil)
		equal(t, "passed", flood(c.Gates[0], acme, 300), 300)
	})
}
