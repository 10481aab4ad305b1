package sim

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/policy"
)

// These are the stories in which a quiet key meets another mechanism.

func TestARaisedLimitCountsThoughNoNodeReportedIt(t *testing.T) {
	for _, tc := range []struct {
		from, to policy.Rate
		spent    int64
	}{{rateOf(100, hour, 100), modest.rate, 90}, {modest.rate, rateOf(1000, second, 1000), 40}} {
		synctest.Test(t, func(t *testing.T) {
			c := NewCrowdedCluster(t, quietNodes, limited(tc.from), LAN, 1)
			Admit.Ask(c.Gates[0], tc.spent)
			time.Sleep(5 * second)
			raised, _ := withCrowd(limited(tc.to))
			for _, gate := range c.Gates {
				if err := gate.SetPolicy(raised.Defaults, nil); err != nil {
					t.Fatal(err)
				}
			}
			limit := on(quietNodes, tc.to).limit()
			traffic := Merge(sparse(2, 3*second)(1), Burst(1, int(floorPart*limit.Burst), 1).After(4*second))
			requireFloor(t, limit.Score(c.Play(traffic, Admit)))
			c.RequireHealthy()
		})
	}
}

// One node stays just under what makes the pool busy. Each other node fills its small
// bucket, wakes and rests again, over and over.
func TestALeaseBringsNoFreshSmallBucket(t *testing.T) {
	skipUnderRace(t)
	const nodes, span, every = 16, 3 * minute, 4600 * time.Millisecond
	steady := Polled{Batch: 1, Every: second / 80, Rounds: 80 * int(span/second)}.Traffic()
	tr := on(nodes, rateOf(100, second, 320), steady, Trickle(nodes, 7, every, span), Trickle(nodes, 1, every, span).After(200*time.Millisecond))
	tr.crowded = true
	requireCeiling(t, tr, tr.score(t, t))
}

// What the fast path admits is dated at its last use. On many nodes, that must not add up.
func TestTheFastPathsOfManyQuietNodesKeepTheFloor(t *testing.T) {
	skipUnderRace(t)
	synctest.Test(t, func(t *testing.T) {
		const nodes, later = 48, 700 * time.Millisecond
		tr := on(nodes, rateOf(25_600, second, 25_600))
		c := NewCrowdedCluster(t, nodes, limited(tr.rate), LAN, 1)
		onEach := func(calls int, cost int64) Traffic {
			return Polled{Batch: calls, Cost: cost, Rounds: nodes, Nodes: nodes}.Traffic()
		}
		time.AfterFunc(later-time.Millisecond, func() { // opens a tick on each node
			for _, gate := range c.Gates {
				gate.Admit("other", Meter, 1)
				gate.Admit("another", Meter, 1)
			}
		})
		traffic := Merge(onEach(95, 1), onEach(1, 1).After(later), onEach(1, 300).After(later+time.Millisecond),
			Burst(0, 85, 100).After(later+5*time.Millisecond))
		requireFloor(t, tr.limit().Score(c.Play(traffic, Admit)))
		c.RequireHealthy()
	})
}

func TestAKeyHandsItsReserveBackBeforeItGoesQuiet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewCrowdedCluster(t, quietNodes, limited(rateOf(1000, second, 1000)), LAN, 1)
		for idle := 8500 * time.Millisecond; idle < 12*second; idle += second {
			tenant := fmt.Sprint("idle for ", idle)
			c.Gates[0].Admit(tenant, Meter, 200)
			time.Sleep(second)
			c.Gates[0].Admit(tenant, Meter, 700)
			time.Sleep(idle)
			start := time.Now()
			passed := c.Gates[1].Admit(tenant, Meter, 700).Allowed && c.Gates[1].Admit(tenant, Meter, 100).Allowed
			if took := time.Since(start); !passed || took > DoubtWait/2 {
				t.Errorf("%s: another node's burst took %v, and passed: %t", tenant, took, passed)
			}
		}
		c.RequireHealthy()
	})
}

func TestADebtIsMarkedThoughTheFleetIsTooLargeToBeQuiet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const nodes = 6 // with one fewer, this limit has an advance
		tr := on(nodes, rateOf(10, second, 100))
		c := NewCrowdedCluster(t, nodes, limited(tr.rate), LAN, 1)
		if !Admit.Ask(c.Gates[nodes-1], 36_000) || c.Gates[nodes-1].Close() != nil {
			t.Fatal("no debt was made")
		}
		time.Sleep(5 * second)
		if score := tr.limit().Score(c.Play(Trickle(nodes-1, 1, 5*second, minute), Admit)); score.Admitted >= nodes {
			t.Errorf("%d requests passed a pool that is an hour in debt; want the first on each node at most", score.Admitted)
		}
	})
}

func TestTheRefundOfAnOldQuietEstimateReachesThePool(t *testing.T) {
	quietStory(t, func(t *testing.T, c *Cluster) {
		var permits []*fairlease.Permit
		for _, gate := range c.Gates[1:] {
			permit, err := gate.Acquire(t.Context(), fairlease.Request{Tenant: Tenant, Surface: "query", Costs: []fairlease.Cost{{Meter: Meter, Units: 7}}})
			if err != nil {
				t.Fatal(err)
			}
			permits = append(permits, permit)
		}
		time.Sleep(20 * second)
		Admit.Ask(c.Gates[0], 90)
		for _, permit := range permits {
			if err := permit.Release(fairlease.Cost{Meter: Meter}); err != nil {
				t.Fatal(err)
			}
		}
		time.Sleep(30 * time.Millisecond)
		if score := modest.limit().Score(c.Play(Burst(1, 10+3*7, 1), Admit)); score.Admitted != score.Offered {
			t.Errorf("of the 10 units that were left and the 21 that were refunded, %d passed", score.Admitted)
		}
		c.RequireHealthy()
	})
}
