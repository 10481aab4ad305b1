package fleet

import (
	"fmt"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/internal/dev/sim"
)

const (
	nodes = 4

	// settleTime lets every node hear of every other.
	settleTime = 2500 * time.Millisecond

	// floodBegins is when the even flood begins with which every story ends. The
	// versions' service is compared from floodSettled on.
	floodBegins  = 20 * time.Second
	floodSettled = floodBegins + 3*time.Second

	// upgradeTakes is how long a node is away in a rolling upgrade.
	upgradeTakes = time.Second
)

// story is what happens to a fleet before its last flood.
type story struct {
	name    string
	opening func(sim.Limit) sim.Traffic
	upgrade bool // each node of the release is replaced during the last flood
}

// batches gives each node in turn a part of the burst.
func batches(limit sim.Limit, part float64, every time.Duration, rounds int) sim.Traffic {
	return sim.Polled{Batch: int(part * limit.Burst), Every: every, Rounds: rounds * nodes, Nodes: nodes}.Traffic()
}

// warmThenFlood repeats batches, which invites nodes to hold large leases. Then
// it offers each node more than the burst, so long after the one before.
func warmThenFlood(every time.Duration) func(sim.Limit) sim.Traffic {
	return func(limit sim.Limit) sim.Traffic {
		return sim.Merge(batches(limit, 0.08, 900*time.Millisecond, 4), batches(limit, 1.2, every, 2).After(15*time.Second))
	}
}

var stories = []story{
	{name: "a flood", opening: func(sim.Limit) sim.Traffic { return nil }},
	{name: "bursts in turn", opening: func(limit sim.Limit) sim.Traffic { return batches(limit, 1.2, 1500*time.Millisecond, 3) }},
	{name: "batches and then floods at once", opening: warmThenFlood(0)},
	{name: "batches and then floods in turn", opening: warmThenFlood(60 * time.Millisecond)},
	{name: "one node repeats half the burst", opening: func(limit sim.Limit) sim.Traffic {
		repeated := sim.Polled{Batch: int(limit.Burst / 2), Every: 5 * time.Second, Rounds: 3}.Traffic()
		// The others drain the pool, and then the first node spends what it holds.
		drain := sim.Merge(sim.Burst(nodes-1, int(limit.Burst), 1), sim.Burst(1, int(limit.Burst), 1))
		return sim.Merge(repeated, drain.After(14*time.Second), sim.Burst(0, int(limit.Burst), 1).After(14200*time.Millisecond))
	}},
	{name: "a rolling upgrade", opening: warmThenFlood(0), upgrade: true},
}

// fleet is a deployment, and the version with which each of its nodes begins.
type fleet struct {
	deployment
	versions [nodes]version
}

var (
	usual = deployment{rate: rate{1000, 10_000, time.Second}}
	tight = deployment{rate: rate{200, 400, time.Second}}
	slow  = deployment{rate: rate{100, 100, time.Minute}}

	fleets = []fleet{
		{usual, [nodes]version{current, release, current, release}},
		{usual, [nodes]version{release, current, current, current}},
		{tight, [nodes]version{current, release, release, release}},
		{slow, [nodes]version{current, current, release, release}},
	}
)

// result is what came of a story.
type result struct {
	excess, slack float64
	service       service
	refill        float64 // while service was counted
}

// play runs a story, and fails the test if a node degrades.
func (f fleet) play(t *testing.T, s story) result {
	limit := f.rate.central()
	// The last flood is long enough to refill a hundred units.
	counted := max(12*time.Second, time.Duration(100/limit.Rate)*time.Second)
	flood := sim.Poisson{PerSecond: max(40, 3*limit.Rate), Calls: int(limit.Rate / 100), Nodes: nodes, For: floodSettled - floodBegins + counted}
	var upgrades []sim.Absence
	upgraded := map[int]time.Duration{}
	for node, v := range f.versions {
		if s.upgrade && v == release {
			from := floodSettled + counted/nodes*time.Duration(len(upgrades)+1)
			upgrades = append(upgrades, sim.Absence{Node: node, Cause: sim.Stopped, From: from, To: from + upgradeTakes})
			upgraded[node] = from + upgradeTakes
		}
	}
	outcomes := f.run(t, sim.Merge(s.opening(limit), flood.Traffic(1).After(floodBegins)).Around(nodes, upgrades...), upgrades)

	r := result{limit.Score(outcomes).Excess, limit.Slack(nodes, 1), newService(), limit.Rate * counted.Seconds()}
	for _, o := range outcomes {
		v := f.versions[o.Node]
		if since, ok := upgraded[o.Node]; ok && o.At >= since {
			v = current
		}
		if o.At >= floodSettled {
			r.service.count(v, o.Cost*int64(o.Calls), o.Allowed)
		}
	}
	return r
}

// run plays traffic on the virtual clock. A node that is absent comes back in the current version.
func (f fleet) run(t *testing.T, traffic sim.Traffic, upgrades []sim.Absence) (outcomes []sim.Outcome) {
	synctest.Test(t, func(t *testing.T) {
		server, err := sim.NewRedis()
		if err != nil {
			t.Fatal(err)
		}
		var (
			mu    sync.Mutex // guards gates
			gates [nodes]gate
			links [nodes]*sim.Link
		)
		gateOf := func(node int) gate {
			mu.Lock()
			defer mu.Unlock()
			return gates[node]
		}
		for node, v := range f.versions {
			links[node] = server.Connect(sim.LAN, uint64(node))
			gates[node] = f.start(t, v, links[node].Client)
		}
		time.Sleep(settleTime)

		var upgrading sync.WaitGroup
		for _, u := range upgrades {
			back := time.After(u.To)
			upgrading.Go(func() {
				time.Sleep(u.From)
				gateOf(u.Node).stop(t)
				<-back
				mu.Lock()
				defer mu.Unlock()
				gates[u.Node] = f.start(t, current, links[u.Node].Client)
			})
		}
		outcomes = sim.Play(traffic, func(node int, cost int64) bool { return gateOf(node).admit(cost) })
		upgrading.Wait()

		for _, g := range gates {
			g.stop(t)
		}
		for _, link := range links {
			link.Close()
		}
		time.Sleep(time.Minute) // calls that were given up come home
	})
	return outcomes
}

func TestSimulatedFleetKeepsToTheCeiling(t *testing.T) {
	for _, s := range stories {
		for _, f := range fleets {
			t.Run(fmt.Sprintf("%s/%d per %v/%v", s.name, f.rate.limit, f.rate.per, f.versions), func(t *testing.T) {
				r := f.play(t, s)
				t.Logf("the worst interval admitted %.1f over B + R·t, and S is %.1f", r.excess, r.slack)
				if r.excess > r.slack {
					t.Error("that is over the ceiling")
				}
				if f.rate.per == time.Second {
					r.service.requireShared(t, r.refill)
				} else if total := r.service.admitted[release] + r.service.admitted[current]; float64(total) < 0.95*r.refill {
					// Where units come one at a time, the nodes that ask for them get most.
					t.Errorf("the tenant got %d of a refill of %.0f", total, r.refill)
				}
			})
		}
	}
}

func TestSimulatedVersionsThatShareNoKeysAreCaught(t *testing.T) {
	f := fleets[0]
	f.apart = true
	for _, s := range stories {
		r := f.play(t, s)
		t.Logf("%s: %.1f times S", s.name, r.excess/r.slack)
		if r.excess <= r.slack {
			t.Errorf("%s: two pools pass for one", s.name)
		}
	}
}
