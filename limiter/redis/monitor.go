package redis

import (
	"context"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

const (
	// heartbeatEvery is all that an idle node costs Redis. It is also how long
	// an idle node may take to notice an outage.
	heartbeatEvery = 2 * time.Second

	// probeEvery is the pause between probes of a shard that is down: short,
	// because limits are loose until one gets through.
	probeEvery = 250 * time.Millisecond
)

// monitor keeps the node count, the topology and the breakers current.
func (c *client) monitor(ctx context.Context) {
	defer close(c.stopped)
	var nextBeat time.Time
	for {
		c.refreshTopology(ctx)
		c.probe(ctx)
		if now := time.Now(); !now.Before(nextBeat) && c.heartbeat(ctx) {
			nextBeat = now.Add(heartbeatEvery)
		}

		pause := time.Until(nextBeat)
		if pause <= 0 || c.Degraded() {
			pause = probeEvery
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		case <-c.tripped:
		}
	}
}

// probe closes the breaker of each shard that works again. It runs the real
// lease script, since a replica or a full server answers PING too.
func (c *client) probe(ctx context.Context) {
	t := c.topology.Load()
	var probes sync.WaitGroup
	for i, s := range t.shards {
		if !s.down() {
			continue
		}
		report := wire.Report{Seq: c.NextSeq(), Limit: local.Limit{Rate: 1, Burst: 1}, View: 1}
		empty := c.leaseCall(c.key(t.partitionOn(i), "probe", c.id), report)
		probes.Go(func() {
			_, err := bounded(ctx, c.opts.Timeout, func(ctx context.Context) ([]*goredis.Cmd, error) {
				return c.pipeline(ctx, []call{empty})
			})
			if err == nil {
				c.recovered(s)
			} else if ctx.Err() == nil {
				c.errors.Add(1)
			}
		})
	}
	probes.Wait()
}
