package fairlease_test

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/policy"
)

// crowd is a tenant's workers, each of which runs one job after another.
type crowd struct {
	tenant  string
	weight  float64
	workers int
	job     time.Duration
	pause   time.Duration // between jobs
	node    int           // below zero, workers spread over all
}

// tally is what a run of crowds got.
type tally struct {
	mu         sync.Mutex
	held       map[string]time.Duration
	waits      map[string][]time.Duration
	busy, peak int
}

type acquirer func(ctx context.Context, node int, tenant string) (release func(), ok bool)

func through(gates ...*fairlease.Gate) acquirer {
	return func(ctx context.Context, node int, tenant string) (func(), bool) {
		req := query(tenant)
		req.MaxWait = time.Hour
		permit, err := gates[node%len(gates)].Acquire(ctx, req)
		return func() { _ = permit.Release() }, err == nil
	}
}

// firstComeFirstServed is the control.
func firstComeFirstServed(slots int) acquirer {
	line := make(chan struct{}, slots)
	return func(ctx context.Context, _ int, _ string) (func(), bool) {
		select {
		case line <- struct{}{}:
			return func() { <-line }, true
		case <-ctx.Done():
			return nil, false
		}
	}
}

func runCrowds(length time.Duration, acquire acquirer, crowds ...crowd) *tally {
	ctx, cancel := context.WithTimeout(context.Background(), length)
	defer cancel()
	end, _ := ctx.Deadline()
	result := &tally{held: map[string]time.Duration{}, waits: map[string][]time.Duration{}}
	var workers sync.WaitGroup
	for n, c := range crowds {
		for i := range c.workers {
			workers.Go(func() {
				dice, node := rand.New(rand.NewPCG(uint64(n), uint64(i))), c.node
				if node < 0 {
					node = i
				}
				for ; ctx.Err() == nil; time.Sleep(c.pause) {
					asked := time.Now()
					release, ok := acquire(ctx, node, c.tenant)
					if !ok {
						return
					}
					if !time.Now().Before(end) {
						release() // the run is over, though its context may not say so yet
						return
					}
					job := max(0, min(c.job*time.Duration(90+dice.IntN(21))/100, time.Until(end)))
					result.note(1, c.tenant, job, time.Since(asked))
					time.Sleep(job)
					result.note(-1, "", 0, 0)
					release()
				}
			})
		}
	}
	workers.Wait()
	return result
}

func (r *tally) note(busy int, tenant string, held, waited time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.busy += busy
	r.peak = max(r.peak, r.busy)
	if tenant != "" {
		r.held[tenant] += held
		r.waits[tenant] = append(r.waits[tenant], waited)
	}
}

// maxMin is the ideal: slots are poured in by weight, until a crowd has one for
// each of its workers. It shares nothing with the queue.
func maxMin(slots float64, crowds []crowd) map[string]float64 {
	ideal := map[string]float64{}
	for level, poured := 0.0, 0.0; poured < slots; level += 1e-4 {
		poured = 0
		for _, c := range crowds {
			ideal[c.tenant] = min(level*c.weight, float64(c.workers))
			poured += ideal[c.tenant]
		}
	}
	return ideal
}

// judge returns the largest relative error of a tenant's share, and how busy the slots were.
func (r *tally) judge(slots int, length time.Duration, ideal map[string]float64) (worst, busy float64) {
	for _, held := range r.held {
		busy += held.Seconds() / length.Seconds() / float64(slots)
	}
	for tenant, want := range ideal {
		worst = max(worst, math.Abs(r.held[tenant].Seconds()/length.Seconds()/busy/want-1))
	}
	return worst, busy
}

func weighted(slots int, crowds []crowd) fairlease.Config {
	cfg := fairlease.Config{Capacity: policy.Capacity{MaxInFlight: policy.Amount(slots)}, Tenants: map[string]policy.Policy{}}
	for _, c := range crowds {
		cfg.Tenants[c.tenant] = policy.Policy{Weight: c.weight}
	}
	return cfg
}

const job = 50 * time.Millisecond

var oneTwoFour = []crowd{{"a", 1, 30, job, 0, 0}, {"b", 2, 10, job, 0, 1}, {"c", 4, 10, job, 0, 2}}

func TestLongServiceFollowsWeights(t *testing.T) {
	for name, c := range map[string]struct {
		slots  int
		length time.Duration
		crowds []crowd
	}{
		"each on its own node": {7, 10 * time.Second, oneTwoFour},
		"one slot":             {1, 30 * time.Second, oneTwoFour},
		"all on all nodes":     {5, 10 * time.Second, []crowd{{"a", 1, 9, job, 0, -1}, {"b", 2, 9, job, 0, -1}, {"c", 4, 9, job, 0, -1}}},
		"long and short jobs":  {4, time.Minute, []crowd{{"long", 1, 8, 20 * job, 0, 0}, {"short", 1, 8, 2 * job, 0, 1}}},
	} {
		ideal := maxMin(float64(c.slots), c.crowds)
		check := func(t *testing.T, gates ...*fairlease.Gate) {
			result := runCrowds(c.length, through(gates...), c.crowds...)
			worst, busy := result.judge(c.slots, c.length, ideal)
			t.Logf("worst share off by %.1f%%, slots %.1f%% busy", 100*worst, 100*busy)
			between(t, "worst error of a share", worst, 0, 0.05)
			between(t, "busy", busy, 0.9, 1.001)
			equal(t, "most in flight", result.peak, c.slots)
		}
		virtual(t, name+"/alone", func(t *testing.T) { check(t, newGate(t, weighted(c.slots, c.crowds))) })
		t.Run(name+"/three nodes", func(t *testing.T) {
			onCluster(t, 3, weighted(c.slots, c.crowds), func(t *testing.T, cluster *sim.Cluster) { check(t, cluster.Gates...) })
		})
	}
	virtual(t, "first come, first served is unfair", func(t *testing.T) {
		worst, _ := runCrowds(10*time.Second, firstComeFirstServed(7), oneTwoFour...).judge(7, 10*time.Second, maxMin(7, oneTwoFour))
		between(t, "worst error of a share", worst, 1, 10)
	})
}

func TestLongWhatOneCannotUseGoesToTheOthers(t *testing.T) {
	crowds := []crowd{{"capped", 8, 10, job, 0, 0}, {"b", 1, 10, job, 0, 1}, {"c", 2, 10, job, 0, 0}}
	cfg := weighted(8, crowds)
	cfg.Tenants["capped"] = policy.Policy{Weight: 8, Concurrency: caps{"query": {Requests: 2}}}
	aloneAndShared(t, cfg, func(t *testing.T, a, b *fairlease.Gate) {
		ideal := maxMin(8, []crowd{{tenant: "capped", weight: 8, workers: 2}, crowds[1], crowds[2]})
		worst, busy := runCrowds(10*time.Second, through(a, b), crowds...).judge(8, 10*time.Second, ideal)
		between(t, "worst error of a share", worst, 0, 0.05)
		between(t, "busy", busy, 0.9, 1.001)
	})
}

func TestLongGroupsShareFirst(t *testing.T) {
	cfg := fairlease.Config{
		Capacity: policy.Capacity{MaxInFlight: 6, Groups: map[string]float64{"paid": 4}},
		Tenants: map[string]policy.Policy{
			"p1": {Group: "paid"}, "p3": {Group: "paid", Weight: 3}, "f1": {Group: "free"}, "f2": {Group: "free"},
		},
	}
	ideal := map[string]float64{"p1": 1, "p3": 3, "f1": 0.5, "f2": 0.5, "loner": 1}
	aloneAndShared(t, cfg, func(t *testing.T, a, b *fairlease.Gate) {
		var crowds []crowd
		for tenant := range ideal {
			crowds = append(crowds, crowd{tenant, 0, 8, job, 0, -1})
		}
		worst, _ := runCrowds(15*time.Second, through(a, b), crowds...).judge(6, 15*time.Second, ideal)
		between(t, "worst error of a share", worst, 0, 0.05)
	})
}

var modestAndNoisy = []crowd{{"noisy", 1, 200, job, 0, 0}, {"modest", 1, 1, job, 11 * job, 1}}

func TestAModestTenantWaitsAboutOneJob(t *testing.T) {
	aloneAndShared(t, weighted(4, modestAndNoisy), func(t *testing.T, a, b *fairlease.Gate) {
		result := runCrowds(15*time.Second, through(a, b), modestAndNoisy...)
		between(t, "the noisy tenant's volume", len(result.waits["noisy"])/len(result.waits["modest"]), 40, 60)
		between(t, "longest wait", slices.Max(result.waits["modest"]), 0, job*12/10)
	})
	virtual(t, "control", func(t *testing.T) {
		waits := runCrowds(15*time.Second, firstComeFirstServed(4), modestAndNoisy...).waits["modest"]
		between(t, "longest wait", slices.Max(waits), 40*job, 60*job)
	})
}

func TestLongACapHoldsOnALossyNetwork(t *testing.T) {
	for seed := range uint64(3) {
		virtual(t, fmt.Sprint("seed ", seed), func(t *testing.T) {
			lossy := sim.Network{RTT: 2 * time.Millisecond, Lose: 0.03, Repeat: 0.05, Late: 0.05, Delay: 20 * time.Millisecond}
			c := sim.NewCluster(t, 4, capped(5), lossy, seed)
			result := runCrowds(8*time.Second, through(c.Gates...), crowd{acme, 1, 20, job, 0, -1})
			equal(t, "most in flight", result.peak, 5)
			time.Sleep(2 * time.Second)
			equal(t, "free in the end", countFree(c.Gates[0], query(acme)), 5)
			c.RequireHealthy()
		})
	}
}

func TestSlotsAndBudgetsOnRealServers(t *testing.T) {
	t.Parallel()
	check := func(t *testing.T, a, b *fairlease.Gate) {
		result := runCrowds(time.Second, through(a, b), crowd{"{a}", 1, 12, 5 * time.Millisecond, 0, -1})
		between(t, "most in flight", result.peak, 1, 3)
		testenv.Eventually(t, patience, "every slot to be free", func() bool { return countFree(a, query("{a}")) == 3 })

		id := issue(t, a, 50, time.Minute)
		equal(t, "renew", renew(t, b, id), nil)
		equal(t, "free", countFree(b, query(acme)), 2)
		equal(t, "left", spend(b, 100), 50)
		neverDegraded(t, a, b)
	}
	cfg := withTokens(capped(3))
	cfg.RedisTimeout = 10 * time.Second
	testenv.EachRedis(t, func(t *testing.T, addr string) { check(t, gateOn(t, cfg, dial(addr)), gateOn(t, cfg, dial(addr))) })
	t.Run("cluster", func(t *testing.T) {
		addrs := testenv.RedisCluster(t).Addrs()
		check(t, gateOn(t, cfg, dialCluster(addrs)), gateOn(t, cfg, dialCluster(addrs)))
	})
}
