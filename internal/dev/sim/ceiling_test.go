package sim

import (
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"
)

// saturated floods the first node while the others trickle, each at a part of
// the rate. Costs are small, so that S is mostly its share of the rate.
func (tr *trial) saturated(span time.Duration, trickle float64) {
	limit := tr.limit()
	cost := max(1, int64(limit.Rate/100))
	flood := Polled{Batch: int(limit.Rate/5)/int(cost) + 1, Cost: cost, Every: 97 * time.Millisecond}
	flood.Rounds = int(span / flood.Every)
	// The burst goes at once, in costs no larger than an advance.
	drain := max(cost, min(tr.unit(0), int64(limit.Rate/10)))
	every := seconds(float64(cost) / (trickle * limit.Rate))
	tr.add(0, Merge(Burst(0, tr.calls(1, drain), drain), flood.Traffic(), Trickle(tr.nodes, cost, every, span)),
		"node 0 spends the burst and goes on with Polled%+v; the others get a call every %v", flood, every)
}

// longSaturation is stories of minutes, in which a slow leak adds up.
var longSaturation = rapid.Custom(func(t *rapid.T) trial {
	tr := drawCluster(t, 8, 4, 2)
	tr.saturated(oneOf(t, "span", 3*minute, minute), oneOf(t, "trickle", 0.125, 0.5, 0.03)/float64(tr.nodes))
	return tr
})

// floodsOnLeases warms nodes up so that they hold large leases, and then floods
// them all, at once or in turn.
var floodsOnLeases = rapid.Custom(func(t *rapid.T) trial {
	tr := drawCluster(t, 4, 2, 8, 3, 16)
	cost := tr.unit(0)
	end, refill := tr.drawWarmUp(t, oneOf(t, "holders", tr.nodes, 1, tr.nodes-1), cost)
	gap := oneOf(t, "gap", refill, time.Millisecond, refill+second, refill+10*second)
	floods := Polled{
		Batch: tr.calls(1.2, cost), Cost: cost, Rounds: 2 * tr.nodes, Nodes: tr.nodes,
		Every: oneOf(t, "between floods", 0, 3*time.Millisecond, 60*time.Millisecond, 700*time.Millisecond),
	}
	traffic := floods.Traffic()
	if oneOf(t, "last node first", true, false) {
		for i := range traffic {
			traffic[i].Node = tr.nodes - 1 - traffic[i].Node
		}
	}
	tr.add(end+gap, traffic, "Polled%+v, beginning on node %d", floods, traffic[0].Node)
	return tr
})

// unthinnedTraffic is the floor's episodes, over the limit. Killed nodes are left
// out, since the bound excepts what they had not reported.
var unthinnedTraffic = rapid.Custom(func(t *rapid.T) trial {
	tr := drawOrdinary(t, 4, 2, 1, 8, 3, 16, 64)
	tr.verb = oneOf(t, "verb that does not wait for refill", Admit, AdmitAll, AdmitContext, Acquire)
	if tr.nodes > 1 && rapid.Bool().Draw(t, "nodes come and go") {
		tr.drawAbsences(t, floorSpan(tr.nodes), Stopped, Frozen)
	}
	return tr.routed()
})

func checkCeiling(t *testing.T, cases int, trials *rapid.Generator[trial]) {
	worst := 0.0
	check(t, cases, func(rt *rapid.T) {
		tr := trials.Draw(rt, "trial")
		score := tr.score(t, rt)
		requireCeiling(rt, tr, score)
		worst = max(worst, score.Excess/tr.slack())
	})
	t.Logf("the worst interval used %.0f%% of S", 100*worst)
}

// The bound of docs/guarantees.md, over every interval.
func TestTheCeilingHolds(t *testing.T) { checkCeiling(t, 30, unthinnedTraffic) }

func TestTheCeilingHoldsForMinutes(t *testing.T) { checkCeiling(t, 10, longSaturation) }

func TestTheCeilingHoldsOnLargeLeases(t *testing.T) { checkCeiling(t, 40, floodsOnLeases) }

// oneSaturatesAndSevenTrickle is the story in which a slow leak shows best.
func oneSaturatesAndSevenTrickle() trial {
	tr := on(8, rateOf(1000, second, 10_000))
	tr.saturated(3*minute, 1.0/64)
	return tr
}

func TestTheCeilingHoldsInKnownStories(t *testing.T) {
	warmUp := Polled{Batch: 100, Every: second / 4, Rounds: 4}.Traffic()
	drain := Poisson{PerSecond: 200, Nodes: 2, Spread: Skewed(0), For: 25 * second}.Traffic(1).After(2 * second)
	thawed := on(2, rateOf(1000, hour, 1000), warmUp, drain, Burst(0, 1000, 1).After(30*second)).with(Absence{0, Frozen, second, 30 * second})
	each(t, []namedTrial{
		{name: "one node saturates and seven trickle", trial: oneSaturatesAndSevenTrickle(), large: true},
		{name: "a node is frozen while another drains the pool", trial: thawed},
	}, func(t *testing.T, tr trial) {
		score := tr.score(t, t)
		t.Logf("excess %.1f, and S is %.1f", score.Excess, tr.slack())
		requireCeiling(t, tr, score)
	})
}

func TestShortLivedNodesKeepToTheLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewCluster(t, 0, limited(rateOf(5, hour, 5)), LAN, 1)
		ask := func() bool {
			gate := c.Add()
			defer gate.Close()
			return Admit.Ask(gate, 1)
		}
		admitted := 0
		for range 100 {
			if ask() {
				admitted++
			}
		}
		if admitted < 5 || admitted > 6 {
			t.Errorf("100 gates, one after another, admitted %d at 5 an hour", admitted)
		}
		time.Sleep(25 * minute) // two units
		if !ask() {
			t.Error("still refused 25 minutes later")
		}
		c.RequireHealthy()
	})
}

func TestTheCeilingsStoriesCatchBrokenLimiters(t *testing.T) {
	skipUnderRace(t)
	tr := oneSaturatesAndSevenTrickle()
	times := tr.scoreControl(t, leaking).Excess / tr.slack()
	t.Logf("where one node saturates and seven trickle, a slow leak overshoots by %.1f times S", times)
	if times < 10 {
		t.Error("want at least 10 times")
	}

	for name, c := range map[string]struct {
		trials *rapid.Generator[trial]
		broken control
	}{
		"a slow leak":                 {longSaturation, leaking},
		"leases of half a burst more": {floodsOnLeases, shared(1, 1.5)},
		"the whole limit on each":     {unthinnedTraffic, wholeOnEach},
	} {
		const examples = 10
		caught := 0
		for seed := range examples {
			tr := c.trials.Example(seed)
			requireCeiling(t, tr, tr.scoreControl(t, shared(1, 1)))
			if tr.scoreControl(t, c.broken).Excess > tr.slack() {
				caught++
			}
		}
		t.Logf("%s: caught in %d of %d trials", name, caught, examples)
		if caught == 0 {
			t.Errorf("%s is never caught", name)
		}
	}
}
