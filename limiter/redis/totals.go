package redis

import (
	"context"
	"errors"
	"slices"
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

// The names of the counts in a tenant's hash. They are a stored format.
var (
	meterCountNames = []string{
		wire.AdmittedCalls: "admitted_calls", wire.AdmittedUnits: "admitted_units",
		wire.ShedCalls: "shed_calls", wire.ShedUnits: "shed_units",
		wire.ShadowShedCalls: "shadow_shed_calls", wire.ShadowShedUnits: "shadow_shed_units",
	}
	permitCountNames = []string{
		wire.Allowed: "allowed", wire.RejectedConcurrency: "rejected_concurrency",
		wire.RejectedBudget: "rejected_budget", wire.RejectedOther: "rejected_other",
	}
)

func countNames(meter string) []string {
	if meter == "" {
		return permitCountNames
	}
	return meterCountNames
}

func (c *client) seenKey(p wire.Partition) string { return c.key(p, "tenants", "seen") }

func (c *client) logKey(p wire.Partition) string { return c.key(p, "tally-log", "batches") }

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
			logAges := map[wire.Partition]time.Duration{}
			for trip := range slices.Chunk(indexes, batchesPerTrip) {
				calls := make([]call, len(trip))
				for j, i := range trip {
					calls[j] = c.totalsCall(batches[i])
				}
				for j, reply := range c.runAll(ctx, batches[trip[0]].Partition, calls) {
					age, err := reply.Int64()
					errs[trip[j]] = err
					logAges[batches[trip[j]].Partition] = time.Duration(age) * time.Second
				}
			}
			c.compact(ctx, mostOverdue(logAges))
		})
	}
	shards.Wait()
	return errs
}

func (c *client) totalsCall(b wire.Batch) call {
	logged, hashed := wire.Entries(""), b.Entries
	if b.Logged {
		logged, hashed = b.Entries, ""
	}
	keys := []string{c.key(b.Partition, "tally-receipt", c.id), c.seenKey(b.Partition), c.logKey(b.Partition)}
	args := []any{b.Seq, totalsTTL.Milliseconds(), string(logged), time.Since(b.Epoch).Milliseconds()}

	increments := map[string][]any{}
	for e := range hashed.All() {
		for i, name := range countNames(e.Meter) {
			if e.Counts[i] != 0 {
				increments[e.Tenant] = append(increments[e.Tenant], e.Meter+":"+name, e.Counts[i])
			}
		}
	}
	for tenant, pairs := range increments {
		keys = append(keys, c.key(b.Partition, "tally", tenant))
		args = append(append(args, tenant, len(pairs)/2), pairs...)
	}
	return call{script: totalsScript, keys: keys, args: args}
}

func (c *client) Totals(ctx context.Context, tenant string) (wire.Totals, error) {
	p := wire.PartitionOf(tenant)
	return guarded(ctx, c, p, func(ctx context.Context) (wire.Totals, error) {
		tx := c.rdb.TxPipeline()
		fields := tx.HGetAll(ctx, c.key(p, "tally", tenant))
		log := tx.LRange(ctx, c.logKey(p), 0, -1)
		receipt := tx.Get(ctx, c.key(p, "tally-receipt", c.id))
		if _, err := tx.Exec(ctx); err != nil && !errors.Is(err, goredis.Nil) {
			return wire.Totals{}, err
		}
		totals := totalsOfHash(fields.Val())
		parseLog(log.Val()).addTo(&totals, tenant)
		totals.Seq, _ = receipt.Uint64() // no receipt, no batch
		return totals, nil
	})
}

func totalsOfHash(fields map[string]string) wire.Totals {
	totals := wire.Totals{Counts: map[string]wire.Counts{}}
	for field, text := range fields {
		n, _ := strconv.ParseInt(text, 10, 64) // only the script writes here
		meter, name, _ := strings.Cut(field, ":")
		if i := slices.Index(countNames(meter), name); i >= 0 {
			counts := totals.Counts[meter]
			counts[i] = n
			totals.Counts[meter] = counts
		} else if field == "since" {
			totals.Since = time.Unix(n, 0)
		}
	}
	return totals
}
