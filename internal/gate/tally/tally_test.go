package tally

import (
	"context"
	"fmt"
	"testing"

	"github.com/fairlease/fairlease/internal/wire"
)

type store struct {
	wire.TallyStore
	nodes, mostCalls int
	units            int64
}

func (s *store) Nodes() int { return s.nodes }

func (s *store) Add(_ context.Context, batches []wire.Tally) []error {
	s.mostCalls = max(s.mostCalls, len(batches))
	for _, b := range batches {
		for _, counts := range b.Tenants {
			s.units += counts[0].N
		}
	}
	return make([]error, len(batches))
}

func TestFlushesAreSmallAndStillGetRoundToAll(t *testing.T) {
	for _, c := range []struct{ nodes, tenants, mostFlushes, mostCalls int }{
		{4, 2000, 1, wire.Partitions},
		{1000, 10, 1, 10},
		{1000, 5000, longestRound, 20},
		{1000, 300_000, longestRound + 10, 100},
	} {
		s := &store{nodes: c.nodes}
		tally := New(s, c.tenants)
		for i := range 2 * c.tenants {
			tally.Add(fmt.Sprint(i/2), []wire.Increment{{N: 1}})
		}
		flushes := 0
		for more := true; more; flushes++ {
			more, _ = tally.Flush(t.Context())
		}
		if s.units != int64(2*c.tenants) || flushes > c.mostFlushes || s.mostCalls > c.mostCalls {
			t.Errorf("%+v: %d units in %d flushes of up to %d calls", c, s.units, flushes, s.mostCalls)
		}
	}
}
