package redis

import (
	"context"
	"slices"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
)

// topology says which shard holds each partition. It is immutable. It serves
// only to pick a breaker and to group calls: go-redis does the routing, so a
// stale topology never sends a call astray.
type topology struct {
	shards []*shard
	index  [wire.Partitions]uint16
}

func (t *topology) shardOf(p wire.Partition) *shard { return t.shards[t.index[p]] }

// partitionOn returns a partition that lives on the i'th shard.
func (t *topology) partitionOn(i int) wire.Partition {
	return wire.Partition(slices.Index(t.index[:], uint16(i)))
}

func (c *client) Shard(p wire.Partition) int { return int(c.topology.Load().index[p]) }

// masterFinder returns a function that finds the master of a key, or nil if rdb
// has only one.
func masterFinder(rdb goredis.UniversalClient) func(context.Context, string) (*goredis.Client, error) {
	switch rdb := rdb.(type) {
	case *goredis.ClusterClient:
		return rdb.MasterForKey
	case *goredis.Ring:
		return func(_ context.Context, key string) (*goredis.Client, error) { return rdb.GetShardClientForKey(key) }
	default:
		return nil
	}
}

// refreshTopology follows failovers and resharding. A shard keeps its breaker
// for as long as it holds a partition.
func (c *client) refreshTopology(ctx context.Context) {
	find := masterFinder(c.rdb)
	if find == nil {
		return
	}
	if cluster, ok := c.rdb.(*goredis.ClusterClient); ok && c.Degraded() {
		cluster.ReloadState(ctx)
	}
	old := c.topology.Load()
	next, err := bounded(ctx, c.opts.Timeout, func(ctx context.Context) (*topology, error) {
		return old.relocate(func(p wire.Partition) (string, error) {
			master, err := find(ctx, c.key(p, "", ""))
			if err != nil {
				return "", err
			}
			return master.Options().Addr, nil
		})
	})
	if err != nil {
		return // calls will fail in the same way, and open the breaker
	}
	c.topology.Store(next)
	for _, s := range old.shards {
		if s.down() && !slices.Contains(next.shards, s) {
			c.recovered(s)
		}
	}
}

// relocate returns the topology that addrOf describes. A partition that has no
// master at the moment stays with the shard that had it.
func (t *topology) relocate(addrOf func(wire.Partition) (string, error)) (*topology, error) {
	next := &topology{}
	for p := range wire.Partition(wire.Partitions) {
		addr, err := addrOf(p)
		if err != nil {
			if addr = t.shardOf(p).addr; addr == "" {
				return nil, err
			}
		}
		atAddr := func(s *shard) bool { return s.addr == addr }
		i := slices.IndexFunc(next.shards, atAddr)
		if i < 0 {
			i = len(next.shards)
			if known := slices.IndexFunc(t.shards, atAddr); known >= 0 {
				next.shards = append(next.shards, t.shards[known])
			} else {
				next.shards = append(next.shards, &shard{addr: addr})
			}
		}
		next.index[p] = uint16(i)
	}
	return next, nil
}
