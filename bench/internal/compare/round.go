package compare

import (
	"errors"
	"runtime"
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/judge"
	"github.com/fairlease/fairlease/bench/internal/rig"
)

const (
	// leaseWindows stretches the default window past the longest lease period, 2 s.
	leaseWindows = 3
	// trialsPerWindow makes the untimed calls before a window a small part of it.
	trialsPerWindow = 5
)

// emptyLimit refills so slowly that a drained bucket stays empty for six minutes.
var emptyLimit = contender.Limit{Units: 10, Per: time.Hour}

// limit is far above what the contender can decide, or far below.
func (cs Case) limit(c contender.Contender) contender.Limit {
	switch {
	case cs.Refusing:
		return emptyLimit
	case c.Remote: // at a billion, a unit is lost in the rounding of redis_rate's clock
		return contender.Limit{Units: 1e6, Per: time.Second}
	default:
		return contender.Limit{Units: 1e9, Per: time.Second}
	}
}

// timeRound times a new node, and then stops it. A node that lived on would do
// its background work in the other contenders' time.
// settling is how long a node on Redis takes to send what follows from making its buckets,
// such as each tenant's first refusal. That happens once, so it is left out.
const settling = 3 * time.Second

func timeRound(server *rig.Redis, c contender.Contender, cs Case, order []string, window time.Duration) (Timing, error) {
	if err := server.Flush(); err != nil {
		return Timing{}, err
	}
	at := server.Endpoint
	at.PoolSize = rig.MaxCallers
	cluster, err := c.Start(contender.Setup{Nodes: 1, Limit: cs.limit(c), Redis: at})
	if err != nil {
		return Timing{}, err
	}
	defer cluster.Close()
	if c.Leases {
		time.Sleep(rig.GateWarmUp)
		window *= leaseWindows
	}
	node := cluster.Nodes[0]
	if err := cs.makeBuckets(node); err != nil {
		return Timing{}, err
	}
	runtime.GC()

	var failure rig.FirstError
	decide := func(key string) bool {
		admitted, err := node(key, 1)
		if err != nil {
			failure.Note(err)
		}
		return admitted
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(cs.Cores))
	if c.Leases {
		rig.Hammer(cs.Cores, settling, order, decide)
	}
	callers := fastest(cs.callerChoices(c), window/trialsPerWindow, order, decide)

	var tally rig.Tally
	allocations, cpu := rig.Allocations(), rig.ProcessCPU()
	redis, err := server.During(func() { tally = rig.Hammer(callers, window, order, decide) })
	calls := float64(tally.Calls)
	timing := Timing{
		Nanos: tally.Nanos(), CPUNanos: float64(rig.ProcessCPU()-cpu) / calls,
		Allocations: float64(rig.Allocations()-allocations) / calls, Callers: float64(callers),
	}
	if c.Remote || c.Leases {
		timing.RedisNanos = float64(redis.CPU) / calls
	}
	return timing, errors.Join(err, failure.Err(), cluster.Healthy(), judge.Outcome(cs.Refusing, tally.Calls, tally.Passed))
}

// makeBuckets uses every key once. For a refusing case, that use empties the bucket.
func (cs Case) makeBuckets(node contender.Node) error {
	units := 1
	if cs.Refusing {
		units = emptyLimit.Units
	}
	return rig.Each(cs.Keys, func(i int) error { return node.MustAdmit(rig.Tenant(i), units) })
}

func (cs Case) callerChoices(c contender.Contender) []int {
	switch {
	case c.Remote:
		return []int{4, 16, 64, rig.MaxCallers}
	case c.Name == contender.Gubernator.Name: // its callers hand over to workers
		return []int{cs.Cores, 16}
	default:
		return []int{cs.Cores}
	}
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
