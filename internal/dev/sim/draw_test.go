package sim

import (
	"math"
	"time"

	"pgregory.net/rapid"

	"github.com/fairlease/fairlease/policy"
)

// callBudget is about how many calls it takes to spend all that a generated
// trial's limit allows. A large limit is spent in larger costs.
const callBudget = 10_000

var (
	rates = []policy.Rate{
		{Limit: 1000, Per: second}, {Limit: 100, Per: minute}, {Limit: 1e6, Per: second}, {Limit: 10, Per: second},
		{Limit: 200, Per: second}, {Limit: 10, Per: minute}, {Limit: 5, Per: hour},
	}
	burstSpans = []time.Duration{10 * second, second, second / 4, 2 * second, minute, hour, 24 * hour}

	// shaky loses, repeats and delays messages, but so rarely and briefly that
	// there is no outage.
	shaky   = Network{RTT: 2 * time.Millisecond, Lose: 0.01, Repeat: 0.05, Late: 0.05, Delay: 10 * time.Millisecond}
	distant = Network{RTT: 20 * time.Millisecond}
)

func oneOf[T any](t *rapid.T, label string, values ...T) T {
	return rapid.SampledFrom(values).Draw(t, label)
}

// drawCluster returns a trial without traffic, with one of the given numbers of nodes.
func drawCluster(t *rapid.T, nodes ...int) trial {
	tr := trial{
		nodes: oneOf(t, "nodes", nodes...),
		rate:  oneOf(t, "rate", rates...),
		seed:  rapid.Uint64().Draw(t, "seed"),
	}
	tr.crowded = rapid.Bool().Draw(t, "crowded")
	if small() {
		tr.nodes = min(tr.nodes, 8)
	}
	burstSpan := oneOf(t, "burst", burstSpans...)
	// With a burst of one, a bucket with 90% of it would admit nothing.
	tr.rate.Burst = max(2, policy.Amount(math.Ceil(tr.limit().Rate*burstSpan.Seconds())))

	// Callers that wait bunch up, which uses the burst's last tenth. On a slow
	// network that tenth must be worth several round trips.
	tr.network = LAN
	if burstSpan >= 2*second {
		tr.network = oneOf(t, "network", LAN, shaky, distant)
	}
	return tr
}

// drawAbsences makes some nodes absent once in the span. One node never is.
func (tr *trial) drawAbsences(t *rapid.T, span time.Duration, causes ...Cause) {
	spared := rapid.IntRange(0, tr.nodes-1).Draw(t, "spared node")
	for i := range rapid.IntRange(1, min(4, tr.nodes-1)).Draw(t, "absences") {
		from := drawTime(t, span)
		length := oneOf(t, "absent for", 1500*time.Millisecond, 300*time.Millisecond, 5*second)
		tr.absences = append(tr.absences, Absence{(spared + 1 + i) % tr.nodes, oneOf(t, "cause", causes...), from, from + length})
	}
}

// drawTime returns a time in the span. The product spreads rapid's draws,
// which favour small numbers, over all of it.
func drawTime(t *rapid.T, span time.Duration) time.Duration {
	const steps, prime = 1000, 617
	return span / steps * time.Duration(rapid.IntRange(0, steps-1).Draw(t, "time")*prime%steps)
}

func drawSpread(t *rapid.T) namedSpread {
	return oneOf(t, "spread", append([]namedSpread{{"racing", Moving(1, 100*time.Millisecond)}}, spreads...)...)
}

// unit returns the cost of an ordinary call in a trial of some length.
func (tr trial) unit(span time.Duration) int64 {
	return max(1, int64((tr.limit().Burst+tr.limit().Rate*span.Seconds())/callBudget))
}

// calls returns how many calls of a cost spend a part of the burst.
func (tr trial) calls(part float64, cost int64) int {
	return max(1, int(part*tr.limit().Burst)/int(cost))
}

// drawEpisode adds one kind of ordinary traffic, somewhere in the span. It may
// well be over the limit.
func (tr *trial) drawEpisode(t *rapid.T, span time.Duration) {
	limit, unit := tr.limit(), tr.unit(span)
	at := drawTime(t, span/2)
	length := (span - at) / oneOf[time.Duration](t, "part of the rest", 1, 3)
	// At this pace, the episode spends the burst and the refill.
	pace := limit.Rate + limit.Burst/length.Seconds()
	poisson := Poisson{Costs: []int64{unit}, Nodes: tr.nodes, For: length}
	seed := tr.seed + uint64(len(tr.notes))

	switch oneOf(t, "episode", "polled", "burst", "poisson", "mixed costs", "backlog", "saturated") {
	case "polled":
		polled := Polled{
			Batch: tr.calls(oneOf(t, "batch", 0.05, 0.3, 0.65, floorPart), unit), Cost: unit,
			Every: oneOf(t, "every", second, 5*second, 300*time.Millisecond), Nodes: oneOf(t, "in turn", 1, tr.nodes),
		}
		polled.Rounds = 1 + min(20, int(length/polled.Every))
		tr.add(at, polled.Traffic(), "Polled%+v", polled)
	case "burst":
		tr.drawBurst(t, at+length, rapid.IntRange(0, tr.nodes-1).Draw(t, "node"), unit)
	case "poisson":
		spread := drawSpread(t)
		poisson.PerSecond, poisson.Spread = pace*oneOf(t, "pace", 1.5, 0.9, 0.3), spread.spread
		tr.add(at, poisson.Traffic(seed), "Poisson, %s, %.4g a second for %v, cost %d", spread.name, poisson.PerSecond, length, unit)
	case "mixed costs":
		large := max(unit, int64(limit.Burst*oneOf(t, "large cost", 0.3, 0.05, 0.8, 2)))
		poisson.PerSecond, poisson.Costs = 3*pace, []int64{1, unit, unit, 7 * unit, large}
		tr.add(at, poisson.Traffic(seed), "Poisson, %.4g a second for %v, costs %v", poisson.PerSecond, length, poisson.Costs)
	case "backlog":
		spread, pause := drawSpread(t), min(length/2, seconds(limit.Burst/limit.Rate))
		poisson.PerSecond, poisson.Spread = floorPart*limit.Rate, spread.spread
		tr.add(at, poisson.Traffic(seed).Paused(length/3, length/3+pause),
			"Poisson, %s, 90%% of the rate for %v, cost %d, paused for %v after a third", spread.name, length, unit, pause)
	case "saturated":
		poisson.PerSecond, poisson.Nodes = 2*pace, 1
		tr.add(at, Merge(poisson.Traffic(seed), Trickle(tr.nodes, unit, second, length)),
			"%.4g a second on node 0 and a call a second on the others for %v, cost %d", poisson.PerSecond, length, unit)
	}
}

// drawBurst adds a whole burst: on one node in a row or in parallel, or spread over all.
func (tr *trial) drawBurst(t *rapid.T, at time.Duration, node int, cost int64) {
	calls := tr.calls(1, cost)
	burst := Burst(node, calls, cost)
	shape := oneOf(t, "shape", "in a row", "in parallel", "over all nodes")
	switch shape {
	case "in parallel":
		burst = burst.InParallel()
	case "over all nodes":
		burst = Polled{Batch: calls/tr.nodes + 1, Cost: cost, Rounds: tr.nodes, Nodes: tr.nodes}.Traffic()
	}
	tr.add(at, burst, "a burst of %d calls of cost %d for node %d, %s", calls, cost, node, shape)
}

// drawWarmUp adds repeated batches on the first so many nodes, which invite
// those nodes to hold large leases. It returns the time of the last batch, and
// how long the bucket takes to refill a round of them, up to 5 s.
func (tr *trial) drawWarmUp(t *rapid.T, holders int, cost int64) (end, refill time.Duration) {
	const rounds = 4
	part := oneOf(t, "part of the burst in a round", 0.6, 0.85, 0.2)
	refill = min(5*second, seconds(1.05*part*tr.limit().Burst/tr.limit().Rate))
	polled := Polled{
		Batch: tr.calls(part/float64(holders), cost), Cost: cost,
		Every: refill / time.Duration(holders), Rounds: rounds * holders, Nodes: holders,
	}
	tr.add(0, polled.Traffic(), "Polled%+v", polled)
	return polled.Every * time.Duration(polled.Rounds-1), refill
}
