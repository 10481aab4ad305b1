package sim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/fairlease/fairlease/policy"
)

const (
	// warmUpBatches is how many batches each node gets before waits count.
	warmUpBatches = 3

	// callsPerWait is how many calls of a warm consumer must pass for each one that waits.
	callsPerWait = 10_000
)

// consumer polls the same batch again and again, on one node or several in turn.
type consumer struct {
	rate         policy.Rate
	batch, nodes int
	every        time.Duration
}

// trial is long enough for ten warm batches on each node, and for 10,000 warm
// calls where 200 batches give as many.
func (c consumer) trial() trial {
	warm := max(10*c.nodes, min(200, callsPerWait/c.batch+1))
	polled := Polled{Batch: c.batch, Every: c.every, Rounds: warmUpBatches*c.nodes + warm, Nodes: c.nodes}
	return on(4, c.rate, polled.Traffic())
}

func (c consumer) warm(outcomes []Outcome) []Outcome {
	from := c.every * time.Duration(warmUpBatches*c.nodes)
	return slices.DeleteFunc(slices.Clone(outcomes), func(o Outcome) bool { return o.At < from })
}

func TestAWarmConsumerRarelyWaits(t *testing.T) {
	usual := rateOf(1000, second, 10_000)
	consumers := []consumer{
		{usual, 500, 1, 5 * second},
		{usual, 500, 4, second},
		{usual, 6500, 1, 8 * second},
		{usual, 50, 1, second / 4},
		{usual, 500, 1, second},
		{usual, 2500, 1, 3 * second},
		{usual, 500, 1, 30 * second},
		{usual, 1500, 4, 2 * second},
		{usual, 2000, 4, 2500 * time.Millisecond},
		{rateOf(200, second, 400), 250, 1, 1500 * time.Millisecond},
		{rateOf(100, second, 1000), 100, 4, 1500 * time.Millisecond},
	}
	if small() {
		consumers = consumers[:3]
	}
	for _, c := range consumers {
		t.Run(fmt.Sprintf("%d of a burst of %d every %v on %d nodes", c.batch, c.rate.Burst, c.every, c.nodes), func(t *testing.T) {
			t.Parallel()
			tr := c.trial()
			outcomes, failed := tr.play(t)
			if failed > 0 {
				t.Errorf("%d calls to Redis failed", failed)
			}
			requireFloor(t, tr.limit().Score(outcomes)) // refusing is no way to avoid a wait
			warm := tr.limit().Score(c.warm(outcomes))
			t.Logf("%d of %d warm calls waited", warm.Waits, warm.Calls)
			if warm.Waits*callsPerWait >= warm.Calls {
				t.Errorf("want fewer than 1 in %d", callsPerWait)
			}
		})
	}
}
