package compare

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/judge"
	"github.com/fairlease/fairlease/bench/internal/traffic"
)

// A shape is a kind of traffic. It returns the same arrivals each time.
type shape struct {
	name     string
	arrivals func(perSecond float64, span time.Duration) []arrival
}

var (
	even   = shape{"even", poisson(func(_ time.Duration, u float64) int { return int(u * Nodes) })}
	skewed = shape{"skewed", poisson(func(_ time.Duration, u float64) int {
		const hot = 0.85
		if u < hot {
			return 0
		}
		return 1 + int((u-hot)/(1-hot)*(Nodes-1))
	})}
	moving = shape{"moving", poisson(func(at time.Duration, _ float64) int { return int(at/time.Second) % Nodes })}
	polled = shape{"polled", polledBatches}
)

// PolledBatch is how many requests a poll brings: 80% of the burst.
const PolledBatch = AccuracyLimit * 8 / 10

// An arrival is some calls that one caller makes in a row.
type arrival struct {
	at          time.Duration
	node, calls int
}

// poisson returns single calls at random times. pick chooses the node for each,
// given its time and a uniform number below 1.
func poisson(pick func(at time.Duration, u float64) int) func(float64, time.Duration) []arrival {
	return func(perSecond float64, span time.Duration) (all []arrival) {
		random := rand.New(rand.NewPCG(1, 2))
		for a := range traffic.Until(span, traffic.Source{Tenants: 1, Nodes: 1, PerSecond: perSecond}.Poisson()) {
			all = append(all, arrival{a.At, pick(a.At, random.Float64()), 1})
		}
		return all
	}
}

// polledBatches is a message consumer's traffic: a batch, a pause, and a batch on the next node.
func polledBatches(perSecond float64, span time.Duration) (all []arrival) {
	for at := time.Duration(0); at < span; at += time.Duration(PolledBatch / perSecond * 1e9) {
		all = append(all, arrival{at, len(all) % Nodes, PolledBatch})
	}
	return all
}

// offer begins each arrival at its time, however long earlier ones take. It records
// when each call was really made, so that a late timer wrongs no contender.
func offer(cluster contender.Cluster, key string, start time.Time, arrivals []arrival) []judge.Call {
	calls := make([][]judge.Call, len(arrivals))
	var wg sync.WaitGroup
	for i, a := range arrivals {
		time.Sleep(time.Until(start.Add(a.at)))
		wg.Go(func() {
			for range a.calls {
				at := time.Since(start)
				admitted, err := cluster.Nodes[a.node](key, 1)
				calls[i] = append(calls[i], judge.Call{At: at, Took: time.Since(start) - at, Admitted: admitted, Failed: err != nil})
			}
		})
	}
	wg.Wait()
	return slices.Concat(calls...)
}
