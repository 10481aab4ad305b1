package rig

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/policy"
)

// Meter is the meter that the benchmarks spend.
const Meter = "calls"

// GateWarmUp is how long a new gate on Redis needs before it decides as it usually
// does. For its first 2 s it has no advance, so each new tenant waits for Redis.
const GateWarmUp = 2500 * time.Millisecond

// OneRate returns a policy with the given rate on [Meter].
func OneRate(rate policy.Rate) policy.Policy {
	return policy.Policy{Rates: map[string]policy.Rate{Meter: rate}}
}

// Gate is a gate with a Redis client and a metrics registry of its own.
type Gate struct {
	*fairlease.Gate
	client   *redis.Client
	registry *prometheus.Registry
}

// NewGate starts a gate. With the zero Endpoint it has no Redis.
func NewGate(at Endpoint, cfg fairlease.Config) (*Gate, error) {
	g := &Gate{registry: prometheus.NewRegistry()}
	cfg.Logger = slog.New(slog.DiscardHandler)
	if at.Addr != "" {
		g.client = at.Client()
		cfg.Redis, cfg.RedisTimeout = g.client, at.Timeout
	}
	var err error
	if g.Gate, err = fairlease.New(cfg); err != nil {
		return nil, err
	}
	return g, g.registry.Register(g.Collector())
}

// Metric scrapes the gate, and returns a counter, a gauge or the mean of a histogram
// that has no labels.
func (g *Gate) Metric(name string) (float64, error) {
	families, err := g.registry.Gather()
	if err != nil {
		return 0, err
	}
	for _, family := range families {
		if family.GetName() == name {
			m := family.GetMetric()[0]
			if h := m.GetHistogram(); h.GetSampleCount() > 0 {
				return h.GetSampleSum() / float64(h.GetSampleCount()), nil
			}
			return m.GetCounter().GetValue() + m.GetGauge().GetValue(), nil
		}
	}
	return 0, fmt.Errorf("the gate has no metric %s", name)
}

// TrackedKeys returns the size of the gate's table.
func (g *Gate) TrackedKeys() (int, error) {
	n, err := g.Metric("fairlease_tracked_keys")
	return int(n), err
}

// Healthy returns an error if any call to Redis has ever failed. A degraded
// gate decides alone, which would flatter every figure.
func (g *Gate) Healthy() error {
	failed, err := g.Metric("fairlease_sync_errors_total")
	if err == nil && (failed > 0 || g.Degraded()) {
		return fmt.Errorf("fairlease degraded: %.0f calls to Redis failed", failed)
	}
	return err
}

// Discard stops the gate without its last report, which for a large table
// takes longer than the measurement.
func (g *Gate) Discard() {
	if g.client != nil {
		g.client.Close()
	}
	_ = g.Close() // says that the report failed
}

// Gates are the nodes of one deployment.
type Gates []*Gate

// NewGates starts n gates.
func NewGates(n int, at Endpoint, cfg fairlease.Config) (Gates, error) {
	var gates Gates
	for range n {
		g, err := NewGate(at, cfg)
		if err != nil {
			gates.Discard()
			return nil, err
		}
		gates = append(gates, g)
	}
	return gates, nil
}

// Healthy returns the first error of [Gate.Healthy].
func (gs Gates) Healthy() error {
	for _, g := range gs {
		if err := g.Healthy(); err != nil {
			return err
		}
	}
	return nil
}

// Discard is [Gate.Discard] for all.
func (gs Gates) Discard() {
	for _, g := range gs {
		g.Discard()
	}
}
