package fairlease_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

type caps = map[string]policy.Concurrency

func capped(requests policy.Amount) fairlease.Config {
	return fairlease.Config{Defaults: policy.Policy{Concurrency: caps{"query": {Requests: requests}}}}
}

func query(tenant string) fairlease.Request {
	return fairlease.Request{Tenant: tenant, Surface: "query"}
}

// aloneAndShared runs f with two gates that share a Redis, and with one gate
// without Redis as both.
func aloneAndShared(t *testing.T, cfg fairlease.Config, f func(t *testing.T, a, b *fairlease.Gate)) {
	t.Helper()
	virtual(t, "alone", func(t *testing.T) {
		gate := newGate(t, cfg)
		f(t, gate, gate)
	})
	t.Run("two nodes", func(t *testing.T) {
		onCluster(t, 2, cfg, func(t *testing.T, c *sim.Cluster) { f(t, c.Gates[0], c.Gates[1]) })
	})
}

func acquire(t *testing.T, gate *fairlease.Gate, req fairlease.Request) *fairlease.Permit {
	t.Helper()
	permit, err := gate.Acquire(context.Background(), req)
	if err != nil {
		t.Fatal(err)
	}
	return permit
}

// takeAll takes every permit that is free now, up to 50.
func takeAll(gate *fairlease.Gate, req fairlease.Request) (permits []*fairlease.Permit) {
	req.NoWait = true
	for len(permits) < 50 {
		permit, err := gate.Acquire(context.Background(), req)
		if err != nil {
			break
		}
		permits = append(permits, permit)
	}
	return permits
}

// countFree returns how many permits are free, and leaves them so.
func countFree(gate *fairlease.Gate, req fairlease.Request) int {
	permits := takeAll(gate, req)
	for _, permit := range permits {
		_ = permit.Release()
	}
	return len(permits)
}

func refusalOf(_ *fairlease.Permit, err error) string {
	if refusal, ok := errors.AsType[*fairlease.Refusal](err); ok {
		return string(refusal.Reason) + " " + refusal.Dimension
	}
	return fmt.Sprint(err)
}

func TestEachKindOfCap(t *testing.T) {
	cfg := fairlease.Config{
		Defaults: policy.Policy{Concurrency: caps{"query": {Requests: 2}, "reads": {Requests: 3}, "ingest": {Units: 100}, "jobs": {}}},
		Capacity: policy.Capacity{Writes: 3, Units: 1000},
	}
	aloneAndShared(t, cfg, func(t *testing.T, a, b *fairlease.Gate) {
		for i, step := range []struct {
			tenant, surface string
			units           int64
			want            string
			takes           time.Duration
		}{
			{acme, "query", 1, "<nil>", 0},
			{acme, "query", 1, "<nil>", 0},
			{acme, "query", 1, "capacity_exceeded query", 0},
			{acme, "metadata", 1, "<nil>", 0},
			{acme, "metadata", 1, "capacity_exceeded reads", 0},
			{"other", "query", 1, "<nil>", 0},
			{acme, "ingest", 101, "request_too_large ingest", 0},
			{acme, "ingest", 60, "<nil>", 0},
			{acme, "ingest", 41, "capacity_exceeded ingest", 0},
			{acme, "ingest", 40, "<nil>", 0},
			{"other", "retention", 1, "<nil>", 0},
			{"other", "ingest", 100, "capacity_exceeded writes", 25 * time.Millisecond},
			{"other", "jobs", 1001, "request_too_large units", 0},
			{"other", "jobs", 896, "capacity_exceeded units", 25 * time.Millisecond},
			{"other", "jobs", 895, "<nil>", 0}, // so no refusal has kept anything
			{acme, "querry", 1, "unknown_surface querry", 0},
			{acme, "reads", 1, "unknown_surface reads", 0},
			{acme, "query", -1, "invalid_request units", 0},
			{"", "query", 1, "invalid_tenant ", 0},
		} {
			start, req := time.Now(), fairlease.Request{Tenant: step.tenant, Surface: step.surface, Units: step.units}
			equal(t, fmt.Sprint("step ", i), refusalOf([]*fairlease.Gate{a, b}[i%2].Acquire(t.Context(), req)), step.want)
			between(t, fmt.Sprint("time of step ", i), time.Since(start), step.takes, step.takes+5*time.Millisecond)
		}
		time.Sleep(2 * time.Second)
		equal(t, "counts", a.Usage(t.Context(), acme).Permits,
			accounting.Permits{Allowed: 5, RejectedConcurrency: 3, RejectedOther: 1, InFlight: 5})
	})
}

func TestAGuardThatFreesInTimeAdmits(t *testing.T) {
	aloneAndShared(t, fairlease.Config{Capacity: policy.Capacity{Reads: 1}}, func(t *testing.T, a, b *fairlease.Gate) {
		first := acquire(t, a, query(acme))
		time.AfterFunc(15*time.Millisecond, func() { _ = first.Release() })
		waited, queued := acquire(t, b, query("other")).Queued()
		equal(t, "queued", queued, true)
		between(t, "waited", waited, 15*time.Millisecond, 20*time.Millisecond)
	})
}

func TestWaitingForOnesOwnCap(t *testing.T) {
	aloneAndShared(t, capped(1), func(t *testing.T, a, b *fairlease.Gate) {
		first, patient := acquire(t, a, query(acme)), query(acme)
		patient.MaxWait = time.Second
		start := time.Now()
		equal(t, "past max wait", refusalOf(b.Acquire(t.Context(), patient)), "capacity_exceeded query")
		equal(t, "waited", time.Since(start), time.Second)

		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		_, err := b.Acquire(ctx, patient)
		equal(t, "wraps the context's error", errors.Is(err, context.DeadlineExceeded), true)

		time.AfterFunc(300*time.Millisecond, func() { _ = first.Release() })
		second := acquire(t, b, patient)
		waited, _ := second.Queued()
		between(t, "waited", waited, 300*time.Millisecond, 305*time.Millisecond)

		equal(t, "release again", first.Release(), nil)
		equal(t, "free after a double release", countFree(a, query(acme)), 0)
		equal(t, "release", second.Release(), nil)
		equal(t, "context", second.Context().Err(), context.Canceled)
		equal(t, "free", countFree(a, query(acme)), 1)
	})
}

func TestUnboundedPermitsCostNoTrip(t *testing.T) {
	onCluster(t, 2, fairlease.Config{}, func(t *testing.T, c *sim.Cluster) {
		controls, start := control.Of(c.Gates[0]), time.Now()
		for range 200 {
			held := acquire(t, c.Gates[0], query(acme))
			issued, err := controls.Issue(t.Context(), control.Request{Tenant: acme, Surface: "query"}, time.Minute)
			equal(t, "Issue", err, nil)
			time.Sleep(10 * time.Millisecond)
			equal(t, "releases", errors.Join(held.Release(), controls.Release(t.Context(), issued.ID, nil)), nil)
		}
		equal(t, "time taken", time.Since(start), 2*time.Second)
		equal(t, "calls", c.Calls("slots")+c.Calls("rate"), 0)

		acquire(t, c.Gates[0], query(acme))
		time.Sleep(2100 * time.Millisecond)
		equal(t, "seen from another node", c.Gates[1].Usage(t.Context(), acme).Permits, accounting.Permits{Allowed: 401, InFlight: 1})
		equal(t, "gauge", sim.Metric(t, c.Gates[0], "fairlease_queries_in_flight"), 1)
	})
}

func TestQueriesPerMinute(t *testing.T) {
	cfg := fairlease.Config{Defaults: policy.Policy{Rates: rates{policy.Queries: {Limit: 6}}}}
	aloneAndShared(t, cfg, func(t *testing.T, a, _ *fairlease.Gate) {
		equal(t, "queries", countFree(a, query(acme)), 6)
		equal(t, "refusal", refusalOf(a.Acquire(t.Context(), query(acme))), "rate_limited queries")
		equal(t, "other surfaces", countFree(a, fairlease.Request{Tenant: acme, Surface: "metadata"}), 50)
		equal(t, "counted", a.Usage(t.Context(), acme).Permits.RejectedBudget, 2)
	})
}

func TestACrashedNodesSlotsReturn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 3, capped(11), sim.LAN, 1)
		acquire(t, c.Gates[2], query(acme)) // a live holder
		for range 6 {
			acquire(t, c.Gates[0], query(acme))
		}
		time.Sleep(time.Minute)
		c.Links[0].Set(sim.Hanging)
		time.Sleep(5 * time.Second)
		equal(t, "free soon after", countFree(c.Gates[1], query(acme)), 4)
		time.Sleep(4 * time.Second)
		equal(t, "free within 10s", countFree(c.Gates[1], query(acme)), 10)

		c.Links[0].Set(sim.Healthy) // it was only cut off, and its work still runs
		time.Sleep(2 * time.Second)
		equal(t, "free once it is back", countFree(c.Gates[1], query(acme)), 4)
		equal(t, "Close", c.Gates[0].Close(), nil)
		equal(t, "free once it has closed", countFree(c.Gates[1], query(acme)), 10)
	})
}

func TestPermitsThroughAnOutage(t *testing.T) {
	// Node 0 holds 3 of 10 when Redis goes. The default is 8.
	for mode, want := range map[fairlease.FailureMode][2]int{
		fairlease.FailToDefaults: {6, 8}, fairlease.FailToShare: {3, 5}, fairlease.FailClosed: {0, 0},
	} {
		for _, wipe := range []bool{false, true} {
			virtual(t, fmt.Sprint(mode, "/wiped ", wipe), func(t *testing.T) {
				cfg := capped(8)
				cfg.OnRedisFailure, cfg.Tenants = mode, map[string]policy.Policy{acme: {Concurrency: caps{"query": {Requests: 10}}}}
				c := sim.NewCluster(t, 2, cfg, sim.LAN, 1)
				before := []*fairlease.Permit{acquire(t, c.Gates[0], query(acme)), acquire(t, c.Gates[0], query(acme)), acquire(t, c.Gates[0], query(acme))}
				c.Set(sim.Hanging)
				equal(t, "release", before[0].Release(), nil)
				time.Sleep(20 * time.Second)
				during := takeAll(c.Gates[1], query(acme))
				equal(t, "free in the outage", [2]int{countFree(c.Gates[0], query(acme)), len(during)}, want)

				kept := min(len(during), 4)
				for _, permit := range during[kept:] {
					equal(t, "release", permit.Release(), nil)
				}
				if wipe {
					c.Redis.Wipe()
				}
				c.Set(sim.Healthy)
				time.Sleep(2 * time.Second)
				equal(t, "free after it", countFree(c.Gates[0], query(acme)), 10-2-kept)
				for _, permit := range append(before, during...) {
					equal(t, "release", permit.Release(), nil)
				}
				equal(t, "free in the end", countFree(c.Gates[1], query(acme)), 10)
			})
		}
	}
}

func TestAWaiterOutlastsAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 1, fairlease.Config{Capacity: policy.Capacity{MaxInFlight: 1}}, sim.LAN, 1)
		first := acquire(t, c.Gates[0], query(acme))
		time.AfterFunc(time.Second, func() { c.Set(sim.Refusing) })
		time.AfterFunc(5*time.Second, func() { c.Set(sim.Healthy) })
		time.AfterFunc(10*time.Second, func() { _ = first.Release() })
		waited, _ := acquire(t, c.Gates[0], query("other")).Queued()
		between(t, "waited", waited, 10*time.Second, 10010*time.Millisecond)
	})
}

func TestLoweringACapAndEvicting(t *testing.T) {
	aloneAndShared(t, fairlease.Config{}, func(t *testing.T, a, b *fairlease.Gate) {
		var permits []*fairlease.Permit
		for _, gate := range []*fairlease.Gate{a, b, a, b, a} {
			permits = append(permits, acquire(t, gate, query(acme)))
			time.Sleep(2100 * time.Millisecond)
		}
		neighbour := acquire(t, a, query("other"))
		equal(t, "SetPolicy", errors.Join(a.SetPolicy(capped(2).Defaults, nil), b.SetPolicy(capped(2).Defaults, nil)), nil)
		equal(t, "free", countFree(b, query(acme)), 0)

		evicted, err := a.Evict(t.Context(), acme)
		equal(t, "evicted", fmt.Sprint(evicted, err), "3 <nil>")
		time.Sleep(1100 * time.Millisecond)
		for i, permit := range append(permits, neighbour) {
			equal(t, fmt.Sprint("permit ", i, " evicted"), errors.Is(context.Cause(permit.Context()), fairlease.ErrEvicted), i >= 2 && i < 5)
		}
		equal(t, "release", errors.Join(permits[4].Release(), permits[0].Release()), nil)
		equal(t, "free", countFree(b, query(acme)), 1)
	})
}

func TestAFullQueueAndALiveCapacity(t *testing.T) {
	cfg := fairlease.Config{Capacity: policy.Capacity{MaxInFlight: 1, MaxQueue: 20}}
	aloneAndShared(t, cfg, func(t *testing.T, a, b *fairlease.Gate) {
		acquire(t, a, query(acme))
		outcomes := make(chan string, 100)
		ask := func(gate *fairlease.Gate, tenant string, times int) (refused int) {
			for range times {
				go func() { outcomes <- refusalOf(gate.Acquire(t.Context(), query(tenant))) }()
			}
			time.Sleep(time.Second)
			for ; len(outcomes) > 0; refused++ {
				equal(t, "refusal", <-outcomes, "capacity_exceeded max_queue")
			}
			return refused
		}
		equal(t, "refused of a flood", ask(a, "noisy", 50), 40)
		equal(t, "refused of a neighbour", ask(b, "modest", 5), 0)

		cfg := policy.Capacity{MaxInFlight: 13}
		equal(t, "SetCapacity", errors.Join(a.SetCapacity(cfg), b.SetCapacity(cfg)), nil)
		time.Sleep(10 * time.Millisecond)
		equal(t, "served at once", len(outcomes), 12)
		equal(t, "Close", errors.Join(a.Close(), b.Close()), nil)
		synctest.Wait()
		equal(t, "ended", len(outcomes), 15)
	})
}
