package sim

import (
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairlease/fairlease"
)

// settleTime lets every node hear of every other: two heartbeats.
const settleTime = 2500 * time.Millisecond

// LAN is a healthy network with a round trip of a millisecond.
var LAN = Network{RTT: time.Millisecond}

// Cluster is some gates that share a Redis.
type Cluster struct {
	Redis *Redis
	Gates []*fairlease.Gate
	Links []*Link // by gate

	t       testing.TB
	config  fairlease.Config
	network Network
	seed    uint64

	mu      sync.Mutex // guards Gates, Links and what follows while a story replaces nodes
	started uint64     // nodes so far
	former  []formerNode
}

// NewCluster starts so many gates with the given config, and returns once they
// know of each other. They are closed when the test ends.
func NewCluster(t testing.TB, nodes int, config fairlease.Config, network Network, seed uint64) *Cluster {
	t.Helper()
	server, err := NewRedis()
	if err != nil {
		t.Fatal(err)
	}
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	c := &Cluster{Redis: server, t: t, config: config, network: network, seed: seed}
	t.Cleanup(c.close)
	for range nodes {
		c.Add()
	}
	time.Sleep(settleTime)
	return c
}

// Add starts one more gate.
func (c *Cluster) Add() *fairlease.Gate {
	c.t.Helper()
	gate, link := c.start()
	c.Gates, c.Links = append(c.Gates, gate), append(c.Links, link)
	return gate
}

func (c *Cluster) start() (*fairlease.Gate, *Link) {
	c.t.Helper()
	link := c.Redis.Connect(c.network, c.seed<<16+c.started)
	c.started++
	config := c.config
	config.Redis = link.Client
	gate, err := fairlease.New(config)
	if err != nil {
		c.t.Fatal(err)
	}
	return gate, link
}

func (c *Cluster) close() {
	for _, gate := range c.Gates {
		_ = gate.Close() // a test may well end in an outage
	}
	time.Sleep(time.Minute) // calls that were given up come home
	for _, link := range c.allLinks() {
		link.Close()
	}
}

// allLinks includes the links of nodes that have been replaced.
func (c *Cluster) allLinks() []*Link {
	links := slices.Clone(c.Links)
	for _, node := range c.former {
		links = append(links, node.link)
	}
	return links
}

// Set puts every link in a state.
func (c *Cluster) Set(f Fault) {
	for _, link := range c.Links {
		link.Set(f)
	}
}

// Calls sums [Link.Calls] over the nodes.
func (c *Cluster) Calls(kind string) (calls int) {
	for _, link := range c.allLinks() {
		calls += link.Calls(kind)
	}
	return calls
}

// Errors returns how many calls to Redis have failed. A node that has had none
// has never been degraded. What fails after a node is [Killed] does not count.
func (c *Cluster) Errors() (failed int) {
	for _, node := range c.former {
		failed += node.errors
	}
	for _, gate := range c.Gates {
		failed += c.errorsOf(gate)
	}
	return failed
}

func (c *Cluster) errorsOf(gate *fairlease.Gate) int {
	return int(Metric(c.t, gate, "fairlease_sync_errors_total"))
}

// RequireHealthy fails the test if any node has ever been degraded, which
// failing open would otherwise hide.
func (c *Cluster) RequireHealthy() {
	c.t.Helper()
	if failed := c.Errors(); failed > 0 {
		c.t.Errorf("%d calls to Redis failed", failed)
	}
}

// Measured is a gate of this version or of another.
type Measured interface{ Collector() prometheus.Collector }

// Metric returns the sum of a gate's counters or gauges of one name.
func Metric(t testing.TB, gate Measured, name string) (sum float64) {
	t.Helper()
	registry := prometheus.NewPedanticRegistry()
	registry.MustRegister(gate.Collector())
	families, err := registry.Gather()
	if err != nil {
		t.Fatal(err)
	}
	for _, family := range families {
		if family.GetName() == name {
			for _, m := range family.GetMetric() {
				sum += m.GetCounter().GetValue() + m.GetGauge().GetValue()
			}
			return sum
		}
	}
	t.Fatalf("no metric %s", name)
	return 0
}
