package sim

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/fairlease/fairlease/policy"
)

// volley is some requests at one instant, and the pause after them.
type volley struct {
	Node, Requests int // a negative node means all of them
	Cost           int64
	Pause          time.Duration
	Times          int
}

type story struct {
	Nodes   int
	Rate    policy.Rate
	Network Network
	Seed    uint64
	Volleys []volley
}

var stories = rapid.Custom(func(t *rapid.T) story {
	s := story{
		Nodes:   rapid.IntRange(1, 6).Draw(t, "nodes"),
		Network: rapid.SampledFrom([]Network{LAN, lossy, {RTT: 20 * time.Millisecond}}).Draw(t, "network"),
		Seed:    rapid.Uint64().Draw(t, "seed"),
	}
	limit := rapid.SampledFrom([]int64{1, 10, 100, 10_000, 1e7}).Draw(t, "limit in 10s")
	burst := max(1, limit*rapid.SampledFrom([]int64{1, 10, 100, 600}).Draw(t, "burst in 0.1s")/100)
	s.Rate = policy.Rate{Limit: policy.Amount(limit), Per: 10 * time.Second, Burst: policy.Amount(burst)}

	// Small costs make the bound tight, and large ones test the debt.
	largest := max(1, burst*rapid.SampledFrom([]int64{1, 1, 10, 300, 3000}).Draw(t, "largest cost in thousandths of the burst")/1000)
	pauses := []time.Duration{1, 3, 11, 50, 190, 400, 1900, 4100}
	s.Volleys = rapid.SliceOfN(rapid.Custom(func(t *rapid.T) volley {
		return volley{
			Node:     rapid.IntRange(-1, s.Nodes-1).Draw(t, "node"),
			Requests: rapid.SampledFrom([]int{1, 5, 40, 1000}).Draw(t, "requests"),
			Cost:     rapid.SampledFrom([]int64{largest, largest, 1}).Draw(t, "cost"),
			Pause:    rapid.SampledFrom(pauses).Draw(t, "pause") * time.Millisecond,
			Times:    rapid.SampledFrom([]int{1, 3, 12}).Draw(t, "times"),
		}
	}), 4, 16).Draw(t, "volleys")
	return s
})

// tell plays the story. It returns false if it held an outage, about which the
// bound says nothing.
func (s story) tell(t *testing.T, after func(*Cluster)) (judge Judge, largest int64, healthy bool) {
	synctest.Test(t, func(t *testing.T) {
		c := NewCluster(t, s.Nodes, limited(s.Rate), s.Network, s.Seed)
		rate := float64(s.Rate.Limit) / s.Rate.Per.Seconds()
		judge = Judge{Rate: rate, Burst: max(float64(s.Rate.Burst), rate/4)}
		for _, v := range s.Volleys {
			largest = max(largest, v.Cost)
			for range v.Times {
				for node, gate := range c.Gates {
					for i := 0; i < v.Requests && (v.Node < 0 || v.Node == node); i++ {
						judge.Observe(v.Cost, gate.Admit(Tenant, Meter, v.Cost).Allowed)
					}
				}
				time.Sleep(v.Pause + 137)
			}
		}
		after(c)
		healthy = c.Errors() == 0
	})
	return judge, largest, healthy
}

// The bound of docs/guarantees.md, over every interval of every story.
func TestNoIntervalExceedsTheBound(t *testing.T) {
	worst := 0.0
	check(t, 100, func(rt *rapid.T) {
		s := stories.Draw(rt, "story")
		judge, largest, healthy := s.tell(t, func(*Cluster) {})
		if !healthy {
			rt.Skip("an outage")
		}
		slack := Limit{judge.Rate, judge.Burst}.Slack(s.Nodes, largest)
		if judge.Excess > slack {
			rt.Fatalf("an interval admitted %.1f over B + R·t, and S is %.1f", judge.Excess, slack)
		}
		worst = max(worst, judge.Excess/slack)
	})
	t.Logf("the worst interval used %.0f%% of S", 100*worst)
}

// Whatever went before, every unit is accounted for, and once the debt is
// repaid every node admits again and Redis is left alone.
func TestEveryStoryEndsAtRest(t *testing.T) {
	check(t, 100, func(rt *rapid.T) {
		s := stories.Draw(rt, "story")
		s.Rate.Per = time.Second // so that debts are short
		var admitted, shed int64
		var syncs, refused int
		judge, _, _ := s.tell(t, func(c *Cluster) {
			time.Sleep(3 * time.Second)
			usage := c.Gates[0].Usage(context.Background(), Tenant).Meters[Meter]
			admitted, shed = usage.AdmittedUnits, usage.ShedUnits

			burst := float64(s.Rate.Burst) / float64(s.Rate.Limit)
			time.Sleep(time.Duration(5+burst*float64(3*s.Nodes+1)) * time.Second)
			time.Sleep(2*time.Minute + 10*time.Second) // a burst is remembered for so long
			before := c.Calls("rate")
			time.Sleep(5 * time.Second)
			syncs = c.Calls("rate") - before
			for _, gate := range c.Gates {
				if !gate.Admit(Tenant, Meter, 1).Allowed {
					refused++
				}
				time.Sleep(time.Second) // the burst may be a single unit
			}
		})
		if admitted != judge.Admitted || admitted+shed != judge.Offered {
			rt.Fatalf("counted %d admitted and %d shed, of %d admitted and %d offered", admitted, shed, judge.Admitted, judge.Offered)
		}
		if syncs != 0 || refused != 0 {
			rt.Fatalf("at rest: %d syncs, and %d nodes refuse", syncs, refused)
		}
	})
}
