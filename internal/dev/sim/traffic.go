package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

// Arrival is a caller that comes to a node and makes some calls in a row.
type Arrival struct {
	At    time.Duration // since the traffic began
	Node  int
	Cost  int64 // of each call
	Calls int
}

// Traffic is the arrivals of one tenant, in order of time.
type Traffic []Arrival

// Merge lays traffic over other traffic.
func Merge(parts ...Traffic) Traffic {
	all := slices.Concat(parts...)
	slices.SortStableFunc(all, func(a, b Arrival) int { return cmp.Compare(a.At, b.At) })
	return all
}

// Poisson is callers that arrive independently of each other.
type Poisson struct {
	PerSecond float64 // units offered, over all nodes
	Costs     []int64 // each caller draws one of these; none means 1
	Calls     int     // that each caller makes; zero means 1
	Nodes     int
	Spread    Spread // nil means Even
	For       time.Duration
}

// Traffic returns the arrivals that a seed gives.
func (p Poisson) Traffic(seed uint64) (traffic Traffic) {
	if p.Costs == nil {
		p.Costs = []int64{1}
	}
	if p.Spread == nil {
		p.Spread = Even
	}
	calls := max(1, p.Calls)
	var meanUnits float64
	for _, cost := range p.Costs {
		meanUnits += float64(cost) * float64(calls) / float64(len(p.Costs))
	}
	dice := rand.New(rand.NewPCG(seed, 0))
	for seconds := 0.0; ; {
		seconds += dice.ExpFloat64() * meanUnits / p.PerSecond
		if seconds >= p.For.Seconds() {
			return traffic
		}
		at := time.Duration(seconds * float64(time.Second))
		node := p.Spread.pick(at, p.Nodes, dice.Float64())
		traffic = append(traffic, Arrival{At: at, Node: node, Cost: p.Costs[dice.IntN(len(p.Costs))], Calls: calls})
	}
}

// pick returns the node on which a throw between 0 and 1 falls.
func (s Spread) pick(at time.Duration, nodes int, throw float64) int {
	for node := range nodes {
		throw -= s(at, node, nodes)
		if throw < 0 {
			return node
		}
	}
	return nodes - 1
}

// Polled is a consumer that fetches a batch at a fixed interval, and asks for
// each message of it.
type Polled struct {
	Batch  int   // messages
	Cost   int64 // of each; zero means 1
	Every  time.Duration
	Rounds int
	Nodes  int // the batches go to the first so many nodes in turn; zero means 1
}

// Traffic returns the batches. The first comes at once.
func (p Polled) Traffic() Traffic {
	traffic := make(Traffic, p.Rounds)
	for round := range traffic {
		at := time.Duration(round) * p.Every
		traffic[round] = Arrival{At: at, Node: round % max(1, p.Nodes), Cost: max(1, p.Cost), Calls: p.Batch}
	}
	return traffic
}

// Burst is one caller's calls in a row. Use [Traffic.After] for the idle time before it.
func Burst(node, calls int, cost int64) Traffic {
	return Traffic{{Node: node, Cost: cost, Calls: calls}}
}

// Trickle gives every node but the first one call at a fixed interval. Merge it
// with a flood on the first.
func Trickle(nodes int, cost int64, every, span time.Duration) Traffic {
	if nodes == 1 {
		return nil
	}
	between := every / time.Duration(nodes-1)
	traffic := Polled{Batch: 1, Cost: cost, Every: between, Rounds: int(span / between), Nodes: nodes - 1}.Traffic()
	for i := range traffic {
		traffic[i].Node++
	}
	return traffic
}

// After returns the same traffic, so much later.
func (tr Traffic) After(delay time.Duration) Traffic {
	later := slices.Clone(tr)
	for i := range later {
		later[i].At += delay
	}
	return later
}

// Paused returns the traffic of a producer that stops for a while, and then
// sends its backlog at once.
func (tr Traffic) Paused(from, to time.Duration) Traffic {
	paused := slices.Clone(tr)
	for i, a := range paused {
		if a.At >= from && a.At < to {
			paused[i].At = to
		}
	}
	return paused
}

// InParallel gives each call a caller of its own, so that none waits for another.
func (tr Traffic) InParallel() (parallel Traffic) {
	for _, a := range tr {
		single := Arrival{At: a.At, Node: a.Node, Cost: a.Cost, Calls: 1}
		parallel = append(parallel, slices.Repeat(Traffic{single}, a.Calls)...)
	}
	return parallel
}

// LargestCost returns the largest cost of one call.
func (tr Traffic) LargestCost() (largest int64) {
	for _, a := range tr {
		largest = max(largest, a.Cost)
	}
	return largest
}

// Thin returns the calls that a central bucket with the limit admits. That
// bucket admits the result whole, and is empty wherever calls were dropped.
//
// A call that puts the bucket into debt is also dropped if another caller came
// less than apart before it. The two may reach a shared bucket in either
// order, and in the other order the earlier caller is rightly refused.
func (tr Traffic) Thin(limit Limit, apart time.Duration) (kept Traffic) {
	var central bucket
	for _, a := range tr {
		central.refill(epoch.Add(a.At), limit.Rate)
		a.Calls = central.take(limit.Burst, a.Cost, a.Calls)
		crowded := len(kept) > 0 && a.At-kept[len(kept)-1].At < apart
		if a.Calls > 0 && crowded && central.missing > limit.Burst+rounding {
			a.Calls--
			central.missing -= float64(a.Cost)
		}
		if a.Calls > 0 {
			kept = append(kept, a)
		}
	}
	return kept
}
