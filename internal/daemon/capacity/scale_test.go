package capacity_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/control"
)

// tripCounter counts the round trips that are made under a context with a counter.
type tripCounter struct{}

func (tripCounter) count(ctx context.Context) {
	if trips, ok := ctx.Value(tripCounter{}).(*atomic.Int64); ok {
		trips.Add(1)
	}
}

func (tripCounter) DialHook(next redis.DialHook) redis.DialHook { return next }

func (c tripCounter) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		c.count(ctx)
		return next(ctx, cmd)
	}
}

func (c tripCounter) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		c.count(ctx)
		return next(ctx, cmds)
	}
}

func TestTenThousandTenantsAreSampled(t *testing.T) {
	const tenants = 10_000
	db, cfg := setUp(t)
	server := testenv.Redis(t)
	cfg.Redis, cfg.RedisTimeout = server.Client(), time.Minute
	busy := newGate(t, cfg)
	for i := range tenants {
		busy.Admit(fmt.Sprint("tenant-", i), "secret_reads", 1)
	}
	ok(t, busy.Close())

	counted := server.Client()
	counted.AddHook(tripCounter{})
	cfg.Redis = counted
	a, b := newGate(t, cfg), newGate(t, cfg)
	var trips atomic.Int64
	survey, err := control.Of(a).Snapshot(context.WithValue(t.Context(), tripCounter{}, &trips), true)
	ok(t, err)
	equal(t, "tenants", len(survey.Admitted), tenants)
	// At least 5 pipelines read the logs, and up to 16 the hashes, if the first heartbeat came
	// late. The rest find the partitions in use, load the scripts and read the slots.
	if n := trips.Load(); n < 5 || n > 30 {
		t.Errorf("the survey took %d round trips", n)
	}

	first, _ := watch(t, a, db, 2*time.Second)
	second, _ := watch(t, b, db, 2*time.Second)
	testenv.Eventually(t, time.Minute, "both nodes to have the whole sample", func() bool {
		x, y := first.Snapshot(), second.Snapshot()
		return x != nil && y != nil && x.Cluster && x.SampledAt.Equal(y.SampledAt) && len(x.Tenants) == tenants && len(y.Tenants) == tenants
	})
	equal(t, "degraded", a.Degraded() || b.Degraded(), false)
}
