package sim

import (
	"testing"
	"time"

	"github.com/fairlease/fairlease/limiter/local"
)

// control makes a limiter whose faults are known, to show that a check can tell.
type control func(limit Limit, nodes int) Decide

func bucketOf(rate, burst float64) func(cost int64) bool {
	limiter := local.NewLimiter(local.Limit{Rate: local.Rate(rate), Burst: burst})
	return func(cost int64) bool {
		ok, _ := limiter.Allow(cost)
		return ok
	}
}

// shared is one bucket for all nodes, with a multiple of the rate and of the burst.
func shared(rate, burst float64) control {
	return func(limit Limit, _ int) Decide {
		allow := bucketOf(rate*limit.Rate, burst*limit.Burst)
		return func(_ int, cost int64) bool { return allow(cost) }
	}
}

// wholeOnEach gives every node the whole limit.
func wholeOnEach(limit Limit, nodes int) Decide {
	buckets := make([]func(int64) bool, nodes)
	for node := range buckets {
		buckets[node] = bucketOf(limit.Rate, limit.Burst)
	}
	return func(node int, cost int64) bool { return buckets[node](cost) }
}

// splitEvenly gives every node an equal part of the limit.
func splitEvenly(limit Limit, nodes int) Decide {
	n := float64(nodes)
	return wholeOnEach(Limit{limit.Rate / n, max(1, limit.Burst/n)}, nodes)
}

// leaking is a shared bucket, and on each node a second's worth of R/8N that is
// never charged to it. It overshoots slowly, so only a long story shows it.
func leaking(limit Limit, nodes int) Decide {
	quiet := limit.Rate / float64(8*nodes)
	own, common := wholeOnEach(Limit{quiet, max(1, quiet)}, nodes), shared(1, 1)(limit, nodes)
	return func(node int, cost int64) bool { return own(node, cost) || common(node, cost) }
}

// fixedWindow admits a minute's worth in each minute: the right total, at the wrong times.
func fixedWindow(limit Limit, _ int) Decide {
	start, spent := time.Now(), map[time.Duration]float64{}
	return func(_ int, cost int64) bool {
		window := time.Since(start).Truncate(minute)
		if spent[window] >= limit.Rate*minute.Seconds() {
			return false
		}
		spent[window] += float64(cost)
		return true
	}
}

func TestTheScoreTellsRightFromWrong(t *testing.T) {
	rate := rateOf(100, second, 100)
	batches := trial{nodes: 4, rate: rate, traffic: Polled{Batch: 80, Every: second, Rounds: 10, Nodes: 4}.Traffic()}
	tooLarge := trial{nodes: 4, rate: rate, traffic: Polled{Batch: 150, Every: 2 * second, Rounds: 10, Nodes: 4}.Traffic()}
	together := trial{nodes: 4, rate: rate, traffic: Polled{Batch: 80, Rounds: 4, Nodes: 4}.Traffic()}
	type errs struct {
		refusals, admissions int
		short, over          int64
	}
	for name, c := range map[string]struct {
		trial   trial
		control control
		want    errs
	}{
		"a central bucket is right to admit":  {batches, shared(1, 1), errs{}},
		"a central bucket is right to refuse": {tooLarge, shared(1, 1), errs{}},
		"limit/N passes 25 of each 80":        {batches, splitEvenly, errs{refusals: 550, short: 550}},
		"the whole limit on each passes 320":  {together, wholeOnEach, errs{admissions: 220, over: 220}},
	} {
		s := c.trial.scoreControl(t, c.control)
		if got := (errs{s.WrongRefusals, s.WrongAdmissions, s.Short, s.Over}); got != c.want {
			t.Errorf("%s: got %+v, want %+v", name, got, c.want)
		}
	}
}

func TestErrorsThatCancelInTheRatioAreCounted(t *testing.T) {
	skipUnderRace(t)
	flood := trial{nodes: 4, rate: rateOf(100, second, 100), traffic: Poisson{PerSecond: 500, Nodes: 4, For: 3 * minute}.Traffic(1)}

	s := flood.scoreControl(t, fixedWindow)
	t.Logf("a fixed window: %v", s)
	if !withinOnePercent(s) || s.Short < s.Central/2 || s.Over < s.Central/2 {
		t.Error("want the right total, and most of it in the wrong seconds")
	}

	// Under an even flood, limit/N is as good as a central bucket, though it picks other calls.
	s = flood.scoreControl(t, splitEvenly)
	t.Logf("limit/N: %v", s)
	if int64(s.WrongRefusals) < s.Central/4 || s.Short+s.Over > s.Central/50 {
		t.Error("want many single decisions to differ, and each second's total to agree")
	}
}

// A limiter that holds calls back and lets them go together bursts, whatever
// the times at which the calls arrived.
func TestExcessGoesByTheTimeOfReturn(t *testing.T) {
	paced := trial{nodes: 1, rate: rateOf(10, second, 10), traffic: Polled{Batch: 1, Every: second / 10, Rounds: 50}.Traffic()}
	s := paced.scoreControl(t, func(Limit, int) Decide {
		release := time.Now().Add(5 * second)
		return func(int, int64) bool {
			time.Sleep(time.Until(release))
			return true
		}
	})
	if s.Excess != 40 || s.WrongAdmissions != 0 || s.Waits != 50 || s.LongestWait.Round(second) != 5*second {
		t.Errorf("excess %v, want 40, and 50 waits of up to 5s: %v", s.Excess, s)
	}
}
