package sim

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

// floods is traffic that empties the bucket and then keeps it from filling up.
// Where a bucket overflows between batches, the floor and the ceiling allow
// each batch to differ by more than 1%.
var floods = rapid.Custom(func(t *rapid.T) trial {
	tr := drawCluster(t, 4, 2, 1, 8)
	limit, span := tr.limit(), minute
	// A slow limit gets longer, so that 1% is at least two calls. If that would
	// take too long to simulate, it gets a larger burst.
	const fewestCalls, longest = 200, 3 * minute
	if limit.Burst+limit.Rate*span.Seconds() < fewestCalls {
		span = longest
		tr.nodes = min(tr.nodes, 4)
	}
	if limit.Burst+limit.Rate*span.Seconds() < fewestCalls {
		tr.rate.Burst, span = fewestCalls, minute
		limit = tr.limit()
	}
	total, unit := limit.Burst+limit.Rate*span.Seconds(), tr.unit(span)
	pace := oneOf(t, "times the limit", 3.0, 10) * total / span.Seconds()
	// Callers come often enough that the bucket does not overflow between them.
	between := min(second, seconds(limit.Burst/limit.Rate/8))
	pace = max(pace, float64(unit)/between.Seconds())
	poisson := Poisson{PerSecond: pace, Costs: []int64{unit}, Nodes: tr.nodes, For: span}

	switch oneOf(t, "flood", "poisson", "polled", "mixed costs", "saturated") {
	case "poisson":
		spread := drawSpread(t)
		poisson.Spread = spread.spread
		tr.add(0, poisson.Traffic(tr.seed), "Poisson, %s, %.4g a second for %v, cost %d", spread.name, pace, span, unit)
	case "polled":
		polled := Polled{
			Batch: int(pace*between.Seconds())/int(unit) + 1, Cost: unit,
			Every: between, Rounds: int(span / between), Nodes: oneOf(t, "in turn", tr.nodes, 1),
		}
		tr.add(0, polled.Traffic(), "Polled%+v", polled)
	case "mixed costs":
		// Each node may end one cost in debt, which must stay well under 1% of the total.
		large := max(unit, int64(min(total/float64(400*tr.nodes), limit.Burst/8)))
		poisson.Costs = []int64{1, unit, unit, large}
		tr.add(0, poisson.Traffic(tr.seed), "Poisson, %.4g a second for %v, costs %v", pace, span, poisson.Costs)
	case "saturated":
		poisson.Nodes = 1
		tr.add(0, Merge(poisson.Traffic(tr.seed), Trickle(tr.nodes, unit, 3*second, span)),
			"%.4g a second on node 0 and a call every 3s on the others for %v, cost %d", pace, span, unit)
	}
	return tr
})

func requireOnePercent(r reporter, score Score) {
	r.Helper()
	if score.Offered < 2*score.Central {
		r.Errorf("the test's traffic is no flood: %v", score)
	} else if !withinOnePercent(score) {
		r.Errorf("admitted %.4f of what a central bucket does: %v", score.Ratio(), score)
	}
}

func TestAFloodGetsItsLimit(t *testing.T) {
	check(t, 20, func(rt *rapid.T) { requireOnePercent(rt, floods.Draw(rt, "trial").score(t, rt)) })
}

func TestTheFloodsCatchAnErrorOfTwoPercent(t *testing.T) {
	skipUnderRace(t)
	const examples = 10
	for seed := range examples {
		tr := floods.Example(seed)
		requireOnePercent(t, tr.scoreControl(t, shared(1, 1)))
		for _, times := range []float64{0.98, 1.02} {
			if score := tr.scoreControl(t, shared(times, times)); withinOnePercent(score) {
				t.Errorf("%v times the limit passes with %.4f: %#v", times, score.Ratio(), tr)
			}
		}
	}
}

// With -v, this logs the wrong decisions that docs/performance.md reports.
func TestWrongDecisionsInFloods(t *testing.T) {
	usual := rateOf(1000, second, 10_000)
	flood := func(perSecond float64, nodes int, span time.Duration) Traffic {
		return Poisson{PerSecond: perSecond, Calls: int(perSecond / 300), Nodes: nodes, For: span}.Traffic(1)
	}
	// The slow floods end halfway between two units, so that the last is not a matter of luck.
	each(t, []namedTrial{
		{name: "Poisson", trial: on(4, usual, flood(3000, 4, minute))},
		{name: "batches to each node in turn", trial: on(4, usual, Polled{Batch: 3000, Every: second, Rounds: 60, Nodes: 4}.Traffic())},
		{name: "one node saturates and seven trickle", trial: on(8, usual, flood(3000, 1, minute), Trickle(8, 1, second, minute)), large: true},
		{name: "a rolling restart", trial: on(4, usual, flood(3000, 4, minute)).with(rollingRestart(4, 10*second)...), large: true},
		{name: "a node freezes", trial: on(4, usual, flood(3000, 4, minute)).with(Absence{0, Frozen, 20 * second, 25 * second}), large: true},
		{name: "a node is killed", trial: on(4, usual, flood(3000, 4, minute)).with(Absence{0, Killed, 20 * second, 25 * second}), large: true},
		{name: "100 a minute", trial: on(4, rateOf(100, minute, 100), flood(20, 4, 2*minute+300*time.Millisecond)), large: true},
		{name: "10 a minute", trial: on(4, rateOf(10, minute, 10), flood(5, 4, 2*minute+3*second)), large: true},
		{name: "5 an hour", trial: on(2, rateOf(5, hour, 5), flood(0.2, 2, 18*minute)), large: true},
	}, func(t *testing.T, tr trial) {
		score := tr.score(t, t)
		t.Log(score)
		requireOnePercent(t, score)
	})
}
