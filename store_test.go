package fairlease_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

// memoryStore is a policy.Store that takes 20 ms to answer.
type memoryStore struct {
	mu               sync.Mutex
	log              []policy.Tenant
	down             bool
	fetches, largest int
}

// fedStore is a policy.Feed as well.
type fedStore struct{ *memoryStore }

func (s *memoryStore) with(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
}

func (s *memoryStore) put(t policy.Tenant) { s.with(func() { s.log = append(s.log, t) }) }

func (s *memoryStore) read(ctx context.Context) (log []policy.Tenant, err error) {
	time.Sleep(20 * time.Millisecond)
	var down bool
	if s.with(func() { log, down = s.log, s.down }); down {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return log, nil
}

func (s *memoryStore) Fetch(ctx context.Context, ids []string) ([]policy.Tenant, error) {
	s.with(func() { s.fetches, s.largest = s.fetches+1, max(s.largest, len(ids)) })
	log, err := s.read(ctx)
	return slices.DeleteFunc(slices.Clone(log), func(t policy.Tenant) bool { return !slices.Contains(ids, t.ID) }), err
}

func (s fedStore) Changes(ctx context.Context, after int64) (policy.Changes, error) {
	log, err := s.read(ctx)
	return policy.Changes{Tenants: log[min(int(after), len(log)):], Revision: int64(len(log))}, err
}

func clamped(limit policy.Amount) policy.Tenant {
	return policy.Tenant{ID: acme, Override: policy.Policy{Rates: rates{calls: {Limit: limit}}}}
}

func stored(store policy.Store) fairlease.Config {
	cfg := limited(policy.Rate{Limit: 1000})
	cfg.Store = store
	return cfg
}

func limitOn(gate *fairlease.Gate) int64 {
	q, _ := gate.Quota(acme, calls)
	return q.Limit
}

func TestAWriteTakesEffectOnEveryNodeWithinASecond(t *testing.T) {
	store := fedStore{&memoryStore{}}
	onCluster(t, 3, stored(store), func(t *testing.T, c *sim.Cluster) {
		c.Offer(steady(5000, 5), nil)
		store.put(clamped(10))
		equal(t, "Refresh", c.Gates[0].Refresh(t.Context(), acme), nil)
		equal(t, "limit on the writer's node", limitOn(c.Gates[0]), 10)
		c.Offer(sim.Load{PerSecond: 5000, Cost: 1, Spread: sim.Even, For: 500 * time.Millisecond}, nil)
		between(t, "admitted in the next 10s", c.Offer(steady(5000, 10), nil), 90, 110)

		store.put(policy.Tenant{ID: acme})
		between(t, "admitted in 2s once the override is gone", c.Offer(steady(5000, 2), nil), 1400, 2200)
	})
}

func TestWithoutAFeedRecordsAreFetchedEachMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &memoryStore{log: []policy.Tenant{clamped(500)}}
		cfg := stored(store)
		cfg.Tenants = map[string]policy.Policy{acme: {Weight: 3, Rates: rates{calls: {Limit: 700}}}}
		gate, start := newGate(t, cfg), time.Now()
		equal(t, "passed", flood(gate, acme, 1), 1)
		equal(t, "time taken", time.Since(start), 0)
		equal(t, "limit at first", limitOn(gate), 700)

		time.Sleep(100 * time.Millisecond)
		equal(t, "limit once fetched", limitOn(gate), 500)
		equal(t, "what it inherits", gate.Policy(acme).Weight, 3)
		store.put(clamped(5))
		for time.Since(start) < 62*time.Second {
			flood(gate, acme, 1)
			time.Sleep(time.Second)
		}
		equal(t, "limit after a minute", limitOn(gate), 5)
		store.with(func() { equal(t, "fetches", store.fetches, 2) })
	})
}

func TestKnownPolicyOutlastsTheStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, logs := fedStore{&memoryStore{down: true}}, newLogBook()
		store.put(policy.Tenant{ID: acme, Lifecycle: policy.Suspended})
		cfg := stored(store)
		cfg.Logger = slog.New(logs)
		gate := newGate(t, cfg)
		equal(t, "a node starts without it", flood(gate, "other", 1), 1)

		time.Sleep(10 * time.Second)
		store.with(func() { store.down = false })
		time.Sleep(6 * time.Second)
		equal(t, "first request", gate.Admit(acme, calls, 1).Reason, fairlease.TenantInactive)
		store.with(func() { store.down = true })
		time.Sleep(time.Hour)
		equal(t, "after an hour without it", gate.Admit(acme, calls, 1).Reason, fairlease.TenantInactive)
		equal(t, "log", logs.String(), "WARN INFO WARN ")
	})
}

func TestAFloodOfNewTenantsCausesFewQueries(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &memoryStore{}
		gate := newGate(t, stored(store))
		for i := range 100_000 {
			if flood(gate, fmt.Sprint("new-", i), 1); i%100 == 0 {
				time.Sleep(time.Millisecond)
			}
		}
		store.with(func() {
			between(t, "queries in that second", store.fetches, 10, 25)
			equal(t, "most ids in one", store.largest, 500)
		})
	})
}

func TestOnlyActiveTenantsAreAdmitted(t *testing.T) {
	store := fedStore{&memoryStore{}}
	cfg := stored(store)
	cfg.Capacity.MaxInFlight = 1
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 2, cfg, sim.LAN, 1)
		gate := c.Gates[0]
		set := func(lifecycle policy.Lifecycle) {
			store.put(policy.Tenant{ID: acme, Lifecycle: lifecycle})
			equal(t, "Refresh", gate.Refresh(t.Context(), acme), nil)
		}
		for _, lifecycle := range []policy.Lifecycle{policy.Provisioning, policy.Suspended} {
			set(policy.Active)
			equal(t, "active", flood(gate, acme, 20), 20)
			running, waiter := acquire(t, gate, query("other")), make(chan string)
			go func() { waiter <- refusalOf(gate.Acquire(t.Context(), query(acme))) }()
			time.Sleep(5 * time.Millisecond)
			set(lifecycle)
			equal(t, string(lifecycle), gate.Admit(acme, calls, 1).Reason, fairlease.TenantInactive)
			equal(t, "release", running.Release(), nil)
			equal(t, "a request that was waiting", <-waiter, "tenant_inactive ")
		}
		c.RequireHealthy()
		c.Set(sim.Refusing)
		time.Sleep(3 * time.Second)
		equal(t, "in an outage", c.Gates[1].Admit(acme, calls, 1).Reason, fairlease.TenantInactive)
		c.Set(sim.Healthy)
		time.Sleep(time.Second)

		set(policy.Active)
		time.Sleep(time.Second)
		gate.Admit(acme, calls, 1e9)
		permit := acquire(t, c.Gates[1], query(acme))
		time.Sleep(3 * time.Second)
		set(policy.Deleted)
		time.Sleep(2 * time.Second)
		equal(t, "its permit", errors.Is(context.Cause(permit.Context()), fairlease.ErrEvicted), true)
		equal(t, "its totals", len(gate.Usage(t.Context(), acme).Meters), 0)
		set(policy.Active)
		equal(t, "a new tenant of that name has no debt", drain(gate, acme, 5000), 5000)
	})
}

func TestAccessWindowsResourcesAndTerms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := fedStore{&memoryStore{}}
		record := policy.Tenant{ID: acme, Resources: []string{"small"}, Access: policy.Access{Until: time.Now().Add(time.Minute)}}
		store.put(record)
		cfg := budgeted(10, policy.Term)
		cfg.Store, cfg.Defaults.Rates = store, rates{calls: {Limit: 1e6}}
		gate := newGate(t, cfg)
		time.Sleep(time.Second)

		req := query(acme)
		for resource, want := range map[string]string{"small": "<nil>", "": "<nil>", "large": "resource_not_allowed "} {
			req.Resource = resource
			equal(t, "resource "+resource, refusalOf(gate.Acquire(t.Context(), req)), want)
		}

		old := acquire(t, gate, costing(cost("tokens", 4)))
		equal(t, "first term", spend(gate, 20), 6)
		equal(t, "it does not reset by itself", gate.Admit(acme, "tokens", 1), fairlease.Decision{Reason: fairlease.BudgetExhausted, Dimension: "tokens"})
		record.TermStart = time.Now()
		store.put(record)
		time.Sleep(time.Second)
		equal(t, "a release from the first", old.Release(cost("tokens", 9)), nil)
		equal(t, "second term", spend(gate, 20), 10)

		time.Sleep(time.Until(record.Access.Until) - time.Millisecond)
		equal(t, "inside the window", flood(gate, acme, 20), 20)
		time.Sleep(11 * time.Millisecond)
		equal(t, "outside it", gate.Admit(acme, calls, 1).Reason, fairlease.TenantInactive)
	})
}

func TestADeletedTenantsTotalsDoNotComeBackWithTheRound(t *testing.T) {
	store := fedStore{&memoryStore{}}
	cfg := limited(policy.Rate{Limit: policy.Unlimited})
	cfg.Store = store
	onCluster(t, 2, cfg, func(t *testing.T, c *sim.Cluster) {
		var ids []string
		for i := range 1500 {
			ids = append(ids, fmt.Sprint("tenant-", i))
			flood(c.Gates[0], ids[i], 1)
		}
		time.Sleep(3 * time.Second)
		deleted, kept := ids[:10], ids[10]
		for _, id := range deleted {
			store.put(policy.Tenant{ID: id, Lifecycle: policy.Deleted})
		}
		equal(t, "refresh", c.Gates[1].Refresh(t.Context(), deleted...), nil)
		time.Sleep(time.Minute)
		for _, id := range deleted {
			equal(t, "meters of "+id, len(c.Gates[1].Usage(t.Context(), id).Meters), 0)
		}
		equal(t, "calls of another", c.Gates[1].Usage(t.Context(), kept).Meters[calls].AdmittedCalls, 1)
	})
}
