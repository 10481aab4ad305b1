package sim

import (
	"math/rand/v2"
	"sync"
	"time"
)

// The tenant and meter that a [Load] spends.
const (
	Tenant = "acme"
	Meter  = "calls"
)

// step is the resolution of arrivals.
const step = time.Millisecond

// Spread says what part of the traffic one of so many nodes gets, at a time.
type Spread func(at time.Duration, node, nodes int) float64

// Even gives every node the same traffic.
func Even(_ time.Duration, _, nodes int) float64 { return 1 / float64(nodes) }

// Skewed gives the first node this part of the traffic, and the others the rest.
func Skewed(part float64) Spread { return Moving(part, 1<<62) }

// Moving is like Skewed, but the busy node changes so often.
func Moving(part float64, every time.Duration) Spread {
	return func(at time.Duration, node, nodes int) float64 {
		if nodes == 1 {
			return 1
		}
		if node == int(at/every)%nodes {
			return part
		}
		return (1 - part) / float64(nodes-1)
	}
}

// Load is Poisson traffic of one tenant.
type Load struct {
	PerSecond float64 // units offered, over all nodes
	Cost      int64   // of each request
	Spread    Spread
	For       time.Duration
}

// Offer drives the cluster with a load, and returns the units admitted. judge
// may be nil.
//
// Each node has one caller. A call that waits delays the later calls of its own
// node, and no others. So calls never race for a gate, and a seed decides the run.
func (c *Cluster) Offer(load Load, judge *Judge) (admitted int64) {
	return load.drive(len(c.Gates), c.seed, judge, func(node int, cost int64) bool {
		return c.Gates[node].Admit(Tenant, Meter, cost).Allowed
	})
}

func (load Load) drive(nodes int, seed uint64, judge *Judge, decide Decide) (admitted int64) {
	if judge == nil {
		judge = &Judge{}
	}
	before := judge.Admitted
	next := load.arrivals(nodes, rand.New(rand.NewPCG(seed, uint64(time.Now().UnixNano()))))
	start := beginning()

	var mu sync.Mutex              // guards judge and unserved, and is not held during a call
	unserved := make([]int, nodes) // calls that have arrived and not returned
	dispatch(start, next, func(_ int, a Arrival) {
		mu.Lock()
		defer mu.Unlock()
		judge.arrive(start.Add(a.At), a.Cost, a.Calls)
		busy := unserved[a.Node] > 0
		unserved[a.Node] += a.Calls
		if busy {
			return // the node's caller makes these calls when its wait is over
		}
		for ; unserved[a.Node] > 0; unserved[a.Node]-- {
			mu.Unlock()
			allowed := decide(a.Node, a.Cost)
			mu.Lock()
			if allowed {
				judge.admit(time.Now(), a.Cost)
			}
		}
	})
	time.Sleep(time.Until(start.Add(load.For)))
	return judge.Admitted - before
}

// arrivals returns a function that gives, one at a time, the calls that each
// node gets in each step.
func (load Load) arrivals(nodes int, dice *rand.Rand) func() (Arrival, bool) {
	requests := load.PerSecond / float64(load.Cost) * step.Seconds()
	untilNext := make([]float64, nodes)
	for node := range untilNext {
		untilNext[node] = dice.ExpFloat64()
	}
	at, node := time.Duration(0), 0
	return func() (Arrival, bool) {
		for at < load.For {
			a := Arrival{At: at, Node: node, Cost: load.Cost}
			untilNext[node] -= requests * load.Spread(at, node, nodes)
			for ; untilNext[node] < 0; untilNext[node] += dice.ExpFloat64() {
				a.Calls++
			}
			node++
			if node == nodes {
				at, node = at+step, 0
			}
			if a.Calls > 0 {
				return a, true
			}
		}
		return Arrival{}, false
	}
}
