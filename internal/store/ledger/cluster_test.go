package ledger_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/store/ledger"
	"github.com/fairlease/fairlease/internal/store/sqlstore/sqlite"
)

func TestEachEmptiedMasterIsReseeded(t *testing.T) {
	const tenants = 12 // enough for every master to have some
	cluster := testenv.RedisCluster(t)
	rdb := redis.NewClusterClient(&redis.ClusterOptions{Addrs: cluster.Addrs()})
	t.Cleanup(func() { _ = rdb.Close() })
	store, err := sqlite.Open(t.TempDir())
	ok(t, err)
	t.Cleanup(func() { ok(t, store.Close()) })
	l := (&rig{Store: store, t: t}).open(ledger.Config{})
	cfg := config(l)
	cfg.Redis, cfg.RedisTimeout = rdb, time.Minute

	earlier, err := fairlease.New(cfg)
	ok(t, err)
	for i := range tenants {
		equal(t, "allowed", earlier.Admit(fmt.Sprint("tenant-", i), "tokens", 70).Allowed, true)
	}
	ok(t, earlier.Close())
	var booked int64
	ok(t, l.Spent(t.Context(), "", func(s accounting.Spend) { booked += s.Units }))
	equal(t, "booked", booked, tenants*70)

	gate, err := fairlease.New(cfg) // which has seen no count
	ok(t, err)
	defer gate.Close()
	for _, master := range cluster.Nodes {
		client := master.Client()
		before := counted(t.Context(), client)
		if before == 0 {
			t.Fatal("a master holds no budget")
		}
		ok(t, client.FlushAll(t.Context()).Err())
		testenv.Eventually(t, time.Minute, "the counts to be rebuilt", func() bool { return counted(t.Context(), client) == before })
	}
	equal(t, "sync errors", sim.Metric(t, gate, "fairlease_sync_errors_total"), 0)
}

func counted(ctx context.Context, master *redis.Client) (sum int64) {
	for _, key := range master.Keys(ctx, "*:allowance:*").Val() {
		used, _ := master.HGet(ctx, key, "used").Int64()
		sum += used
	}
	return sum
}
