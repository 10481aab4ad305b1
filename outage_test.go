package fairlease_test

import (
	"fmt"
	"log/slog"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

func steady(perSecond float64, seconds time.Duration) sim.Load {
	return sim.Load{PerSecond: perSecond, Cost: 1, Spread: sim.Even, For: seconds * time.Second}
}

// overridden gives acme its own limit, beside a default of 100.
func overridden(mode fairlease.FailureMode, override policy.Amount) fairlease.Config {
	cfg := limited(policy.Rate{Limit: 100})
	cfg.OnRedisFailure = mode
	cfg.Tenants = map[string]policy.Policy{acme: {Rates: rates{calls: {Limit: override}}}}
	return cfg
}

func TestLongWhatAnOutageEnforces(t *testing.T) {
	for _, want := range []struct {
		mode             fairlease.FailureMode
		override         policy.Amount
		healthy, failing float64 // per second, on three nodes with a default of 100
	}{
		{fairlease.FailToDefaults, 500, 500, 300},
		{fairlease.FailToDefaults, 20, 20, 60},
		{fairlease.FailToDefaults, policy.Unlimited, 3000, 300},
		{fairlease.FailToShare, 500, 500, 500},
		{fairlease.FailToShare, policy.Unlimited, 3000, 3000},
		{fairlease.FailClosed, 500, 500, 0},
		{fairlease.FailClosed, policy.Unlimited, 3000, 0},
	} {
		for _, fault := range []sim.Fault{sim.Refusing, sim.Hanging, sim.Erroring} {
			virtual(t, fmt.Sprint(want.mode, "/", want.override, "/", fault), func(t *testing.T) {
				logs, cfg := newLogBook(), overridden(want.mode, want.override)
				cfg.Logger = slog.New(logs)
				c := sim.NewCluster(t, 3, cfg, sim.LAN, 1)
				measure := func(phase string, rate, degraded float64) {
					t.Helper()
					c.Offer(steady(3000, 4), nil)
					between(t, phase, float64(c.Offer(steady(3000, 10), nil))/10, rate*0.93, rate*1.07)
					equal(t, phase+": degraded", sim.Metric(t, c.Gates[0], "fairlease_degraded"), degraded)
					equal(t, phase+": cluster-wide usage", c.Gates[0].Usage(t.Context(), acme).Cluster, degraded == 0)
				}
				measure("before", want.healthy, 0)
				c.RequireHealthy()
				c.Set(fault)
				measure("during", want.failing, 1)
				c.Set(sim.Healthy)
				measure("after", want.healthy, 0)
				equal(t, "log", logs.String(), "WARN WARN WARN INFO INFO INFO ")
			})
		}
	}
}

func TestShareFollowsTheLastLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 4, overridden(fairlease.FailToShare, 1000), sim.LAN, 1)
		load := sim.Load{PerSecond: 900, Cost: 1, Spread: sim.Skewed(0.85), For: 5 * time.Second}
		c.Offer(load, nil)
		c.Set(sim.Refusing)
		judge := sim.Judge{Rate: 1000, Burst: 10_000}
		load.For = time.Minute
		c.Offer(load, &judge)
		between(t, "part admitted", judge.Ratio(), 0.98, 1) // an even split would pass 0.47
	})
}

func TestNeitherAnOutageNorFlappingMintsABurst(t *testing.T) {
	for mode, most := range map[fairlease.FailureMode]float64{fairlease.FailToDefaults: 3, fairlease.FailToShare: 1} {
		for _, down := range []time.Duration{1, 15} {
			virtual(t, fmt.Sprint(mode, "/", down*time.Second), func(t *testing.T) {
				c := sim.NewCluster(t, 3, overridden(mode, 100), sim.LAN, 1)
				c.Offer(steady(3000, 3), nil)
				for range 4 {
					c.Set(sim.Refusing)
					rate := most * 100 * float64(down)
					between(t, "while down", float64(c.Offer(steady(3000, down), nil)), 50*float64(down), rate*1.05+50)
					c.Set(sim.Healthy)
					between(t, "while up", c.Offer(steady(3000, 2), nil), 170, 320)
				}
			})
		}
	}
}

func TestRecoveryIsNoSecondOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 4, limited(policy.Rate{Limit: 100}), sim.LAN, 1)
		judge := sim.Judge{Rate: 100, Burst: 1000}
		c.Offer(steady(50, 1), &judge)
		c.Set(sim.Hanging)
		c.Offer(steady(2000, 60), &judge)
		c.Set(sim.Healthy)
		c.Offer(steady(2000, 1), &judge)
		between(t, "admitted in the next 2s", c.Offer(steady(2000, 2), &judge), 170, 240)

		time.Sleep(2 * time.Second)
		equal(t, "usage", c.Gates[0].Usage(t.Context(), acme).Meters[calls], accounting.Counts{
			AdmittedCalls: judge.Admitted, AdmittedUnits: judge.Admitted,
			ShedCalls: judge.Offered - judge.Admitted, ShedUnits: judge.Offered - judge.Admitted,
		})
	})
}

func TestATenantUnderItsRateDoesNotNoticeAnOutage(t *testing.T) {
	for _, fault := range []sim.Fault{sim.Refusing, sim.Hanging} {
		virtual(t, fault.String(), func(t *testing.T) {
			c := sim.NewCluster(t, 4, limited(policy.Rate{Limit: 1000}), sim.LAN, 1)
			judge := sim.Judge{Rate: 1000, Burst: 10_000}
			for _, state := range []sim.Fault{fault, sim.Healthy, fault, sim.Healthy} {
				c.Set(state)
				c.Offer(steady(900, 20), &judge)
			}
			equal(t, "admitted", judge.Admitted, judge.Offered)
		})
	}
}

func TestSpendingInAnOutageIsChargedAfterIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 3, limited(policy.Rate{Limit: 100, Per: 24 * time.Hour}), sim.LAN, 1)
		c.Set(sim.Refusing)
		time.Sleep(3 * time.Second)
		equal(t, "passed in the outage", flood(c.Gates[0], acme, 30)+flood(c.Gates[1], acme, 30), 60)
		time.Sleep(30 * time.Second)
		c.Set(sim.Healthy)
		time.Sleep(5 * time.Second)
		between(t, "left for a third node", drain(c.Gates[2], acme, 100), 40, 42)
	})
}

func TestADebtOutlastsAnOutageButDoesNotGrow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 4, limited(policy.Rate{Limit: 100, Burst: 100}), sim.LAN, 1)
		c.Gates[0].Admit(acme, calls, 100+40*100) // 40 s of debt
		c.Set(sim.Refusing)
		time.Sleep(20 * time.Second)
		equal(t, "passed in the outage", flood(c.Gates[0], acme, 10), 0)
		c.Set(sim.Healthy)
		time.Sleep(19 * time.Second)
		equal(t, "passed just before the debt's end", flood(c.Gates[0], acme, 10), 0)
		time.Sleep(3 * time.Second)
		equal(t, "passed just after", drain(c.Gates[0], acme, 10), 10)
	})
}

func TestAnEmptyRedisIsReseeded(t *testing.T) {
	onCluster(t, 3, limited(policy.Rate{Limit: 100}), func(t *testing.T, c *sim.Cluster) {
		c.Offer(steady(3000, 3), nil)
		c.Redis.Wipe()
		between(t, "admitted in 2s", c.Offer(steady(3000, 2), nil), 170, 260)
	})
}

func TestOneNodeCutOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 3, limited(policy.Rate{Limit: 100}), sim.LAN, 1)
		c.Links[0].Set(sim.Hanging)
		c.Offer(steady(3000, 5), nil)
		between(t, "admitted in 10s", c.Offer(steady(3000, 10), nil), 1950, 2050) // the pool, and one fallback
		equal(t, "degraded", [2]bool{c.Gates[0].Degraded(), c.Gates[1].Degraded()}, [2]bool{true, false})
	})
}

func TestAHungRedisDelaysOnlyTheFirstCallers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 1, limited(policy.Rate{Limit: 100}), sim.LAN, 1)
		gate, goroutines := c.Gates[0], runtime.NumGoroutine()
		c.Set(sim.Hanging)
		var waits []time.Duration
		for i := range 3000 {
			start := time.Now()
			equal(t, "passed of a burst on a new key", flood(gate, fmt.Sprint("new-", i), 50), 50)
			if time.Since(start) > 0 {
				waits = append(waits, time.Since(start))
			}
			between(t, "goroutines", runtime.NumGoroutine(), 0, goroutines+20)
			time.Sleep(10 * time.Millisecond)
		}
		equal(t, "waits", fmt.Sprint(waits), "[50ms]")
		start := time.Now()
		equal(t, "passed for a caller who would wait", drain(gate, acme, 2000), 1000)
		if err := gate.Close(); err == nil {
			t.Error("Close did not say that usage went unreported")
		}
		between(t, "time taken", time.Since(start), 0, time.Second)
	})
}

func TestExactModeInAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 1, limited(policy.Rate{Limit: 5, Per: time.Hour, Mode: policy.Exact}), sim.LAN, 1)
		equal(t, "passed before", flood(c.Gates[0], acme, 2), 2)
		c.Set(sim.Hanging)
		start := time.Now()
		equal(t, "passed during", flood(c.Gates[0], acme, 10), 3)
		equal(t, "waited once", time.Since(start), 500*time.Millisecond)
		c.Set(sim.Healthy)
		time.Sleep(2 * time.Second)
		equal(t, "degraded", c.Gates[0].Degraded(), false)
		equal(t, "passed after", flood(c.Gates[0], acme, 10), 0)
	})
}

func TestFailingClosedSaysSo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 1, overridden(fairlease.FailClosed, 100), sim.LAN, 1)
		c.Set(sim.Refusing)
		time.Sleep(3 * time.Second)
		equal(t, "decision", c.Gates[0].Admit(acme, calls, 1),
			fairlease.Decision{Reason: fairlease.StoreUnavailable, Dimension: calls, RetryAfter: time.Second})
		c.Set(sim.Healthy)
		equal(t, "Wait outlasts it", c.Gates[0].Wait(t.Context(), acme, calls, 1), nil)
	})
}
