// Package gatetest runs several gates that share limits, for tests of code that
// uses fairlease. Its Redis is miniredis, in the test's own process.
package gatetest

import (
	"log/slog"
	"testing"
	"time"

	"github.com/alicebob/miniredis/v2"
	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/gate/control"
)

// patientTimeout keeps a stalled CI machine from looking like an outage.
const patientTimeout = 5 * time.Second

// Cluster is the nodes of one deployment.
type Cluster struct {
	// Gates has a gate for each node.
	Gates []*fairlease.Gate

	redis *miniredis.Miniredis
}

// New starts so many nodes with cfg, and closes them when the test ends. It sets
// cfg.Redis. Unless cfg says otherwise, logs are dropped and RedisTimeout is 5 s.
// A request in doubt waits that long too, so that counts are the same on a slow machine.
func New(t testing.TB, nodes int, cfg fairlease.Config) *Cluster {
	t.Helper()
	if nodes < 1 || cfg.Redis != nil {
		t.Fatal("gatetest: needs at least one node, and a Config without Redis")
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	if cfg.RedisTimeout == 0 {
		cfg.RedisTimeout = patientTimeout
	}
	c := &Cluster{redis: miniredis.RunT(t)}
	for range nodes {
		client := redis.NewClient(&redis.Options{Addr: c.redis.Addr()})
		t.Cleanup(func() { _ = client.Close() })
		cfg.Redis = client
		gate, err := fairlease.New(cfg)
		if err != nil {
			t.Fatalf("gatetest: %v", err)
		}
		control.Of(gate).SetPatience(cfg.RedisTimeout)
		t.Cleanup(func() { _ = gate.Close() }) // it fails if Redis was left stopped
		c.Gates = append(c.Gates, gate)
	}
	return c
}

// StopRedis begins an outage, in which Redis answers every command with an error.
// [fairlease.Gate.Degraded] tells when a node has noticed.
func (c *Cluster) StopRedis() { c.redis.SetError("LOADING stopped by gatetest") }

// StartRedis ends the outage. Redis has kept its data.
func (c *Cluster) StartRedis() { c.redis.SetError("") }
