package floortest

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/policy"
)

// patience is how long an adapter that waits for its rate may hold a request
// before that counts as a refusal. It is twice the longest wait for Redis.
const patience = 100 * time.Millisecond

// A shape is some traffic, and what must become of it.
type shape struct {
	name  string
	nodes int
	limit policy.Rate
	run   func(fleet)
}

var shapes = []shape{
	{"50 in a row on the only node", 1, perMinute(100), fiftyInARow},
	{"50 in a row on one of four nodes", 4, perMinute(100), fiftyInARow},
	{"ten spread at random", 4, perMinute(10), tenSpreadAtRandom},
	{"burst after idleness at a slow rate", 4, perMinute(200), burstAfterIdleness},
	{"burst after idleness at a fast rate", 4, policy.Rate{Limit: 100, Per: time.Second, Burst: 300}, burstAfterIdleness},
}

func perMinute(n policy.Amount) policy.Rate { return policy.Rate{Limit: n, Per: time.Minute, Burst: n} }

// refillTime is how long a bucket takes to gain one unit.
func refillTime(limit policy.Rate) time.Duration { return limit.Per / time.Duration(limit.Limit) }

func TestFloorAndCeiling(t *testing.T) {
	for _, a := range adapters {
		t.Run(a.name, func(t *testing.T) {
			start := a.prepare(t)
			for _, s := range shapes {
				if a.waits && refillTime(s.limit) <= patience {
					continue // a request that was wrongly held would pass in time, and go unseen
				}
				t.Run(s.name, func(t *testing.T) {
					synctest.Test(t, func(t *testing.T) {
						cluster := sim.NewCluster(t, s.nodes, limitedTo(s.limit), sim.LAN, 1)
						f := fleet{t: t, limit: s.limit}
						for _, gate := range cluster.Gates {
							f.nodes = append(f.nodes, start(t, gate))
						}
						s.run(f)
						cluster.RequireHealthy()
					})
				})
			}
		})
	}
}

func fiftyInARow(f fleet) {
	start := time.Now()
	f.wantCeiling(start, f.wantWhole(0, 50))
}

// tenSpreadAtRandom has each of many tenants send its whole burst of ten, and one
// more before the bucket has gained a unit.
func tenSpreadAtRandom(f fleet) {
	const tenants, burst = 12, 10
	dice := rand.New(rand.NewPCG(1, 2))
	var short, over int
	for i := range tenants {
		// Every other tenant pauses, so that nodes have time to hear from Redis.
		longestPause := time.Duration(i%2) * 400 * time.Millisecond
		send := func() int {
			time.Sleep(time.Duration(dice.Float64() * float64(longestPause)))
			return f.nodes[dice.IntN(len(f.nodes))](fmt.Sprint("tenant-", i), 1)
		}
		var admitted int
		for range burst {
			admitted += send()
		}
		if admitted < burst {
			short++
		} else {
			over += send()
		}
	}
	if short > 0 {
		f.t.Errorf("floor: %d of %d tenants had one of their first ten requests refused", short, tenants)
	}
	if over > 0 {
		f.t.Errorf("ceiling: %d of %d tenants had an eleventh request admitted", over, tenants)
	}
}

// burstAfterIdleness keeps all nodes but the first busy at 80% of the rate, so
// that they hold leases. After a pause, the first gets 90% of the burst at once.
func burstAfterIdleness(f fleet) {
	const busyFor, idleFor = 6 * time.Second, time.Second
	gap := refillTime(f.limit) * 10 / 8
	requests := int(busyFor / gap)
	var admitted int
	for i := range requests {
		admitted += f.nodes[1+i%(len(f.nodes)-1)](acme, 1)
		time.Sleep(gap)
	}
	if admitted != requests {
		f.t.Errorf("floor: %d of %d paced requests passed", admitted, requests)
	}
	time.Sleep(idleFor)

	start := time.Now()
	f.wantCeiling(start, f.wantWhole(0, int(f.limit.Burst)*9/10))
}
