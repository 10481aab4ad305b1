package sim

import (
	"testing"
	"time"

	"pgregory.net/rapid"
)

// floorSpan keeps the work of simulating a trial about the same for any number of nodes.
func floorSpan(nodes int) time.Duration { return max(6*second, 90*second/time.Duration(nodes)) }

func drawOrdinary(t *rapid.T, nodes ...int) trial {
	tr := drawCluster(t, nodes...)
	tr.verb = oneOf(t, "verb", Verbs...)
	for range rapid.IntRange(1, 4).Draw(t, "episodes") {
		tr.drawEpisode(t, floorSpan(tr.nodes))
	}
	return tr
}

// ordinaryTraffic is a few episodes, thinned so that they run at the edge of the floor.
var ordinaryTraffic = rapid.Custom(func(t *rapid.T) trial {
	return drawOrdinary(t, 4, 2, 1, 8, 3, 16, 64).thinned()
})

// burstsBesideLeases warms some nodes up, and then sends all that the floor
// allows to another node.
var burstsBesideLeases = rapid.Custom(func(t *rapid.T) trial {
	tr := drawCluster(t, 4, 2, 8, 5, 16)
	tr.verb = oneOf(t, "verb", Verbs...)
	cost := tr.unit(0)
	end, refill := tr.drawWarmUp(t, rapid.IntRange(1, tr.nodes-1).Draw(t, "holders"), cost)
	gap := oneOf(t, "gap", refill, time.Millisecond, refill/2, refill+second, refill+10*second)
	tr.drawBurst(t, end+gap, tr.nodes-1, cost)
	return tr.thinned()
})

func checkFloor(t *testing.T, cases int, trials *rapid.Generator[trial]) {
	check(t, cases, func(rt *rapid.T) { requireFloor(rt, trials.Draw(rt, "trial").score(t, rt)) })
}

// The floor of docs/guarantees.md: traffic that a central bucket with 90% of the
// burst admits whole is admitted whole, by every verb.
func TestTheFloorHolds(t *testing.T) { checkFloor(t, 60, ordinaryTraffic) }

func TestTheFloorHoldsBesideLargeLeases(t *testing.T) { checkFloor(t, 60, burstsBesideLeases) }

func TestTheFloorHoldsWhileNodesComeAndGo(t *testing.T) {
	for _, cause := range []Cause{Stopped, Killed, Frozen} {
		t.Run(string(cause), func(t *testing.T) {
			checkFloor(t, 15, rapid.Custom(func(t *rapid.T) trial {
				tr := drawOrdinary(t, 4, 2, 8)
				tr.drawAbsences(t, floorSpan(tr.nodes), cause)
				return tr.thinned()
			}))
		})
	}
}

// The generated traffic must run at the edge: a central bucket admits all of
// it, and one with 80% of the burst often does not.
func TestTheFloorsTrafficIsAtTheEdge(t *testing.T) {
	skipUnderRace(t)
	const examples = 40
	for name, trials := range map[string]*rapid.Generator[trial]{"ordinary": ordinaryTraffic, "beside leases": burstsBesideLeases} {
		caught := 0
		for seed := range examples {
			tr := trials.Example(seed)
			requireFloor(t, tr.scoreControl(t, shared(1, 1)))
			if tr.scoreControl(t, shared(1, 0.8)).WrongRefusals > 0 {
				caught++
			}
		}
		t.Logf("%s: a bucket with 80%% of the burst fails %d of %d trials", name, caught, examples)
		if caught < examples/2 {
			t.Errorf("%s: want it to fail at least half", name)
		}
	}
}
