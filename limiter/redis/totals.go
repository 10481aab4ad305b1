package redis

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/scripts/lua"
)

const (
	// totalsTTL is how long Redis keeps the totals of a tenant that has gone quiet.
	totalsTTL = time.Hour

	// batchesPerTrip keeps one pipeline well inside the timeout.
	batchesPerTrip = 32
)

var totalsScript = goredis.NewScript(lua.Source("totals"))

func (c *client) Add(ctx context.Context, batches []wire.Batch) []error {
	byShard := map[int][]int{}
	for i, b := range batches {
		s := c.Shard(b.Partition)
		byShard[s] = append(byShard[s], i)
	}
	errs := make([]error, len(batches))
	var shards sync.WaitGroup
	for _, indexes := range byShard {
		shards.Go(func() {
			for len(indexes) > 0 {
				trip := indexes[:min(len(indexes), batchesPerTrip)]
				indexes = indexes[len(trip):]
				calls := make([]call, len(trip))
				for j, i := range trip {
					calls[j] = c.totalsCall(batches[i])
				}
				for j, reply := range c.runAll(ctx, batches[trip[0]].Partition, calls) {
					errs[trip[j]] = reply.Err()
				}
			}
		})
	}
	shards.Wait()
	return errs
}

func (c *client) totalsCall(b wire.Batch) call {
	keys := []string{c.key(b.Partition, "tally-receipt", c.id), c.key(b.Partition, "tenants", "seen")}
	args := []any{b.Seq, totalsTTL.Milliseconds()}
	for tenant, counters := range b.Tenants {
		keys = append(keys, c.key(b.Partition, "tally", tenant))
		args = append(args, tenant, len(counters))
		for _, count := range counters {
			args = append(args, count.Meter+":"+count.Name, count.N)
		}
	}
	return call{script: totalsScript, keys: keys, args: args}
}

func (c *client) Totals(ctx context.Context, tenant string) (wire.Totals, error) {
	p := wire.PartitionOf(tenant)
	return guarded(ctx, c, p, func(ctx context.Context) (wire.Totals, error) {
		tx := c.rdb.TxPipeline()
		fields := tx.HGetAll(ctx, c.key(p, "tally", tenant))
		receipt := tx.Get(ctx, c.key(p, "tally-receipt", c.id))
		if _, err := tx.Exec(ctx); err != nil && !errors.Is(err, goredis.Nil) {
			return wire.Totals{}, err
		}
		totals := wire.Totals{Counts: map[wire.Counter]int64{}}
		totals.Seq, _ = receipt.Uint64() // no receipt, no batch
		for field, text := range fields.Val() {
			n, _ := strconv.ParseInt(text, 10, 64) // only the script writes here
			if meter, name, isCount := strings.Cut(field, ":"); isCount {
				totals.Counts[wire.Counter{Meter: meter, Name: name}] = n
			} else if field == "since" {
				totals.Since = time.Unix(n, 0)
			}
		}
		return totals, nil
	})
}
