package compare

import (
	"errors"
	"fmt"
	"log"
	"runtime"
	"sync"
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/rig"
)

const (
	manyKeys = 10_000
	// leaseWindows stretches the window past the longest lease period, 2 s.
	leaseWindows = 4
	// warmers is enough callers to make the first trip for every key quickly.
	warmers = 32
)

// Case is a way to call a limiter.
type Case struct {
	Keys, Cores int
	Refusing    bool
}

// Cost is what a contender's decisions cost on one node.
type Cost struct {
	Contender string
	Case
	Callers int
	// Nanos is wall time over the decisions of all callers. The rest are per
	// decision too; Admitted shows whether the case was what it claims to be.
	Nanos, Allocations, RedisNanos, Admitted float64
}

func measureCosts(server *rig.Redis, window time.Duration) (costs []Cost, errs error) {
	for _, refusing := range []bool{false, true} {
		for _, keys := range []int{1, manyKeys} {
			for _, cores := range []int{1, 2} {
				cs := Case{keys, cores, refusing}
				log.Printf("cost: %+v", cs)
				for _, c := range []contender.Contender{
					contender.Leased, contender.Alone, contender.Exact,
					contender.TimeRate, contender.Static, contender.RedisRate, contender.Gubernator,
				} {
					cost, err := measureCost(server, c, cs, window)
					if err != nil {
						errs = errors.Join(errs, fmt.Errorf("cost of %s, %+v: %w", c.Name, cs, err))
						continue
					}
					costs = append(costs, cost)
				}
			}
		}
	}
	return costs, errs
}

// limit is far above what the contender can decide, or far below.
func (cs Case) limit(c contender.Contender) contender.Limit {
	switch {
	case cs.Refusing && cs.Keys == 1:
		return contender.Limit{Units: 10, Per: time.Second}
	case cs.Refusing:
		return contender.Limit{Units: 1, Per: time.Minute}
	case c.Remote: // at a billion, a unit is lost in the rounding of redis_rate's clock
		return contender.Limit{Units: 1e6, Per: time.Second}
	default:
		return contender.Limit{Units: 1e9, Per: time.Second}
	}
}

func measureCost(server *rig.Redis, c contender.Contender, cs Case, window time.Duration) (Cost, error) {
	if err := server.Flush(); err != nil {
		return Cost{}, err
	}
	at := server.Endpoint
	at.PoolSize = rig.MaxCallers
	cluster, err := c.Start(contender.Setup{Nodes: 1, Limit: cs.limit(c), Redis: at})
	if err != nil {
		return Cost{}, err
	}
	defer cluster.Close()

	var failure rig.FirstError
	node, keys := cluster.Nodes[0], rig.Tenants(cs.Keys)
	decide := func(key string) bool {
		admitted, err := node(key)
		if err != nil {
			failure.Note(err)
		}
		return admitted
	}
	var wg sync.WaitGroup
	for w := range warmers {
		wg.Go(func() {
			for i := w; i < len(keys); i += warmers {
				decide(keys[i])
			}
		})
	}
	wg.Wait()
	runtime.GC()

	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cs.Cores))
	choices := []int{cs.Cores}
	switch {
	case c.Remote:
		choices = []int{4, 16, 64, rig.MaxCallers}
	case c.Leases:
		window *= leaseWindows
	case c.Name == contender.Gubernator.Name: // its callers hand over to workers
		choices = []int{cs.Cores, 16}
	}
	callers := fastest(choices, window/6, keys, decide)

	var tally rig.Tally
	allocations := rig.Allocations()
	redis, err := server.During(func() { tally = rig.Hammer(callers, window, keys, decide) })
	calls := float64(tally.Calls)
	cost := Cost{
		Contender: c.Name, Case: cs, Callers: callers, Nanos: tally.Nanos(),
		Allocations: float64(rig.Allocations()-allocations) / calls, Admitted: float64(tally.Passed) / calls,
	}
	if c.Remote || c.Leases {
		cost.RedisNanos = float64(redis.CPU) / calls
	}
	return cost, errors.Join(err, failure.Err(), cluster.Healthy())
}

// fastest tries each number of callers, which also warms the contender up.
func fastest(choices []int, trial time.Duration, keys []string, decide func(string) bool) (callers int) {
	var best float64
	for _, n := range choices {
		if nanos := rig.Hammer(n, trial, keys, decide).Nanos(); callers == 0 || nanos < best {
			callers, best = n, nanos
		}
	}
	return callers
}
