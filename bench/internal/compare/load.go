package compare

import (
	"math/rand/v2"
	"sync"
	"time"

	"github.com/fairlease/fairlease/bench/internal/contender"
	"github.com/fairlease/fairlease/bench/internal/judge"
)

// A shape picks the node for a request, given its time and a uniform number below 1.
type shape struct {
	name string
	node func(at time.Duration, u float64) int
}

var (
	even   = shape{"even", func(_ time.Duration, u float64) int { return int(u * Nodes) }}
	skewed = shape{"skewed", func(_ time.Duration, u float64) int {
		const hot = 0.85
		if u < hot {
			return 0
		}
		return 1 + int((u-hot)/(1-hot)*(Nodes-1))
	}}
	moving = shape{"moving", func(at time.Duration, _ float64) int { return int(at/time.Second) % Nodes }}
)

type arrival struct {
	at   time.Duration
	node int
}

// arrivals returns a Poisson process, the same one each time.
func (s shape) arrivals(perSecond float64, span time.Duration) (all []arrival) {
	random := rand.New(rand.NewPCG(1, 2))
	for at := time.Duration(0); at < span; at += time.Duration(random.ExpFloat64() / perSecond * 1e9) {
		all = append(all, arrival{at, s.node(at, random.Float64())})
	}
	return all
}

// offer makes each call at its time, however long earlier ones take. It records
// when the call was really made, so that a late timer wrongs no contender.
func offer(cluster contender.Cluster, key string, start time.Time, arrivals []arrival) []judge.Call {
	calls := make([]judge.Call, len(arrivals))
	var wg sync.WaitGroup
	for i, a := range arrivals {
		time.Sleep(time.Until(start.Add(a.at)))
		wg.Go(func() {
			at := time.Since(start)
			admitted, err := cluster.Nodes[a.node](key)
			calls[i] = judge.Call{At: at, Took: time.Since(start) - at, Admitted: admitted, Failed: err != nil}
		})
	}
	wg.Wait()
	return calls
}
