package fairlease_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

func adaptiveQueries(a policy.Adaptive) fairlease.Config {
	return fairlease.Config{Capacity: policy.Capacity{Adaptive: map[string]policy.Adaptive{"query": a}}}
}

func granted(t *testing.T, gate *fairlease.Gate, req fairlease.Request) *fairlease.Permit {
	t.Helper()
	p, err := gate.Acquire(t.Context(), req)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// loop runs a tenant's queries from so many connections, until ctx ends.
func loop(ctx context.Context, gate *fairlease.Gate, tenant string, conns int, work func(*fairlease.Permit)) (wait func()) {
	var wg sync.WaitGroup
	for range conns {
		wg.Go(func() {
			for ctx.Err() == nil {
				if p, err := gate.Acquire(ctx, fairlease.Request{Tenant: tenant, Surface: "query"}); err == nil {
					work(p)
					_ = p.Release()
				}
			}
		})
	}
	return wg.Wait
}

func TestAdaptiveLimit(t *testing.T) {
	query := fairlease.Request{Tenant: acme, Surface: "query"}
	one := adaptiveQueries(policy.Adaptive{Ceiling: 1})

	virtual(t, "a refusal takes nothing, and each backend is alone", func(t *testing.T) {
		cfg := one
		cfg.Capacity.MaxInFlight = 2
		cfg.Defaults.Budgets = map[string]policy.Budget{policy.Queries: {Limit: 2}}
		gate := newGate(t, cfg)
		granted(t, gate, query)
		start := time.Now()
		_, err := gate.Acquire(t.Context(), fairlease.Request{Tenant: acme, Surface: "query", MaxWait: time.Second})
		if r, _ := errors.AsType[*fairlease.Refusal](err); r == nil || r.Reason != fairlease.CapacityExceeded || r.Dimension != "adaptive" {
			t.Fatal(err)
		}
		equal(t, "wait", time.Since(start), time.Second)
		granted(t, gate, fairlease.Request{Tenant: acme, Surface: "query", Backend: "replica", NoWait: true})
		equal(t, "backends", len(control.Of(gate).Backends()), 2)
	})

	virtual(t, "switching it off serves the waiters", func(t *testing.T) {
		gate := newGate(t, one)
		granted(t, gate, query)
		time.AfterFunc(time.Second, func() { _ = gate.SetCapacity(policy.Capacity{}) })
		waited, queued := granted(t, gate, query).Queued()
		equal(t, "queued", queued, true)
		equal(t, "wait", waited, time.Second)
		equal(t, "backends", len(control.Of(gate).Backends()), 0)
	})

	virtual(t, "backends are bounded, and dropped when idle", func(t *testing.T) {
		gate := newGate(t, one)
		granted(t, gate, fairlease.Request{Tenant: acme, Surface: "query", Backend: "busy"})
		for i := range 300 {
			_ = granted(t, gate, fairlease.Request{Tenant: acme, Surface: "query", Backend: fmt.Sprint(i)}).Release()
		}
		equal(t, "backends", len(control.Of(gate).Backends()), 257)
		time.Sleep(6 * time.Minute)
		equal(t, "backends later", len(control.Of(gate).Backends()), 1)
	})

	t.Run("a ttl starts at the grant, and any node frees the slot", func(t *testing.T) {
		onCluster(t, 2, one, func(t *testing.T, c *sim.Cluster) {
			here, there := control.Of(c.Gates[0]), control.Of(c.Gates[1])
			first := granted(t, c.Gates[0], query)
			time.AfterFunc(10*time.Second, func() { _ = first.Release() })
			p, err := here.Issue(t.Context(), control.Request{Tenant: acme, Surface: "query"}, 3*time.Second)
			if err != nil || !p.Queued {
				t.Fatal(p, err)
			}
			time.Sleep(2900 * time.Millisecond)
			_, err = there.Renew(t.Context(), p.ID, time.Hour)
			equal(t, "renewal", err, nil)
			equal(t, "release", there.Release(t.Context(), p.ID, nil), nil)
			time.Sleep(2 * time.Second)
			equal(t, "in flight", here.Backends()[0].InFlight, 0)
		})
	})

	for name, end := range map[string]func(*testing.T, *fairlease.Gate){
		"Fail": func(t *testing.T, gate *fairlease.Gate) {
			p := granted(t, gate, query)
			time.Sleep(time.Second)
			p.Fail(fmt.Errorf("query: %w", context.DeadlineExceeded))
			_ = p.Release()
		},
		"ReleaseAs": func(t *testing.T, gate *fairlease.Gate) {
			p, _ := control.Of(gate).Issue(t.Context(), control.Request{Tenant: acme, Surface: "query"}, time.Minute)
			time.Sleep(time.Second)
			equal(t, "release", control.Of(gate).ReleaseAs(t.Context(), p.ID, nil, adaptive.Timeout), nil)
		},
	} {
		virtual(t, name+" lowers the limit for a timeout", func(t *testing.T) {
			gate := newGate(t, adaptiveQueries(policy.Adaptive{Ceiling: 8}))
			end(t, gate)
			time.Sleep(time.Second)
			equal(t, "limit", control.Of(gate).Backends()[0].Limit, 4)
		})
	}
}

func TestFixedBackendShare(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := adaptiveQueries(policy.Adaptive{})
		cfg.Defaults.BackendShare = 0.5
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
		defer cancel()
		var served atomic.Int64
		loop(ctx, newGate(t, cfg), acme, 8, func(*fairlease.Permit) {
			time.Sleep(100 * time.Millisecond)
			served.Add(1)
		})()
		between(t, "queries of 100 ms in 20 s", served.Load(), 95, 105)
	})
}

func TestOffenderIsThrottled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := newGate(t, adaptiveQueries(policy.Adaptive{}))
		events := make(chan adaptive.Event, 100)
		control.Of(gate).OnThrottle(func(_, _ string, e adaptive.Event) { events <- e })
		var running atomic.Int64
		onTwoCores := func(size time.Duration) func(*fairlease.Permit) {
			return func(*fairlease.Permit) {
				time.Sleep(size * time.Duration(max(2, running.Add(1))) / 2)
				running.Add(-1)
			}
		}
		ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
		defer cancel()
		modest := loop(ctx, gate, "modest", 1, onTwoCores(5*time.Millisecond))
		time.Sleep(5 * time.Second)
		flooding, stop := context.WithTimeout(ctx, 10*time.Second)
		defer stop()
		loop(flooding, gate, "heavy", 50, onTwoCores(50*time.Millisecond))()
		modest()

		var story []string
		for len(events) > 0 {
			e := <-events
			story = append(story, fmt.Sprint(e.Tenant, " ", e.Lifted))
		}
		if got := strings.Join(story, ", "); !strings.HasPrefix(got, "heavy false") || !strings.HasSuffix(got, "heavy true") || strings.Contains(got, "modest") {
			t.Errorf("throttles and lifts: %s", got)
		}
		equal(t, "series", testutil.CollectAndCount(gate.Collector(), "fairlease_adaptive_throttles_total", "fairlease_adaptive_limit"), 2)
	})
}

func TestConnectionsAreNoWork(t *testing.T) {
	const surface = "pg_connections.shop"
	cfg := fairlease.Config{
		Defaults: policy.Policy{Group: "g", Concurrency: map[string]policy.Concurrency{surface: {Requests: 2}}},
		Capacity: policy.Capacity{MaxInFlight: 1, Units: 1},
	}
	check := func(t *testing.T, gate *fairlease.Gate) {
		connect := fairlease.Request{Tenant: acme, Surface: surface, NoWait: true}
		first := granted(t, gate, connect)
		query := granted(t, gate, fairlease.Request{Tenant: acme, Surface: "query", NoWait: true})
		granted(t, gate, connect)
		_ = query.Release()
		time.Sleep(70 * time.Second) // a tenant without work is forgotten by then
		if _, err := gate.Acquire(t.Context(), connect); err == nil {
			t.Error("a third connection was let in")
		}
		_ = first.Release()
		granted(t, gate, connect)
		permits := gate.Usage(t.Context(), acme).Permits
		equal(t, "allowed, rejected and in flight", fmt.Sprint(permits.Allowed, permits.RejectedConcurrency, permits.InFlight), "1 0 0")
	}
	virtual(t, "alone", func(t *testing.T) { check(t, newGate(t, cfg)) })
	onCluster(t, 1, cfg, func(t *testing.T, c *sim.Cluster) { check(t, c.Gates[0]) })
}
