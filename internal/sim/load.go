package sim

import (
	"math/rand/v2"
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

// Judge compares what nodes admit with what one central bucket would. It shares
// no code with the limiter that it judges.
type Judge struct {
	Rate, Burst float64

	// Units offered, admitted by the nodes, and admitted by the central bucket.
	Offered, Admitted, Central int64
	// Excess is the most by which any interval t has admitted over Burst + Rate·t.
	Excess float64

	at                 time.Time
	missing, overdrawn float64 // from the central bucket, and from one charged all that was admitted
}

// Observe notes a request and its verdict.
func (j *Judge) Observe(cost int64, admitted bool) {
	if now := time.Now(); now != j.at {
		refill := j.Rate * now.Sub(j.at).Seconds()
		j.at, j.missing, j.overdrawn = now, max(0, j.missing-refill), max(0, j.overdrawn-refill)
	}
	j.Offered += cost
	if j.Burst-j.missing >= 1-1e-9 {
		j.missing += float64(cost)
		j.Central += cost
	}
	if admitted {
		j.overdrawn += float64(cost)
		j.Admitted += cost
		j.Excess = max(j.Excess, j.overdrawn-j.Burst)
	}
}

// Ratio returns what the nodes admitted as a multiple of what the central bucket did.
func (j *Judge) Ratio() float64 { return float64(j.Admitted) / float64(j.Central) }

// Offer drives the cluster with a load, and returns the units admitted. judge
// may be nil.
func (c *Cluster) Offer(load Load, judge *Judge) (admitted int64) {
	return load.drive(len(c.Gates), c.seed, func(node int) bool {
		ok := c.Gates[node].Admit(Tenant, Meter, load.Cost).Allowed
		if judge != nil {
			judge.Observe(load.Cost, ok)
		}
		return ok
	})
}

func (load Load) drive(nodes int, seed uint64, admit func(node int) bool) (admitted int64) {
	dice := rand.New(rand.NewPCG(seed, uint64(time.Now().UnixNano())))
	requests := load.PerSecond / float64(load.Cost) * step.Seconds()
	untilNext := make([]float64, nodes)
	for node := range untilNext {
		untilNext[node] = dice.ExpFloat64()
	}
	// Arrivals keep clear of whole microseconds, on which the nodes' timers fall.
	time.Sleep(time.Duration(1137 - time.Now().Nanosecond()%1000))
	for at := time.Duration(0); at < load.For; at += step {
		for node := range nodes {
			untilNext[node] -= requests * load.Spread(at, node, nodes)
			for ; untilNext[node] < 0; untilNext[node] += dice.ExpFloat64() {
				if admit(node) {
					admitted += load.Cost
				}
			}
		}
		time.Sleep(step)
	}
	return admitted
}
