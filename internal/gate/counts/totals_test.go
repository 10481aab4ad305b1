package counts

import (
	"context"
	"fmt"
	"testing"

	"github.com/fairlease/fairlease/internal/wire"
)

type fakeRedis struct {
	wire.TotalsStore
	nodes, mostCalls int
	units            int64
}

func (s *fakeRedis) Nodes() int { return s.nodes }

func (s *fakeRedis) Add(_ context.Context, batches []wire.Batch) []error {
	s.mostCalls = max(s.mostCalls, len(batches))
	for _, b := range batches {
		for _, counts := range b.Tenants {
			s.units += counts[0].N
		}
	}
	return make([]error, len(batches))
}

func TestSendsAreSmallAndStillReachAll(t *testing.T) {
	for _, c := range []struct{ nodes, tenants, mostSends, mostCalls int }{
		{4, 2000, 1, wire.Partitions},
		{1000, 10, 1, 10},
		{1000, 5000, longestRound, 20},
		{1000, 300_000, longestRound + 10, 100},
	} {
		s := &fakeRedis{nodes: c.nodes}
		totals := newTotals(s, c.tenants)
		for i := range 2 * c.tenants {
			totals.add(fmt.Sprint(i/2), []wire.Increment{{N: 1}})
		}
		sends := 0
		for more := true; more; sends++ {
			more, _ = totals.send(t.Context())
		}
		if s.units != int64(2*c.tenants) || sends > c.mostSends || s.mostCalls > c.mostCalls {
			t.Errorf("%+v: %d units in %d sends of up to %d calls", c, s.units, sends, s.mostCalls)
		}
	}
}
