package redis

import (
	"context"
	"fmt"
	"slices"
	"strings"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// partitionsPerTrip and listedPerPartition keep a trip of Tenants short, and
	// its result to about a million.
	partitionsPerTrip  = 64
	listedPerPartition = 1024

	// Logs differ in size a thousandfold between deployments, but little between
	// partitions. So a survey reads a few, and then about logBytesPerTrip at a time.
	firstLogsPerTrip, mostLogsPerTrip = 4, 256
	logBytesPerTrip                   = 2 << 20
)

func (c *client) Tenants(ctx context.Context) ([]string, error) {
	var tenants []string
	for _, all := range c.partitionsByShard(ctx, c.seenKey) {
		for some := range slices.Chunk(all, partitionsPerTrip) {
			replies, err := guarded(ctx, c, some[0], func(ctx context.Context) ([]goredis.Cmder, error) {
				pipe := c.rdb.Pipeline()
				for _, p := range some {
					pipe.ZRange(ctx, c.seenKey(p), -listedPerPartition, -1)
				}
				return pipe.Exec(ctx)
			})
			if err != nil {
				return nil, err
			}
			for _, reply := range replies {
				tenants = append(tenants, reply.(*goredis.StringSliceCmd).Val()...)
			}
		}
	}
	err := c.eachLog(ctx, func(log tallyLog) {
		for tenant := range log.listed() {
			tenants = append(tenants, strings.Clone(tenant))
		}
	})
	if err != nil {
		return nil, err
	}
	slices.Sort(tenants)
	return slices.Compact(tenants), nil
}

// eachLog reads the logs of all partitions.
func (c *client) eachLog(ctx context.Context, visit func(tallyLog)) error {
	for _, rest := range c.partitionsByShard(ctx, c.logKey) {
		for perTrip := firstLogsPerTrip; len(rest) > 0; {
			some := rest[:min(len(rest), perTrip)]
			rest = rest[len(some):]
			replies, err := guarded(ctx, c, some[0], func(ctx context.Context) ([]goredis.Cmder, error) {
				pipe := c.rdb.Pipeline()
				for _, p := range some {
					pipe.LRange(ctx, c.logKey(p), 0, -1)
				}
				return pipe.Exec(ctx)
			})
			if err != nil {
				return err
			}
			bytes := 1
			for _, reply := range replies {
				elements := reply.(*goredis.StringSliceCmd).Val()
				for _, element := range elements {
					bytes += len(element)
				}
				visit(parseLog(elements))
			}
			perTrip = min(1+len(some)*logBytesPerTrip/bytes, mostLogsPerTrip)
		}
	}
	return nil
}

// partitionsByShard returns the partitions that may have the given key.
func (c *client) partitionsByShard(ctx context.Context, key func(wire.Partition) string) map[int][]wire.Partition {
	byShard := map[int][]wire.Partition{}
	for p := range wire.Partition(wire.Partitions) {
		byShard[c.Shard(p)] = append(byShard[c.Shard(p)], p)
	}
	if masterFinder(c.rdb) == nil {
		// After an error all are kept, and the caller meets the same error.
		if some, err := guarded(ctx, c, wire.ClusterWide, func(ctx context.Context) ([]wire.Partition, error) {
			return c.occupied(ctx, byShard[0], key)
		}); err == nil {
			return map[int][]wire.Partition{0: some}
		}
	}
	return byShard
}

// occupied leaves out most empty partitions in at most four trips, so that a
// survey of an idle Redis is one call. It needs a single server, where one
// command may name keys of any partition.
func (c *client) occupied(ctx context.Context, all []wire.Partition, key func(wire.Partition) string) (some []wire.Partition, err error) {
	for groups := [][]wire.Partition{all}; len(groups) > 0; {
		pipe := c.rdb.Pipeline()
		for _, group := range groups {
			keys := make([]string, len(group))
			for i, p := range group {
				keys[i] = key(p)
			}
			pipe.Exists(ctx, keys...)
		}
		replies, err := pipe.Exec(ctx)
		if err != nil {
			return nil, err
		}
		var sparse [][]wire.Partition
		for i, group := range groups {
			if found := int(replies[i].(*goredis.IntCmd).Val()); 4*found >= len(group) {
				some = append(some, group...)
			} else if found > 0 {
				sparse = slices.AppendSeq(sparse, slices.Chunk(group, len(group)/8))
			}
		}
		groups = sparse
	}
	return some, nil
}

func (c *client) Holdings(ctx context.Context, tenant, meter string) ([]wire.Holding, error) {
	fields, err := guarded(ctx, c, wire.PartitionOf(tenant), func(ctx context.Context) (map[string]string, error) {
		return c.rdb.HGetAll(ctx, c.meterKey("rate", tenant, meter)).Result()
	})
	var holdings []wire.Holding
	for node, entry := range fields {
		var skip, tokens, flow, demand int64
		_, bad := fmt.Sscan(entry, &skip, &skip, &skip, &skip, &skip, &tokens, &flow, &demand)
		if node != "pool" && bad == nil && demand > 0 {
			holdings = append(holdings, wire.Holding{Node: node, Tokens: tokens, Flow: float64(flow) / whole, Demand: float64(demand) / whole})
		}
	}
	slices.SortFunc(holdings, func(a, b wire.Holding) int { return strings.Compare(a.Node, b.Node) })
	return holdings, err
}

func (c *client) Forget(ctx context.Context, tenant string, meters []string) error {
	p := wire.PartitionOf(tenant)
	keys := []string{c.key(p, "tally", tenant)}
	for _, meter := range meters {
		for _, kind := range [...]string{"rate", "exact", "exact-limit"} {
			keys = append(keys, c.meterKey(kind, tenant, meter))
		}
	}
	_, err := guarded(ctx, c, p, func(ctx context.Context) ([]goredis.Cmder, error) {
		pipe := c.rdb.Pipeline()
		pipe.Del(ctx, keys...)
		pipe.ZRem(ctx, c.seenKey(p), tenant)
		return pipe.Exec(ctx)
	})
	if err != nil {
		return err
	}
	return c.forgetLogged(ctx, tenant)
}
