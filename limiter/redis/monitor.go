package redis

import (
	"context"
	"sync"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/limiter/local"
	"github.com/fairlease/fairlease/scripts/lua"
)

const (
	// heartbeatEvery is all that an idle node costs Redis. It is also how long
	// an idle node may take to notice an outage.
	heartbeatEvery = 2 * time.Second

	// heartbeatTTL lets a node miss two beats and still count as live.
	heartbeatTTL = 7 * time.Second

	// probeEvery is the pause between probes of a shard that is down: short,
	// because limits are loose until one gets through.
	probeEvery = 250 * time.Millisecond
)

var heartbeatScript = goredis.NewScript(lua.Heartbeat)

// monitor keeps the node count, the topology and the breakers current.
func (c *Client) monitor(ctx context.Context) {
	defer close(c.stopped)
	var nextBeat time.Time
	for {
		c.refreshTopology(ctx)
		c.probe(ctx)
		if now := time.Now(); !now.Before(nextBeat) && c.heartbeat(ctx, heartbeatTTL) {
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

// heartbeat marks this node as live for ttl, and reports whether it could.
func (c *Client) heartbeat(ctx context.Context, ttl time.Duration) bool {
	nodes, err := c.run(ctx, clusterWide, call{
		script: heartbeatScript,
		keys:   []string{c.key(clusterWide, "nodes", "live")},
		args:   []any{c.id, ttl.Milliseconds()},
	}).Int64()
	if err != nil {
		return false
	}
	c.nodes.Store(max(nodes, 1))
	return true
}

// probe closes the breaker of each shard that works again. It runs the real
// lease script, since a replica or a full server answers PING too.
func (c *Client) probe(ctx context.Context) {
	t := c.topology.Load()
	var probes sync.WaitGroup
	for i, s := range t.shards {
		if !s.down() {
			continue
		}
		report := Report{Seq: c.NextSeq(), Limit: local.Limit{Rate: 1, Burst: 1}, View: 1}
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
