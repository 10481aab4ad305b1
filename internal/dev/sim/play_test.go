package sim

import (
	"slices"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestAWaitDelaysOnlyItsOwnCaller(t *testing.T) {
	const slow, ms = 9, time.Millisecond // calls of the cost slow wait
	traffic := Traffic{{0, 0, slow, 2}, {0, 1, 1, 3}, {10 * ms, 0, 1, 1}, {20 * ms, 1, slow, 1}, {200 * ms, 0, 1, 1}}
	synctest.Test(t, func(t *testing.T) {
		var returned []time.Duration
		for _, o := range Play(traffic, func(_ int, cost int64) bool {
			if cost == slow {
				time.Sleep(DoubtWait)
			}
			return true
		}) {
			returned = append(returned, o.Returned.Round(time.Microsecond))
		}
		if want := []time.Duration{50 * ms, 100 * ms, 0, 10 * ms, 70 * ms, 200 * ms}; !slices.Equal(returned, want) {
			t.Errorf("calls returned at %v, want %v", returned, want)
		}
	})
}

func TestALoadGoesOnWhileOneNodeWaits(t *testing.T) {
	// run returns when node 1 got its calls, if node 0 waits so long in each of its own.
	run := func(wait time.Duration) (called []time.Duration, judge Judge) {
		synctest.Test(t, func(*testing.T) {
			start := time.Now()
			judge = Judge{Rate: 100, Burst: 100}
			Load{1000, 1, Even, second}.drive(2, 1, &judge, func(node int, _ int64) bool {
				if node == 0 {
					time.Sleep(wait)
				} else {
					called = append(called, time.Since(start).Round(time.Millisecond))
				}
				return true
			})
		})
		return called, judge
	}
	calledAlone, alone := run(0)
	calledBeside, beside := run(DoubtWait)
	if len(calledAlone) < 400 || !slices.Equal(calledAlone, calledBeside) {
		t.Errorf("node 1 got %d calls alone, and %d or other times beside a node that waits", len(calledAlone), len(calledBeside))
	}
	if beside.Central != alone.Central || beside.Admitted != alone.Offered || beside.Excess >= alone.Excess {
		t.Errorf("waits must change only the excess:\n%+v\n%+v", alone, beside)
	}
}

func TestThinningKeepsWhatABucketAdmits(t *testing.T) {
	const ms = time.Millisecond
	traffic := Traffic{
		{0, 0, 1, 20},          // ten fit
		{500 * ms, 1, 1, 2},    // five have come back
		{510 * ms, 0, 30, 1},   // a debt, which could overtake the calls before it
		{1000 * ms, 0, 30, 2},  // a debt, well apart
		{2000 * ms, 1, 1, 100}, // still in debt
	}
	want := Traffic{{0, 0, 1, 10}, {500 * ms, 1, 1, 2}, {1000 * ms, 0, 30, 1}}
	if got := traffic.Thin(Limit{10, 10}, overtaking); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestTrafficGoesAroundAbsentNodes(t *testing.T) {
	traffic := Polled{Batch: 1, Every: second, Rounds: 4}.Traffic()
	for cause, want := range map[Cause]Traffic{
		Killed: {{0, 0, 1, 1}, {second, 1, 1, 1}, {2 * second, 1, 1, 1}, {3 * second, 0, 1, 1}},
		Frozen: {{0, 0, 1, 1}, {3 * second, 0, 1, 1}, {3 * second, 0, 1, 1}, {3 * second, 0, 1, 1}},
	} {
		if got := traffic.Around(2, Absence{0, cause, second, 3 * second}); !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", cause, got, want)
		}
	}
}

// AdmitContext waits for a lease at the start of a flood, and at each move of it.
func TestASeedDecidesARunInWhichCallsWait(t *testing.T) {
	run := func() (judge Judge, waits int) {
		synctest.Test(t, func(t *testing.T) {
			c := NewCluster(t, 4, limited(rateOf(1000, second, 100_000)), LAN, 1)
			judge = Judge{Rate: 1000, Burst: 100_000}
			var waited atomic.Int64
			Load{200_000, 1, Moving(1, second/5), second}.drive(4, 1, &judge, func(node int, cost int64) bool {
				start := time.Now()
				allowed := AdmitContext.Ask(c.Gates[node], cost)
				if time.Since(start) > 0 {
					waited.Add(1)
				}
				return allowed
			})
			waits = int(waited.Load())
		})
		return judge, waits
	}
	first, waits := run()
	if again, waitsAgain := run(); waits == 0 || again != first || waitsAgain != waits {
		t.Errorf("want two equal runs with waits:\n%+v, %d waits\n%+v, %d waits", first, waits, again, waitsAgain)
	}
}
