package redis

import (
	"context"
	"errors"
	"strconv"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/scripts/lua"
)

const (
	// tallyTTL is how long Redis keeps the totals of a tenant that has gone quiet.
	tallyTTL = time.Hour

	// talliesPerTrip keeps one pipeline well inside the timeout.
	talliesPerTrip = 32
)

var tallyScript = goredis.NewScript(lua.Source("tally"))

// Counters are a tenant's counts by name. The name "since" is taken.
type Counters map[string]int64

// Tally is a batch of counts to add to the cluster's totals. A node numbers the
// batches of each partition from 1, and repeats a batch unchanged until it has
// gone through.
type Tally struct {
	Partition Partition
	Seq       uint64
	Tenants   map[string]Counters
}

// Totals are a tenant's counts over all nodes.
type Totals struct {
	Counters Counters
	// Since is when counting began; zero if nothing has been counted.
	Since time.Time
	// Seq is this node's last batch for the tenant's partition that they include.
	Seq uint64
}

// Add adds each batch once, however often it is repeated, and returns an error
// or nil for each.
func (c *Client) Add(ctx context.Context, batches []Tally) []error {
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
				trip := indexes[:min(len(indexes), talliesPerTrip)]
				indexes = indexes[len(trip):]
				calls := make([]call, len(trip))
				for j, i := range trip {
					calls[j] = c.tallyCall(batches[i])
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

func (c *Client) tallyCall(b Tally) call {
	keys := []string{c.key(b.Partition, "tally-receipt", c.id), c.key(b.Partition, "tenants", "seen")}
	args := []any{b.Seq, tallyTTL.Milliseconds()}
	for tenant, counters := range b.Tenants {
		keys = append(keys, c.key(b.Partition, "tally", tenant))
		args = append(args, tenant, len(counters))
		for name, n := range counters {
			args = append(args, name, n)
		}
	}
	return call{script: tallyScript, keys: keys, args: args}
}

// Totals reads a tenant's totals.
func (c *Client) Totals(ctx context.Context, tenant string) (Totals, error) {
	p := PartitionOf(tenant)
	return guarded(ctx, c, p, func(ctx context.Context) (Totals, error) {
		tx := c.rdb.TxPipeline()
		fields := tx.HGetAll(ctx, c.key(p, "tally", tenant))
		receipt := tx.Get(ctx, c.key(p, "tally-receipt", c.id))
		if _, err := tx.Exec(ctx); err != nil && !errors.Is(err, goredis.Nil) {
			return Totals{}, err
		}
		totals := Totals{Counters: Counters{}}
		totals.Seq, _ = receipt.Uint64() // no receipt, no batch
		for name, text := range fields.Val() {
			n, _ := strconv.ParseInt(text, 10, 64) // only the script writes here
			if name == "since" {
				totals.Since = time.Unix(n, 0)
			} else {
				totals.Counters[name] = n
			}
		}
		return totals, nil
	})
}
