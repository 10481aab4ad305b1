package sim

import (
	"flag"
	"fmt"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/limiter/local"
	"github.com/fairlease/fairlease/policy"
)

var (
	// lossy loses, repeats and delays one message in twenty.
	lossy = Network{RTT: 2 * time.Millisecond, Lose: 0.05, Repeat: 0.05, Late: 0.05, Delay: 20 * time.Millisecond}

	spreads = []namedSpread{{"even", Even}, {"skewed", Skewed(0.9)}, {"moving", Moving(1, 2*time.Second)}}
)

type namedSpread struct {
	name   string
	spread Spread
}

func limited(rate policy.Rate) fairlease.Config {
	return fairlease.Config{Defaults: policy.Policy{Rates: map[string]policy.Rate{Meter: rate}}}
}

type scenario struct {
	nodes   int
	rate    policy.Rate
	load    Load
	network Network
	seed    uint64
}

// run returns the scenario's judge, and its lease syncs per node and second.
func (s scenario) run(t *testing.T) (judge Judge, syncs float64) {
	synctest.Test(t, func(t *testing.T) {
		c := NewCluster(t, s.nodes, limited(s.rate), s.network, s.seed)
		rate := c.Gates[0].Policy(Tenant).Rates[Meter]
		judge = Judge{Rate: float64(rate.Limit) / rate.Per.Seconds(), Burst: float64(rate.Burst)}
		c.Offer(s.load, &judge)
		c.RequireHealthy()
		syncs = float64(c.Calls("rate")) / float64(s.nodes) / s.load.For.Seconds()
	})
	return judge, syncs
}

var fleet = flag.Int("nodes", 0, "simulate a cluster of this size, and no other")

// nodeCounts leaves the large cluster out where it would take minutes.
func nodeCounts() []int {
	if *fleet > 0 {
		return []int{*fleet}
	}
	if underRace {
		return []int{2}
	}
	if testing.Short() {
		return []int{2, 8}
	}
	return []int{2, 8, 64}
}

func TestWithinOnePercentOfACentralBucket(t *testing.T) {
	for _, nodes := range nodeCounts() {
		for _, s := range spreads {
			for _, times := range []float64{2, 50} {
				if underRace && times == 50 {
					continue
				}
				// The large cluster is slow, so it gets one load for each spread unless -nodes asks for it.
				if *fleet == 0 && nodes > 8 && (times == 50) != (s.name == "moving") {
					continue
				}
				t.Run(fmt.Sprintf("%d nodes/%s/%gx", nodes, s.name, times), func(t *testing.T) {
					t.Parallel()
					load := Load{PerSecond: 1000 * times, Cost: 1, Spread: s.spread, For: time.Minute}
					judge, syncs := scenario{nodes, policy.Rate{Limit: 1000}, load, LAN, 1}.run(t)
					t.Logf("admitted/central %.4f, excess %.0f, syncs/node/s %.1f", judge.Ratio(), judge.Excess, syncs)
					if math.Abs(judge.Ratio()-1) > 0.01 {
						t.Errorf("admitted %d, a central bucket %d", judge.Admitted, judge.Central)
					}
					if syncs >= 10 {
						t.Errorf("%.1f syncs per node and second, want under 10", syncs)
					}
				})
			}
		}
	}
}

func TestNothingIsShedUnderTheRate(t *testing.T) {
	racing := namedSpread{"racing", Moving(1, 100*time.Millisecond)}
	for _, nodes := range nodeCounts() {
		for _, s := range append([]namedSpread{racing}, spreads...) {
			t.Run(fmt.Sprintf("%d nodes/%s", nodes, s.name), func(t *testing.T) {
				t.Parallel()
				load := Load{PerSecond: 900, Cost: 1, Spread: s.spread, For: time.Minute}
				judge, _ := scenario{nodes, policy.Rate{Limit: 1000}, load, LAN, 1}.run(t)
				if judge.Admitted != judge.Offered {
					t.Errorf("shed %d of %d", judge.Offered-judge.Admitted, judge.Offered)
				}
			})
		}
	}
}

// A node that has seen one request may be the next to get them all, just after its
// sync. That takes luck, so this tries several seeds.
func TestASurgeJustAfterASyncIsNotShed(t *testing.T) {
	if underRace {
		t.Skip("it needs a large cluster")
	}
	const nodes = 64
	for seed := uint64(2); seed <= 6; seed++ {
		load := Load{PerSecond: 900, Cost: 1, Spread: Moving(1, 100*time.Millisecond), For: time.Minute}
		if judge, _ := (scenario{nodes, policy.Rate{Limit: 1000}, load, LAN, seed}).run(t); judge.Admitted != judge.Offered {
			t.Errorf("seed %d: shed %d of %d", seed, judge.Offered-judge.Admitted, judge.Offered)
		}
	}
}

func TestAccuracyOfOtherShapes(t *testing.T) {
	const s, minute = time.Second, time.Minute
	far := Network{RTT: 40 * time.Millisecond}
	for name, c := range map[string]struct {
		scenario
		within float64
	}{
		"lossy network":    {scenario{8, policy.Rate{Limit: 1000}, Load{10_000, 1, Even, minute}, lossy, 1}, 0.01},
		"lossy and moving": {scenario{8, policy.Rate{Limit: 1000}, Load{3000, 1, Moving(0.9, s), minute}, lossy, 2}, 0.01},
		"distant redis":    {scenario{8, policy.Rate{Limit: 1000}, Load{3000, 1, Skewed(0.9), minute}, far, 1}, 0.01},
		"burst of 1s":      {scenario{4, policy.Rate{Limit: 1000, Burst: 1000}, Load{10_000, 1, Even, minute}, LAN, 1}, 0.01},
		"burst of 10ms":    {scenario{4, policy.Rate{Limit: 1000, Burst: 10}, Load{10_000, 1, Even, minute}, LAN, 1}, 0.01},
		"1MB batches":      {scenario{20, policy.Rate{Limit: 2e6}, Load{1e7, 1e6, Even, minute}, LAN, 1}, 0.05},
		"10 a second":      {scenario{16, policy.Rate{Limit: 10}, Load{50, 1, Even, minute}, LAN, 1}, 0.01},
		"1 a second":       {scenario{8, policy.Rate{Limit: 1}, Load{20, 1, Even, minute}, LAN, 1}, 0.05},
		"1 in 10s":         {scenario{2, policy.Rate{Limit: 1, Per: 10 * s}, Load{10, 1, Even, 5 * minute}, LAN, 1}, 0.07},
	} {
		t.Run(name, func(t *testing.T) {
			if c.nodes > 2 {
				skipUnderRace(t)
			}
			t.Parallel()
			judge, _ := c.run(t)
			t.Logf("admitted/central %.4f", judge.Ratio())
			if math.Abs(judge.Ratio()-1) > c.within {
				t.Errorf("admitted %d, a central bucket %d", judge.Admitted, judge.Central)
			}
		})
	}
}

// The controls show that the judge can tell: limit/N on each node must come out
// short, and the whole limit on each node over.
func TestTheJudgeFailsNaiveLimiters(t *testing.T) {
	skipUnderRace(t)
	naive := func(rate float64) (judge Judge) {
		synctest.Test(t, func(*testing.T) {
			judge = Judge{Rate: 1000, Burst: 10_000}
			limiters := make([]*local.Limiter, 8)
			for i := range limiters {
				limiters[i] = local.NewLimiter(local.Limit{Rate: local.Rate(rate), Burst: 10 * rate})
			}
			Load{2000, 1, Skewed(0.9), time.Minute}.drive(8, 1, &judge, func(node int, _ int64) bool {
				ok, _ := limiters[node].Allow(1)
				return ok
			})
		})
		t.Logf("%g a node: admitted/central %.4f", rate, judge.Ratio())
		return judge
	}
	if split := naive(1000.0 / 8); split.Ratio() > 0.5 {
		t.Errorf("limit/N admitted %.2f of a central bucket", split.Ratio())
	}
	if whole := naive(1000); whole.Ratio() < 1.1 || whole.Excess < 10_000 {
		t.Errorf("the whole limit on each node admitted %.2f of a central bucket, excess %.0f", whole.Ratio(), whole.Excess)
	}
}

func TestASeedDecidesTheRun(t *testing.T) {
	s := scenario{4, policy.Rate{Limit: 1000, Burst: 1000}, Load{3000, 1, Moving(0.9, time.Second), 10 * time.Second}, lossy, 7}
	first, firstSyncs := s.run(t)
	if again, syncs := s.run(t); again != first || syncs != firstSyncs {
		t.Errorf("two runs of one seed differ:\n%+v, %v syncs\n%+v, %v syncs", first, firstSyncs, again, syncs)
	}
	s.seed++
	if other, _ := s.run(t); other == first {
		t.Error("two seeds gave the same run")
	}
}
