package redis

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/scripts/lua"
)

const (
	// compactAfter is the age at which a log is compacted by the next node that writes
	// to its partition. Sooner would copy the sums more often, and later would leave
	// readers more batches to fetch.
	compactAfter = 3 * time.Minute

	// compactionsPerAdd keeps a trip short. It is still twice what a single node
	// needs to keep up with all partitions.
	compactionsPerAdd = 12

	// loggedPerPartition bounds the tenants in a log's sums: four million in all,
	// which is four full tables of the default size.
	loggedPerPartition = 4096

	// hashesPerRewrite keeps a rewrite under 2 ms. Those nearest to expiry go first.
	hashesPerRewrite = 512

	// forgetTries allows for compactions that come between a read and its rewrite.
	forgetTries = 4
)

var (
	totalsReadScript    = goredis.NewScript(lua.Source("totals_read"))
	totalsRewriteScript = goredis.NewScript(lua.Source("totals_rewrite"))

	errLogContended = errors.New("the log of totals kept changing")
)

// mostOverdue chooses the partitions to compact, given the ages of their logs.
func mostOverdue(ages map[wire.Partition]time.Duration) []wire.Partition {
	maps.DeleteFunc(ages, func(_ wire.Partition, age time.Duration) bool { return age < compactAfter })
	due := slices.SortedFunc(maps.Keys(ages), func(a, b wire.Partition) int {
		return cmp.Or(cmp.Compare(ages[b], ages[a]), cmp.Compare(a, b))
	})
	return due[:min(len(due), compactionsPerAdd)]
}

// compact shortens the logs of partitions on one shard. The breaker reports a
// failure, and the next write to the partition tries again.
func (c *client) compact(ctx context.Context, partitions []wire.Partition) {
	if len(partitions) == 0 {
		return
	}
	reads := make([]call, len(partitions))
	for i, p := range partitions {
		reads[i] = call{totalsReadScript, []string{c.logKey(p), c.seenKey(p)}, []any{loggedPerPartition}}
	}
	var rewrites []call
	for i, reply := range c.runAll(ctx, partitions[0], reads) {
		fields, err := reply.Slice()
		if err != nil || len(fields) != 3 {
			continue
		}
		now, _ := fields[0].(int64)
		log, hashed := parseLog(texts(fields[1])), lastSeen{}
		for pair := range slices.Chunk(texts(fields[2]), 2) {
			at, _ := strconv.ParseFloat(pair[1], 64) // Redis has checked it
			hashed[pair[0]] = wire.Second(at)
		}
		rewrites = append(rewrites, c.rewriteCall(partitions[i], log.compacted(wire.Second(now), hashed)))
	}
	if len(rewrites) > 0 {
		c.runAll(ctx, partitions[0], rewrites)
	}
}

// forgetLogged takes a tenant out of its partition's log.
func (c *client) forgetLogged(ctx context.Context, tenant string) error {
	p := wire.PartitionOf(tenant)
	for range forgetTries {
		elements, err := guarded(ctx, c, p, func(ctx context.Context) ([]string, error) {
			return c.rdb.LRange(ctx, c.logKey(p), 0, -1).Result()
		})
		if err != nil {
			return err
		}
		r, found := parseLog(elements).without(tenant)
		if !found {
			return nil
		}
		if done, err := c.run(ctx, p, c.rewriteCall(p, r)).Bool(); done || err != nil {
			return err
		}
	}
	return errLogContended
}

func (c *client) rewriteCall(p wire.Partition, r rewrite) call {
	keys := []string{c.logKey(p), c.seenKey(p)}
	args := []any{r.stamp, c.uniqueName(), totalsTTL.Milliseconds(), r.replaced}
	for _, tenant := range r.active {
		keys, args = append(keys, c.key(p, "tally", tenant)), append(args, tenant)
	}
	for _, b := range r.batches {
		args = append(args, b.String())
	}
	return call{totalsRewriteScript, keys, args}
}

// texts returns the strings of an array in a script's reply.
func texts(array any) []string {
	items, _ := array.([]any)
	all := make([]string, len(items))
	for i, item := range items {
		all[i], _ = item.(string)
	}
	return all
}
