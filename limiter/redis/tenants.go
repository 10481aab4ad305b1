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
)

// Tenants returns the tenants that any node has counted in the last hour, in no
// order.
func (c *Client) Tenants(ctx context.Context) ([]string, error) {
	var tenants []string
	for _, all := range c.partitionsByShard() {
		for some := range slices.Chunk(all, partitionsPerTrip) {
			replies, err := guarded(ctx, c, some[0], func(ctx context.Context) ([]goredis.Cmder, error) {
				pipe := c.rdb.Pipeline()
				for _, p := range some {
					pipe.ZRange(ctx, c.key(p, "tenants", "seen"), -listedPerPartition, -1)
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
	return tenants, nil
}

func (c *Client) partitionsByShard() map[int][]Partition {
	byShard := map[int][]Partition{}
	for p := range Partition(partitions) {
		byShard[c.Shard(p)] = append(byShard[c.Shard(p)], p)
	}
	return byShard
}

// Holdings returns the leases on a tenant's meter, by node.
func (c *Client) Holdings(ctx context.Context, tenant, meter string) ([]wire.Holding, error) {
	fields, err := guarded(ctx, c, PartitionOf(tenant), func(ctx context.Context) (map[string]string, error) {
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

// Forget deletes a tenant's totals, and its buckets for the given meters.
func (c *Client) Forget(ctx context.Context, tenant string, meters []string) error {
	p := PartitionOf(tenant)
	keys := []string{c.key(p, "tally", tenant)}
	for _, meter := range meters {
		for _, kind := range [...]string{"rate", "exact", "exact-limit"} {
			keys = append(keys, c.meterKey(kind, tenant, meter))
		}
	}
	_, err := guarded(ctx, c, p, func(ctx context.Context) ([]goredis.Cmder, error) {
		pipe := c.rdb.Pipeline()
		pipe.Del(ctx, keys...)
		pipe.ZRem(ctx, c.key(p, "tenants", "seen"), tenant)
		return pipe.Exec(ctx)
	})
	return err
}
