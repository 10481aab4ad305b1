// Package redis holds all of fairlease that talks to Redis: the script calls,
// exact mode on redis_rate, and the deadline and breakers around them.
//
// It is a building block of fairlease.Gate, which most programs use instead.
package redis

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	goredis "github.com/redis/go-redis/v9"
)

// ErrUnavailable is the error of a call that was not tried, because the
// breaker of its shard is open.
var ErrUnavailable = errors.New("redis is unavailable")

// Options configures a [Client]. Every field is required.
type Options struct {
	// Prefix starts every key. It must not contain braces.
	Prefix string
	// Timeout bounds each call, whatever the go-redis client's own settings.
	Timeout time.Duration
	// Logger hears of each outage and each recovery, once.
	Logger *slog.Logger
	// StoreID returns the identity of this node's database, if it has one, for
	// other nodes to compare with theirs.
	StoreID func() string
}

// Client is one node's connection to the shared state. No call takes longer
// than the timeout, and each Redis shard has a breaker: after one failure,
// calls to that shard fail at once until a background probe gets through.
//
// A Client is safe for concurrent use.
type Client struct {
	rdb     goredis.UniversalClient
	opts    Options
	id      string // this incarnation of the node; never reused
	started time.Time

	topology   atomic.Pointer[topology]
	nodes      atomic.Int64
	seq        atomic.Uint64
	errors     atomic.Uint64
	lastMisfit atomic.Int64 // when a key of the wrong type was last logged, in Unix seconds

	tripped chan struct{}
	stop    context.CancelFunc
	stopped chan struct{}
}

// New returns a client and starts its heartbeat. It does not wait for Redis.
func New(rdb goredis.UniversalClient, opts Options) *Client {
	ctx, stop := context.WithCancel(context.Background())
	c := &Client{
		rdb:     rdb,
		opts:    opts,
		id:      rand.Text()[:16],
		started: time.Now(),
		tripped: make(chan struct{}, 1),
		stop:    stop,
		stopped: make(chan struct{}),
	}
	c.nodes.Store(1)
	c.topology.Store(&topology{shards: []*shard{{}}})
	go c.monitor(ctx)
	return c
}

// Close stops the heartbeat and takes this node off the count. It leaves the
// go-redis client open.
func (c *Client) Close() {
	c.stop()
	<-c.stopped
	c.beat(context.Background(), "", false)
}

// Nodes returns the last known number of live nodes, at least 1.
func (c *Client) Nodes() int { return int(c.nodes.Load()) }

// Errors returns how many calls have failed, probes included.
func (c *Client) Errors() uint64 { return c.errors.Load() }

// NextSeq returns a number greater than any that it has returned before.
func (c *Client) NextSeq() uint64 { return c.seq.Add(1) }

// guarded runs work against the shard of p, behind its breaker and within the
// timeout. A caller that gives up early is no sign of an outage.
func guarded[T any](ctx context.Context, c *Client, p Partition, work func(context.Context) (T, error)) (T, error) {
	s := c.topology.Load().shardOf(p)
	state := s.state.Load()
	if isOpen(state) {
		var none T
		return none, ErrUnavailable
	}
	result, err := bounded(ctx, c.opts.Timeout, work)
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
