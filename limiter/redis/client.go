// Package redis holds all of fairlease that talks to Redis: the script calls,
// exact mode on redis_rate, and the deadline and breakers around them.
//
// It serves fairlease.Gate, and has nothing for other modules to call.
package redis

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
)

// overslept is how late a timeout must fire to show that the process stood still.
const overslept = 100 * time.Millisecond

// client is a [wire.Store], which documents its exported methods.
type client struct {
	rdb     goredis.UniversalClient
	opts    wire.Options
	id      string // this incarnation of the node; never reused
	started time.Time

	topology   atomic.Pointer[topology]
	nodes      atomic.Int64
	upgraded   atomic.Bool
	patience   atomic.Int64 // a time.Duration
	seq        atomic.Uint64
	errors     atomic.Uint64
	lastMisfit atomic.Int64 // when a key of the wrong type was last logged, in Unix seconds

	seedChecks [wire.Partitions]atomic.Int64 // answered so far, by each shard's first partition

	tripped chan struct{}
	stop    context.CancelFunc
	stopped chan struct{}
}

// New returns a node's store and starts its heartbeat. It does not wait for Redis.
func New(rdb goredis.UniversalClient, opts wire.Options) wire.Store {
	ctx, stop := context.WithCancel(context.Background())
	c := &client{
		rdb:     rdb,
		opts:    opts,
		id:      rand.Text()[:16],
		started: time.Now(),
		tripped: make(chan struct{}, 1),
		stop:    stop,
		stopped: make(chan struct{}),
	}
	c.nodes.Store(1)
	c.SetPatience(wire.Patience)
	c.topology.Store(&topology{shards: []*shard{{}}})
	go c.monitor(ctx)
	return c
}

// Close leaves the go-redis client open.
func (c *client) Close() {
	c.stop()
	<-c.stopped
	c.beat(context.Background(), "", false)
}

func (c *client) Nodes() int { return int(c.nodes.Load()) }

func (c *client) Upgraded() bool { return c.upgraded.Load() }

func (c *client) Patience() time.Duration { return time.Duration(c.patience.Load()) }

func (c *client) SetPatience(d time.Duration) { c.patience.Store(int64(d)) }

func (c *client) Errors() uint64 { return c.errors.Load() }

func (c *client) NextSeq() uint64 { return c.seq.Add(1) }

// guarded runs work against the shard of p, behind its breaker and within the
// timeout. A caller that gives up early is no sign of an outage.
func guarded[T any](ctx context.Context, c *client, p wire.Partition, work func(context.Context) (T, error)) (T, error) {
	s := c.topology.Load().shardOf(p)
	state := s.state.Load()
	if isOpen(state) {
		var none T
		return none, wire.ErrUnavailable
	}
	start := time.Now()
	result, err := bounded(ctx, c.opts.Timeout, work)
	if err != nil && ctx.Err() == nil && time.Since(start) > c.opts.Timeout+overslept {
		// This process was frozen, and Redis may be well. All calls are idempotent.
		result, err = bounded(ctx, c.opts.Timeout, work)
	}
	if err != nil && ctx.Err() == nil {
		c.failed(s, state, err)
	}
	return result, err
}

// bounded returns work's result, or an error once the timeout has passed.
// go-redis ignores a context while it reads a socket unless its owner has set
// ContextTimeoutEnabled, so work runs on a goroutine that can be left behind.
// The size of the connection pool limits how many are.
func bounded[T any](ctx context.Context, timeout time.Duration, work func(context.Context) (T, error)) (T, error) {
	type outcome struct {
		result T
		err    error
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	done := make(chan outcome, 1)
	go func() {
		result, err := work(ctx)
		done <- outcome{result, err}
	}()
	select {
	case o := <-done:
		return o.result, o.err
	case <-ctx.Done():
		var none T
		return none, fmt.Errorf("waiting up to %v for redis: %w", timeout, ctx.Err())
	}
}
