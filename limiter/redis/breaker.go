package redis

import (
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

// shard is one Redis master and its breaker.
type shard struct {
	addr string // empty unless the client spreads keys over several masters

	// state counts the breaker's changes, so it is odd while the breaker is
	// open. A call remembers the state in which it began, and so a straggler
	// from the last outage cannot open the breaker again.
	state atomic.Uint64
}

func isOpen(state uint64) bool { return state%2 == 1 }

func (s *shard) down() bool { return isOpen(s.state.Load()) }

func (c *client) Down(p wire.Partition) bool { return c.topology.Load().shardOf(p).down() }

func (c *client) Degraded() bool {
	return slices.ContainsFunc(c.topology.Load().shards, (*shard).down)
}

// failed opens the breaker, if it is still in the state that the call saw.
func (c *client) failed(s *shard, state uint64, err error) {
	if c.misfit(err) {
		return
	}
	c.errors.Add(1)
	if !s.state.CompareAndSwap(state, state+1) {
		return
	}
	c.logger(s).Warn("redis is unreachable; this node is degraded", "error", err)
	await.Signal(c.tripped)
}

// recovered closes an open breaker. Only the monitor calls it.
func (c *client) recovered(s *shard) {
	s.state.Add(1)
	c.logger(s).Info("redis is reachable again")
}

// misfit reports whether err only says that something else has written to one
// of our keys, and if so counts it and logs it, at most once a minute. That
// key's calls fail, but its shard is healthy and other tenants go on.
func (c *client) misfit(err error) bool {
	if !strings.Contains(err.Error(), "WRONGTYPE") {
		return false
	}
	c.errors.Add(1)
	now, last := time.Now().Unix(), c.lastMisfit.Load()
	if now-last >= 60 && c.lastMisfit.CompareAndSwap(last, now) {
		c.opts.Logger.Error("a redis key holds foreign data; its limit is enforced as in an outage",
			"prefix", c.opts.Prefix, "error", err)
	}
	return true
}

func (c *client) logger(s *shard) *slog.Logger {
	if s.addr == "" {
		return c.opts.Logger
	}
	return c.opts.Logger.With("shard", s.addr)
}
