package fairlease_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

// shortRecall is a few round trips of [sim.LAN].
const shortRecall = 10 * time.Millisecond

// take returns so many permits, and whether any of them had to wait for Redis.
func take(t *testing.T, gate *fairlease.Gate, req fairlease.Request, n int) (permits []*fairlease.Permit, waited bool) {
	t.Helper()
	start := time.Now()
	for range n {
		permits = append(permits, acquire(t, gate, req))
	}
	return permits, time.Since(start) > 0
}

func releaseAll(permits []*fairlease.Permit) {
	for _, permit := range permits {
		_ = permit.Release()
	}
}

// keepIdle makes a tenant busy on a gate, and leaves so many slots idle there.
func keepIdle(t *testing.T, gate *fairlease.Gate, req fairlease.Request, slots int) {
	t.Helper()
	for range 30 {
		permits, waited := take(t, gate, req, slots)
		releaseAll(permits)
		if !waited {
			return
		}
	}
	t.Fatal("the slots are not kept")
}

// arrivals is a tenant's requests, which come at random whatever became of earlier ones.
type arrivals struct {
	perSecond float64
	job       time.Duration // the mean
	maxUnits  int64         // each request has from 1 to so many; zero means 1
}

// served is what became of arrivals.
type served struct {
	granted, waited, refused int
	inFlight, peak           int64 // in units
}

// run spreads the arrivals of each tenant over the gates, and returns each tenant's result.
func (a arrivals) run(length time.Duration, gates []*fairlease.Gate, tenants ...string) []served {
	var mu sync.Mutex
	var jobs sync.WaitGroup
	results := make([]served, len(tenants))
	one := func(gate *fairlease.Gate, req fairlease.Request, job time.Duration, s *served) {
		asked := time.Now()
		permit, err := gate.Acquire(context.Background(), req)
		mu.Lock()
		defer mu.Unlock()
		if err != nil {
			s.refused++
			return
		}
		waited := time.Since(asked) > 0
		s.granted, s.inFlight = s.granted+1, s.inFlight+req.Units
		s.peak = max(s.peak, s.inFlight)
		jobs.Go(func() {
			time.Sleep(job)
			mu.Lock()
			s.inFlight -= req.Units
			mu.Unlock()
			done := time.Now()
			_ = permit.Release()
			mu.Lock()
			defer mu.Unlock()
			if waited || time.Since(done) > 0 {
				s.waited++
			}
		})
	}
	for i, tenant := range tenants {
		jobs.Go(func() {
			dice := rand.New(rand.NewPCG(uint64(i), 1))
			for end := time.Now().Add(length); time.Now().Before(end); {
				req, gate := query(tenant), gates[dice.IntN(len(gates))]
				req.Units, req.NoWait = 1+dice.Int64N(max(a.maxUnits, 1)), true
				job := time.Duration(dice.ExpFloat64() * float64(a.job))
				jobs.Go(func() { one(gate, req, job, &results[i]) })
				time.Sleep(time.Duration(dice.ExpFloat64() / a.perSecond * float64(time.Second)))
			}
		})
	}
	jobs.Wait()
	return results
}

func TestLongMostOfABusyTenantsPermitsWaitForNothing(t *testing.T) {
	everyLimit := capped(20)
	everyLimit.Capacity = policy.Capacity{MaxInFlight: 100, Reads: 100, Units: 1000}
	for name, c := range map[string]struct {
		cfg            fairlease.Config
		nodes, tenants int
		arrivals
	}{
		"one node":           {capped(20), 1, 1, arrivals{200, 5 * time.Millisecond, 0}},
		"four nodes":         {capped(40), 4, 1, arrivals{1000, 5 * time.Millisecond, 0}},
		"a tight cap":        {capped(20), 4, 1, arrivals{1000, 5 * time.Millisecond, 0}},
		"long jobs":          {capped(100), 1, 1, arrivals{200, 200 * time.Millisecond, 0}},
		"mixed units":        {everyLimit, 1, 1, arrivals{500, 5 * time.Millisecond, 20}},
		"four tenants, each": {everyLimit, 2, 4, arrivals{400, 5 * time.Millisecond, 0}},
	} {
		t.Run(name, func(t *testing.T) {
			onCluster(t, c.nodes, c.cfg, func(t *testing.T, cluster *sim.Cluster) {
				const permits = 5000 // for each tenant; enough to outweigh the first, which all wait
				for _, s := range c.run(permits*time.Second/time.Duration(c.perSecond), cluster.Gates, []string{"a", "b", "c", "d"}[:c.tenants]...) {
					t.Logf("%d of %d permits waited; at most %d in flight; %d scripts", s.waited, s.granted, s.peak, cluster.Calls("slots"))
					between(t, "permits that waited", s.waited, 1, s.granted/10)
					equal(t, "refused", s.refused, 0)
				}
			})
		})
	}
}

func TestLongKeptSlotsLeaveCapsExact(t *testing.T) {
	lossy := sim.Network{RTT: time.Millisecond, Lose: 0.03, Repeat: 0.05, Late: 0.05, Delay: 5 * time.Millisecond}
	for name, cfg := range map[string]fairlease.Config{
		"requests":      capped(6),
		"max_in_flight": {Capacity: policy.Capacity{MaxInFlight: 6}},
		"units":         {Defaults: policy.Policy{Concurrency: caps{"reads": {Units: 6}}}},
	} {
		virtual(t, name, func(t *testing.T) {
			c, load := sim.NewCluster(t, 3, cfg, lossy, 1), arrivals{300, 6 * time.Millisecond, 0}
			if name == "units" {
				load = arrivals{300, time.Millisecond, 2}
			}
			s := load.run(6*time.Second, c.Gates, acme)[0]
			t.Logf("%+v", s)
			equal(t, "most in flight", s.peak, 6)
			between(t, "permits that waited", s.waited, 1, s.granted*9/10) // or the run shows nothing
			equal(t, "free in the end", countFree(c.Gates[0], query(acme)), 6)
			c.RequireHealthy()
		})
	}
}

func TestKeepingCostsNoTenantMoreCalls(t *testing.T) {
	for _, perSecond := range []float64{1, 10, 25, 50, 100} {
		t.Run(fmt.Sprint(perSecond, " a second"), func(t *testing.T) {
			onCluster(t, 1, capped(20), func(t *testing.T, c *sim.Cluster) {
				const length = 8 * time.Second
				s := arrivals{perSecond, 5 * time.Millisecond, 0}.run(length, c.Gates, acme)[0]
				time.Sleep(time.Second)
				calls := c.Calls("slots")
				t.Logf("%d scripts for %d permits, of which %d waited", calls, s.granted, s.waited)
				// Without keeping: two for each permit, a heartbeat each second, and the
				// statement of its claims that a node's first call leads to.
				between(t, "scripts", calls, 1, 2*s.granted+int(length/time.Second)+1)
				if perSecond <= 10 {
					equal(t, "permits that waited", s.waited, s.granted)
				}
				time.Sleep(time.Minute)
				equal(t, "scripts after the last permit", c.Calls("slots"), calls)
				equal(t, "claims left", c.Redis.Fields("fairlease:v1:{0}:slots:claims", ""), 0)
			})
		})
	}
}

func TestNodesThatTakeTurnsAtOneSlotDoNotRecallItEachTime(t *testing.T) {
	onCluster(t, 2, capped(1), func(t *testing.T, c *sim.Cluster) {
		const permits = 400
		for i := range permits {
			equal(t, "release", acquire(t, c.Gates[i%2], query(acme)).Release(), nil)
		}
		between(t, "scripts", c.Calls("slots"), permits, 2*permits+10) // ten for the first calls and one recall
	})
}

func TestALargeRequestGetsPastNodesThatKeepOnKeeping(t *testing.T) {
	cfg := fairlease.Config{Defaults: policy.Policy{Concurrency: caps{"query": {Units: 100}}}}
	onCluster(t, 3, cfg, func(t *testing.T, c *sim.Cluster) {
		var busy sync.WaitGroup
		defer busy.Wait()
		busy.Go(func() { arrivals{1000, 0, 10}.run(3*time.Second, c.Gates[1:], acme) })
		for range 5 {
			time.Sleep(500 * time.Millisecond)
			start := time.Now()
			// It may meet real work, and is then queued.
			permit := acquire(t, c.Gates[0], fairlease.Request{Tenant: acme, Surface: "query", Units: 100, MaxWait: time.Second})
			between(t, "time taken", time.Since(start), 2*time.Millisecond, 2*shortRecall)
			equal(t, "release", permit.Release(), nil)
		}
	})
}

func TestAnIdleSlotRefusesNobody(t *testing.T) {
	own := func(c caps) fairlease.Config { return fairlease.Config{Defaults: policy.Policy{Concurrency: c}} }
	all := func(c policy.Capacity) fairlease.Config {
		c.AcquireTimeout = time.Millisecond
		return fairlease.Config{Capacity: c}
	}
	metadata := fairlease.Request{Tenant: acme, Surface: "metadata"}
	for limit, c := range map[string]struct {
		cfg   fairlease.Config
		asker fairlease.Request
	}{
		"surface":       {capped(3), query(acme)},
		"class":         {own(caps{"reads": {Requests: 3}}), metadata},
		"own units":     {own(caps{"query": {Units: 3}}), query(acme)},
		"max_in_flight": {all(policy.Capacity{MaxInFlight: 3}), query("other")},
		"reads guard":   {all(policy.Capacity{Reads: 3}), query("other")},
		"units guard":   {all(policy.Capacity{Units: 3}), query("other")},
	} {
		for patience, set := range map[string]func(*fairlease.Request){
			"plain":      func(*fairlease.Request) {},
			"no wait":    func(r *fairlease.Request) { r.NoWait = true },
			"short wait": func(r *fairlease.Request) { r.MaxWait = time.Nanosecond },
		} {
			for node := range 2 {
				t.Run(fmt.Sprintf("%s/%s/node %d", limit, patience, node), func(t *testing.T) {
					onCluster(t, 2, c.cfg, func(t *testing.T, cluster *sim.Cluster) {
						keepIdle(t, cluster.Gates[0], query(acme), 3)
						acquire(t, cluster.Gates[0], query(acme))
						req, start := c.asker, time.Now()
						set(&req)
						_, queued := acquire(t, cluster.Gates[node], req).Queued()
						between(t, "time taken", time.Since(start), 0, shortRecall)
						equal(t, "queued", queued, false)
						equal(t, "left beside the two in use", countFree(cluster.Gates[node], c.asker), 1)
					})
				})
			}
		}
	}
}

func TestAnIdleSlotRefusesNobodyWhenTheQueueIsFull(t *testing.T) {
	cfg := capped(1)
	cfg.Capacity.MaxQueue = 1
	onCluster(t, 2, cfg, func(t *testing.T, c *sim.Cluster) {
		patient := func(tenant string) fairlease.Request {
			return fairlease.Request{Tenant: tenant, Surface: "query", MaxWait: time.Hour}
		}
		acquire(t, c.Gates[1], query("other"))
		go func() { _, _ = c.Gates[1].Acquire(t.Context(), patient("other")) }()
		time.Sleep(time.Second)
		keepIdle(t, c.Gates[0], query(acme), 1) // a wait for another tenant's own cap is no obstacle
		acquire(t, c.Gates[1], patient(acme))
		equal(t, "the next", refusalOf(c.Gates[1].Acquire(t.Context(), patient(acme))), "capacity_exceeded max_queue")
	})
}

func TestARecallFreesTheUnitsThatARequestDoesNotFill(t *testing.T) {
	sized := func(units int64) fairlease.Request {
		return fairlease.Request{Tenant: acme, Surface: "query", Units: units}
	}
	cfg := fairlease.Config{Defaults: policy.Policy{Concurrency: caps{"query": {Units: 10}}}}
	t.Run("a smaller request", func(t *testing.T) {
		onCluster(t, 2, cfg, func(t *testing.T, c *sim.Cluster) {
			keepIdle(t, c.Gates[0], sized(9), 1)
			_, waited := take(t, c.Gates[0], sized(2), 1)
			equal(t, "waited", waited, false)
			equal(t, "units left", countFree(c.Gates[1], sized(1)), 8)
		})
	})
	t.Run("a larger request", func(t *testing.T) {
		onCluster(t, 2, cfg, func(t *testing.T, c *sim.Cluster) {
			acquire(t, c.Gates[1], sized(5))
			keepIdle(t, c.Gates[0], sized(2), 1)
			equal(t, "six units", refusalOf(c.Gates[0].Acquire(t.Context(), sized(6))), "capacity_exceeded query")
			acquire(t, c.Gates[0], sized(5))
		})
	})
}

func TestAWaiterEndsReuseAndKeepsItsPlace(t *testing.T) {
	for name, cfg := range map[string]fairlease.Config{"cap": capped(1), "capacity": oneSlot()} {
		t.Run(name, func(t *testing.T) {
			onCluster(t, 2, cfg, func(t *testing.T, c *sim.Cluster) {
				keepIdle(t, c.Gates[0], query(acme), 1)
				running := acquire(t, c.Gates[0], query(acme))
				const waiters = 40
				order := make(chan int, waiters)
				for i := range waiters { // they arrive before, during and after the recall
					go func() {
						permit, _ := c.Gates[1].Acquire(t.Context(), fairlease.Request{Tenant: acme, Surface: "query", MaxWait: time.Hour})
						order <- i
						_ = permit.Release()
					}()
					time.Sleep(200 * time.Microsecond)
				}
				time.Sleep(shortRecall)
				equal(t, "served while the slot is in use", len(order), 0)
				equal(t, "release", running.Release(), nil)
				equal(t, "free for the node that kept it", countFree(c.Gates[0], query(acme)), 0)
				for i := range waiters {
					equal(t, "next served", <-order, i)
				}
			})
		})
	}
}

// The tenant with the least weight has had every slot to itself, and has kept them.
func TestLongKeptSlotsDoNotChangeShares(t *testing.T) {
	const slots, length = 7, 15 * time.Second
	crowds := []crowd{{"a", 1, 9, job, 0, 0}, {"b", 2, 9, job, 0, 1}, {"c", 4, 9, job, 0, -1}}
	for _, fairBy := range []string{"", policy.Queries} {
		t.Run("fair by "+fairBy, func(t *testing.T) {
			cfg := weighted(slots, crowds)
			cfg.Capacity.FairBy = fairBy
			onCluster(t, 2, cfg, func(t *testing.T, c *sim.Cluster) {
				runCrowds(10*time.Second, through(c.Gates...), crowd{"a", 1, slots, job, 0, 0})
				keepIdle(t, c.Gates[0], query("a"), slots)
				result := runCrowds(length, through(c.Gates...), crowds...)
				worst, busy := result.judge(slots, length, maxMin(slots, crowds))
				t.Logf("worst share off by %.1f%%, slots %.1f%% busy", 100*worst, 100*busy)
				between(t, "worst error of a share", worst, 0, 0.02)
				between(t, "busy", busy, 0.9, 1.001)
				equal(t, "most in flight", result.peak, slots)
			})
		})
	}
}

func TestAnIdleSlotIsNotInFlight(t *testing.T) {
	for node := range 2 {
		t.Run(fmt.Sprint("seen from node ", node), func(t *testing.T) {
			onCluster(t, 2, capped(5), func(t *testing.T, c *sim.Cluster) {
				for _, inUse := range []int{0, 2} {
					keepIdle(t, c.Gates[0], query(acme), 5)
					take(t, c.Gates[0], query(acme), inUse)
					equal(t, "in flight", c.Gates[node].Usage(t.Context(), acme).Permits.InFlight, int64(inUse))
				}
			})
		})
	}
	t.Run("seen by the capacity watch", func(t *testing.T) {
		onCluster(t, 2, capped(5), func(t *testing.T, c *sim.Cluster) {
			keepIdle(t, c.Gates[0], query(acme), 5)
			take(t, c.Gates[0], query(acme), 2)
			for range 30 { // three slots are idle nearly all the time, and never for long
				keepIdle(t, c.Gates[0], query(acme), 3)
				time.Sleep(10 * time.Millisecond)
			}
			// A snapshot of the cluster ends with a recall, so the second finds nothing kept.
			for _, cluster := range []bool{false, true, true} {
				snapshot, err := control.Of(c.Gates[0]).Snapshot(t.Context(), cluster)
				equal(t, "error", err, nil)
				equal(t, "queries in flight", snapshot.InFlight[acme]["query"], 2)
				equal(t, "reads in flight", snapshot.InFlight[acme]["reads"], 2)
			}
		})
	})
}

func TestALoweredLimitEndsReuse(t *testing.T) {
	capacity := func(n policy.Amount) policy.Capacity { return policy.Capacity{MaxInFlight: n} }
	for name, lower := range map[string]func(*testing.T, *sim.Cluster) error{
		"cap":      func(_ *testing.T, c *sim.Cluster) error { return c.Gates[0].SetPolicy(capped(2).Defaults, nil) },
		"capacity": func(_ *testing.T, c *sim.Cluster) error { return c.Gates[0].SetCapacity(capacity(2)) },
		"capacity on another node": func(t *testing.T, c *sim.Cluster) error {
			err := c.Gates[1].SetCapacity(capacity(2))
			acquire(t, c.Gates[1], fairlease.Request{Tenant: acme, Surface: "pg_connections"}) // any call tells Redis
			time.Sleep(shortRecall)
			return err
		},
	} {
		for _, inUse := range []int{0, 3} {
			t.Run(fmt.Sprintf("%s/%d in use", name, inUse), func(t *testing.T) {
				cfg := capped(5)
				cfg.Defaults.Concurrency["pg_connections"] = policy.Concurrency{Requests: 1}
				onCluster(t, 2, cfg, func(t *testing.T, c *sim.Cluster) {
					keepIdle(t, c.Gates[0], query(acme), 5)
					running, _ := take(t, c.Gates[0], query(acme), inUse)
					equal(t, "lowering", lower(t, c), nil)
					releaseAll(running)
					equal(t, "free", countFree(c.Gates[0], query(acme)), 2)
				})
			})
		}
	}
}

func TestEvictTakesOnlyTheNewestWork(t *testing.T) {
	onCluster(t, 2, capped(6), func(t *testing.T, c *sim.Cluster) {
		keepIdle(t, c.Gates[0], query(acme), 5)
		var permits []*fairlease.Permit
		for _, node := range []int{0, 1, 0} {
			permits = append(permits, acquire(t, c.Gates[node], query(acme)))
			time.Sleep(5 * time.Millisecond)
		}
		equal(t, "SetPolicy", c.Gates[1].SetPolicy(capped(1).Defaults, nil), nil)
		evicted, err := c.Gates[1].Evict(t.Context(), acme)
		equal(t, "error", err, nil)
		equal(t, "evicted", evicted, 2)
		time.Sleep(time.Second)
		for i, want := range []error{nil, fairlease.ErrEvicted, fairlease.ErrEvicted} {
			equal(t, fmt.Sprint("the end of permit ", i), context.Cause(permits[i].Context()), want)
		}
	})
}

func TestAPermitWithATTLTakesNoKeptSlotAndLeavesNone(t *testing.T) {
	onCluster(t, 2, withTokens(capped(1)), func(t *testing.T, c *sim.Cluster) {
		keepIdle(t, c.Gates[0], query(acme), 1)
		for range 20 {
			id := issue(t, c.Gates[0], 1, time.Minute)
			equal(t, "release on another node", control.Of(c.Gates[1]).Release(t.Context(), id, nil), nil)
			equal(t, "claims left", c.Redis.Fields("fairlease:v1:{0}:slots:claims", ""), 0)
		}
	})
}

func TestCloseHandsBackKeptSlots(t *testing.T) {
	onCluster(t, 1, capped(3), func(t *testing.T, c *sim.Cluster) {
		keepIdle(t, c.Gates[0], query(acme), 3)
		running := acquire(t, c.Gates[0], query(acme))
		equal(t, "Close", c.Gates[0].Close(), nil)
		equal(t, "the running permit", context.Cause(running.Context()), fairlease.ErrEvicted)
		equal(t, "claims left", c.Redis.Fields("fairlease:v1:{0}:slots:claims", ""), 0)
	})
}

func TestKeptSlotsOnRealServers(t *testing.T) {
	t.Parallel()
	check := func(t *testing.T, asked *atomic.Int64, a, b *fairlease.Gate) {
		for _, tenant := range []string{"{a}", `"\/ 日本`} {
			req := query(tenant)
			testenv.Eventually(t, patience, "the slots to be kept", func() bool {
				for range 20 {
					before := asked.Load()
					permits, _ := take(t, a, req, 3)
					if releaseAll(permits); asked.Load() == before {
						return true
					}
				}
				return false
			})
			running := acquire(t, a, req)
			equal(t, "in flight", b.Usage(t.Context(), tenant).Permits.InFlight, 1)
			equal(t, "free on the other node", countFree(b, req), 2)
			equal(t, "release", running.Release(), nil)
		}
		neverDegraded(t, a, b)
	}
	cfg := capped(3)
	cfg.RedisTimeout = 10 * time.Second
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		client, counter := dial(addr), new(claimCounter)
		client.AddHook(counter)
		check(t, &counter.claims, gateOn(t, cfg, client), gateOn(t, cfg, dial(addr)))
	})
}
