package capacity_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/control"
)

func TestSurveyOfACluster(t *testing.T) {
	const tenants = 30 // enough for every master to have some
	db, cfg := setUp(t)
	rdb := redis.NewClusterClient(&redis.ClusterOptions{Addrs: testenv.RedisCluster(t).Addrs()})
	t.Cleanup(func() { _ = rdb.Close() })
	cfg.Redis, cfg.RedisTimeout = rdb, time.Minute
	a, b := newGate(t, cfg), newGate(t, cfg)
	for _, gate := range []*fairlease.Gate{a, b} {
		_, err := gate.Acquire(t.Context(), fairlease.Request{Tenant: "a:{b}", Surface: "action_executions"})
		ok(t, err)
		for i := range tenants {
			gate.Admit(fmt.Sprint("tenant-", i), "secret_reads", 21)
		}
	}
	testenv.Eventually(t, time.Minute, "both nodes' counts from every master", func() bool {
		s, err := control.Of(a).Snapshot(t.Context(), true)
		ok(t, err)
		var sum int64
		for _, meters := range s.Admitted {
			sum += meters["secret_reads"]
		}
		return sum == tenants*42
	})
	first, _ := watch(t, a, db, time.Second)
	second, _ := watch(t, b, db, time.Second)
	testenv.Eventually(t, time.Minute, "both nodes to see both permits", func() bool {
		return min(reading(first, "a:{b}", "action_executions").Used, reading(second, "a:{b}", "action_executions").Used) == 2
	})
	equal(t, "errors", sim.Metric(t, a, "fairlease_sync_errors_total")+sim.Metric(t, b, "fairlease_sync_errors_total"), 0)
}
