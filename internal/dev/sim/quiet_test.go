package sim

import (
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/internal/await"
)

// These are the stories that would break the shortcut of quiet keys.

const quietNodes = 4

var modest = on(quietNodes, rateOf(100, second, 100))

func quietStory(t *testing.T, story func(t *testing.T, c *Cluster)) {
	synctest.Test(t, func(t *testing.T) { story(t, NewCrowdedCluster(t, quietNodes, limited(modest.rate), LAN, 1)) })
}

// playTenants offers each of so many tenants its own traffic, and scores each.
func playTenants(c *Cluster, tenants int, traffic func(seed uint64) Traffic) []Score {
	scores := make([]Score, tenants)
	var playing sync.WaitGroup
	for i := range tenants {
		playing.Go(func() {
			scores[i] = modest.limit().Score(Play(traffic(uint64(i)), func(node int, cost int64) bool {
				return c.Gates[node].Admit(fmt.Sprint("tenant-", i), Meter, cost).Allowed
			}))
		})
	}
	playing.Wait()
	return scores
}

func sparse(perSecond float64, span time.Duration) func(seed uint64) Traffic {
	return Poisson{PerSecond: perSecond, Nodes: quietNodes, For: span}.Traffic
}

// quietThenFlood is sparse for 5 s. Then the first node is flooded, while the others
// get just as much as they may admit without a report.
func quietThenFlood(span time.Duration) func(seed uint64) Traffic {
	return func(seed uint64) Traffic {
		flood := Merge(Poisson{PerSecond: 200, Nodes: 1, For: span}.Traffic(seed), Trickle(quietNodes, 1, 330*time.Millisecond, span))
		return Merge(sparse(4, 5*second)(seed), flood.After(5*second))
	}
}

func quietSlack() float64 {
	return modest.limit().Slack(quietNodes, 1) + modest.limit().QuietSlack(quietNodes)
}

func requireBound(t *testing.T, scores []Score) {
	t.Helper()
	var worst float64
	for _, score := range scores {
		worst = max(worst, score.Excess)
		if score.Excess > quietSlack() || score.Ratio() < 0.99 {
			t.Fatalf("an excess of %.1f, where S + Q is %.1f: %v", score.Excess, quietSlack(), score)
		}
	}
	t.Logf("the largest excess is %.1f, and S + Q is %.1f", worst, quietSlack())
}

func requireQuiet(t *testing.T, c *Cluster, tenants int, perSecond float64) {
	t.Helper()
	before, calls := c.Calls("rate"), 0
	for _, score := range playTenants(c, tenants, sparse(perSecond, 30*second)) {
		requireFloor(t, score)
		calls += score.Calls
	}
	if syncs := c.Calls("rate") - before; syncs > calls/1000 {
		t.Errorf("%d requests of quiet tenants took %d syncs", calls, syncs)
	}
}

func TestQuietTenantsCostNoSyncs(t *testing.T) {
	for _, perSecond := range []float64{0.4, 4} {
		quietStory(t, func(t *testing.T, c *Cluster) {
			before := c.Calls("board")
			requireQuiet(t, c, 50, perSecond)
			if reads := float64(c.Calls("board")-before) / quietNodes / 30; reads > 2.1 {
				t.Errorf("a node read the board %.1f times a second", reads)
			}
			c.RequireHealthy()
		})
	}
}

func TestANodeWithFewQuietKeysDoesNotReadTheBoard(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := NewCluster(t, quietNodes, limited(modest.rate), LAN, 1)
		playTenants(c, 100, sparse(4, 5*second))
		if c.Calls("board") == 0 {
			t.Fatal("the board was never read")
		}
		time.Sleep(15 * second)
		before := c.Calls("board")
		playTenants(c, 1, sparse(1, minute))
		if reads := c.Calls("board") - before; reads > 0 {
			t.Errorf("%d reads for one sparse tenant", reads)
		}
	})
}

func TestAQuietTenantTurnsIntoAFloodAndBack(t *testing.T) {
	quietStory(t, func(t *testing.T, c *Cluster) {
		scores := playTenants(c, 1, quietThenFlood(minute))
		requireBound(t, scores)
		if !withinOnePercent(scores[0]) {
			t.Errorf("not within 1%%: %v", scores[0])
		}
		playTenants(c, 1, sparse(4, 15*second))
		requireQuiet(t, c, 1, 4)
		c.RequireHealthy()
	})
}

func TestManyQuietTenantsFloodAtOnce(t *testing.T) {
	skipUnderRace(t)
	quietStory(t, func(t *testing.T, c *Cluster) {
		requireBound(t, playTenants(c, 30, quietThenFlood(30*second)))
		c.RequireHealthy()
	})
}

func TestAFloodLeavesOtherTenantsQuiet(t *testing.T) {
	quietStory(t, func(t *testing.T, c *Cluster) {
		c.Gates[0].Admit(Tenant, Meter, 1e6) // hours of debt
		time.Sleep(3 * second)
		requireQuiet(t, c, 50, 4)
	})
}

func TestALostMarkIsMadeAgain(t *testing.T) {
	excess := func(loseEvery time.Duration) (score Score) {
		quietStory(t, func(t *testing.T, c *Cluster) {
			go await.Every(t.Context(), loseEvery, func() { c.Redis.Lose(":board:") })
			score = playTenants(c, 1, quietThenFlood(minute))[0]
			c.RequireHealthy()
		})
		return score
	}
	// For the 5 s until the mark is renewed, three nodes admit a thirty-second of the rate each.
	if got, most := excess(40*second).Excess, quietSlack()+5*100*3/32; got > most {
		t.Errorf("after one loss, an excess of %.1f; want at most %.1f", got, most)
	}
	if got := excess(10 * time.Millisecond).Excess; got < 2*quietSlack() {
		t.Errorf("without marks, an excess of only %.1f: this story cannot show that they work", got)
	}
}

func TestANodeThatCannotReadTheBoardStopsBeingQuiet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := limited(modest.rate)
		config.RedisTimeout = 2 * minute // so that the node does not degrade, which would stop it too
		c := NewCrowdedCluster(t, quietNodes, config, LAN, 1)
		c.Links[0].Set(Holding)
		time.Sleep(2 * second)
		before := c.Links[0].Calls("rate")
		Admit.Ask(c.Gates[0], 1)
		time.Sleep(second)
		if c.Links[0].Calls("rate") == before {
			t.Error("the node admitted without a report, by a reading that was 2 s old")
		}
		c.Links[0].Set(Healthy)
	})
}

func TestADebtOutlastsTheNodeThatMadeIt(t *testing.T) {
	quietStory(t, func(t *testing.T, c *Cluster) {
		if !Admit.Ask(c.Gates[0], 100*600) || c.Gates[0].Close() != nil {
			t.Fatal("no debt was made")
		}
		time.Sleep(2 * second)
		score := modest.limit().Score(c.Play(Trickle(quietNodes, 1, 3*second, 5*minute), Admit))
		if score.Admitted > quietNodes-1 {
			t.Errorf("%d requests passed a pool that is ten minutes in debt; want the first on each node at most", score.Admitted)
		}
	})
}

func TestWhatQuietNodesSpentIsChargedToAFlood(t *testing.T) {
	quietStory(t, func(t *testing.T, c *Cluster) {
		score := playTenants(c, 1, Poisson{PerSecond: 2000, Nodes: quietNodes, For: 2 * second}.Traffic)[0]
		if score.Admitted > score.Central+10 { // the small buckets hold 30
			t.Errorf("a flood from rest got more than the central bucket: %v", score)
		}
	})
}

func TestWhatQuietNodesSpentLongAgoTakesNothingFromABurst(t *testing.T) {
	quietStory(t, func(t *testing.T, c *Cluster) {
		// Each node nearly fills its small bucket. Refill has paid for that when the burst comes.
		first := Polled{Batch: 7, Rounds: quietNodes, Nodes: quietNodes}.Traffic()
		waking := Polled{Batch: 3, Rounds: quietNodes, Nodes: quietNodes}.Traffic()
		burst := Merge(waking, Burst(0, 78, 1).After(15*time.Millisecond))
		requireFloor(t, modest.limit().Score(c.Play(Merge(first, burst.After(300*time.Millisecond)), Admit)))
		c.RequireHealthy()
	})
}

func TestShortLivedNodesGainNothingByBeingQuiet(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// Under this limit an advance is worth several seconds of a node's quiet rate.
		const nodes, tenants, life = 16, 20, 5 * second
		c := NewCluster(t, nodes-1, limited(rateOf(100, second, 1000)), LAN, 1)
		gate := c.Add()
		time.Sleep(life - second)
		for i := range tenants {
			gate.Admit(fmt.Sprint("tenant-", i), Meter, 1) // so that it reads the board
		}
		time.Sleep(second)
		unreported := 0
		for before := c.Calls("rate"); Admit.Ask(gate, 1); unreported++ {
			if time.Sleep(20 * time.Millisecond); c.Calls("rate") > before {
				break
			}
		}
		if most := 100.0 / 8 / nodes * (life + second/4).Seconds(); unreported == 0 || float64(unreported) > most {
			t.Errorf("%d units went unreported in a life of %v, want from 1 to %.1f", unreported, life, most)
		}
	})
}

func TestAnOutageBetweenQuietAndFlood(t *testing.T) {
	for _, wiped := range []bool{false, true} {
		quietStory(t, func(t *testing.T, c *Cluster) {
			const tenants = 100
			c.Set(Refusing)
			for _, score := range playTenants(c, tenants, sparse(4, 5*second)) {
				requireFloor(t, score)
			}
			if wiped {
				c.Redis.Wipe()
			}
			c.Set(Healthy)
			time.Sleep(5 * second)
			requireQuiet(t, c, tenants, 0.4)
			requireBound(t, playTenants(c, 1, quietThenFlood(30*second)))
		})
	}
}
