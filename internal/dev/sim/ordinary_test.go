package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/fairlease/fairlease/policy"
)

type namedTrial struct {
	name string
	trial
	large bool // left out of a small run
}

// each runs f on every trial, in parallel.
func each(t *testing.T, trials []namedTrial, f func(*testing.T, trial)) {
	for _, tr := range trials {
		if tr.large && small() {
			continue
		}
		t.Run(tr.name, func(t *testing.T) {
			t.Parallel()
			f(t, tr.routed())
		})
	}
}

func on(nodes int, rate policy.Rate, traffic ...Traffic) trial {
	return trial{nodes: nodes, rate: rate, seed: 1, traffic: Merge(traffic...)}
}

func (tr trial) with(absences ...Absence) trial {
	tr.absences = absences
	return tr
}

// underTheLimit is the ordinary kinds of traffic of a tenant that keeps to its limit.
func underTheLimit() []namedTrial {
	const span = 20 * second
	usual, tight := rateOf(1000, second, 10_000), rateOf(200, second, 400)
	steady := func(perSecond float64, nodes int, spread Spread) Traffic {
		return Poisson{PerSecond: perSecond, Nodes: nodes, Spread: spread, For: span}.Traffic(1)
	}
	nine := func(seed uint64) Traffic { return Poisson{PerSecond: 20, Nodes: 4, For: span}.Traffic(seed)[:9] }
	warmUp := Polled{Batch: 2000, Every: 2500 * time.Millisecond, Rounds: 9, Nodes: 3}.Traffic()
	mixed := Poisson{PerSecond: 700, Costs: []int64{1, 1, 10, 100, 3000}, Nodes: 4, For: minute}.Traffic(1)
	return []namedTrial{
		{name: "Poisson at 90% of the rate", trial: on(4, tight, steady(180, 4, Even))},
		{name: "Poisson on 64 nodes", trial: on(64, tight, steady(180, 64, Even)), large: true},
		{name: "50 in a row at 100 a minute", trial: on(1, rateOf(100, minute, 100), Burst(0, 50, 1))},
		{name: "batches of 500 every 5s", trial: on(4, usual, Polled{Batch: 500, Every: 5 * second, Rounds: 8}.Traffic())},
		{name: "batches of 500 to each node in turn", trial: on(4, usual, Polled{Batch: 500, Every: second, Rounds: 20, Nodes: 4}.Traffic())},
		{name: "idle and then 90% of the burst", trial: on(4, usual, Burst(0, 1, 1), Burst(0, 9000, 1).After(span))},
		{name: "90% of the burst in parallel", trial: on(4, tight, Burst(0, 360, 1).InParallel())},
		{name: "90% of the burst beside warm nodes", trial: on(4, usual, warmUp, Burst(3, 9000, 1).After(span+2100*time.Millisecond))},
		{name: "a backlog after a pause", trial: on(4, tight, steady(160, 4, Even).Paused(8*second, 9500*time.Millisecond))},
		{name: "mixed costs up to 30% of the burst", trial: on(4, usual, mixed).thinned()},
		{name: "9 of 10 a minute on any node", trial: on(4, rateOf(10, minute, 10), nine(1), nine(2).After(minute), nine(3).After(2*minute))},
		{name: "4 of 5 an hour", trial: on(4, rateOf(5, hour, 5), Polled{Batch: 2, Every: 10 * second, Rounds: 2, Nodes: 2}.Traffic())},
		{name: "batches at a million a second", large: true,
			trial: on(4, rateOf(1e6, second, 250_000), Polled{Batch: 100_000, Every: 125 * time.Millisecond, Rounds: 5, Nodes: 4}.Traffic())},
		{name: "the busiest node freezes", trial: on(4, tight, steady(180, 4, Skewed(0.7))).with(Absence{0, Frozen, 8 * second, 9500 * time.Millisecond})},
		{name: "the busiest node is killed", trial: on(4, tight, steady(180, 4, Skewed(0.7))).with(Absence{0, Killed, 8 * second, 12 * second})},
		{name: "a rolling restart", trial: on(4, tight, steady(180, 4, Even)).with(rollingRestart(4, 4*second)...)},
	}
}

// rollingRestart replaces one node after another.
func rollingRestart(nodes int, every time.Duration) (absences []Absence) {
	for node := range nodes {
		from := every * time.Duration(node+1)
		absences = append(absences, Absence{node, Stopped, from, from + second})
	}
	return absences
}

// With -v, this logs the wrong decisions that docs/performance.md reports.
func TestWrongDecisionsOnOrdinaryTraffic(t *testing.T) {
	each(t, underTheLimit(), func(t *testing.T, tr trial) {
		if !slices.Equal(tr.thinned().traffic, tr.traffic) {
			t.Fatal("the floor does not cover the test's traffic")
		}
		score := tr.score(t, t)
		t.Log(score)
		if score.WrongRefusals > 0 {
			t.Errorf("%d of %d calls were wrongly refused", score.WrongRefusals, score.Calls)
		}
	})
}

// The property tests draw one verb for each trial. Here each gets the same bursts.
func TestEveryVerbAdmitsABurst(t *testing.T) {
	rate := rateOf(200, second, 400)
	warmUp := Polled{Batch: 100, Every: 600 * time.Millisecond, Rounds: 11, Nodes: 3}.Traffic()
	for _, verb := range Verbs {
		t.Run(string(verb), func(t *testing.T) {
			each(t, []namedTrial{
				{name: "in a row", trial: on(4, rate, Burst(0, 360, 1))},
				{name: "in parallel", trial: on(4, rate, Burst(0, 360, 1).InParallel())},
				{name: "beside warm nodes", trial: on(4, rate, warmUp, Burst(3, 360, 1).After(6600*time.Millisecond))},
				{name: "at 10 a minute", trial: on(4, rateOf(10, minute, 10), Polled{Batch: 3, Rounds: 3, Nodes: 3}.Traffic())},
			}, func(t *testing.T, tr trial) {
				tr.verb = verb
				requireFloor(t, tr.score(t, t))
			})
		})
	}
}
