package sim

import (
	"maps"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/policy"
)

const (
	// A crowd is so many keys, each used so often on every node. That is enough for
	// a node to read the board of busy pools.
	crowdKeys  = 16
	crowdEvery = 900 * time.Millisecond

	// crowdSettles is how long a node takes to do so, and matures how long it takes to
	// earn the small bucket of a slow limit.
	crowdSettles, matures = 3 * time.Second, 30 * time.Second
)

// NewCrowdedCluster is [NewCluster] with sparse traffic of another tenant on every node.
// Keys go quiet only on nodes where that pays, so alone, a test's tenant never would.
func NewCrowdedCluster(t testing.TB, nodes int, config fairlease.Config, network Network, seed uint64) *Cluster {
	t.Helper()
	config, costs := withCrowd(config)
	c := NewCluster(t, nodes, config, network, seed)
	time.Sleep(matures)
	var calls sync.WaitGroup
	t.Cleanup(calls.Wait)
	calls.Go(func() {
		await.Every(t.Context(), crowdEvery, func() {
			c.mu.Lock()
			defer c.mu.Unlock()
			for i, gate := range c.Gates {
				if fault, _ := c.Links[i].state(); fault == Healthy {
					calls.Go(func() { gate.AdmitAll("crowd", costs...) })
				}
			}
		})
	})
	time.Sleep(crowdSettles)
	return c
}

func withCrowd(config fairlease.Config) (fairlease.Config, []fairlease.Cost) {
	var costs []fairlease.Cost
	rates := map[string]policy.Rate{}
	for i := range crowdKeys {
		meter := "crowd_" + strconv.Itoa(i)
		rates[meter], costs = policy.Rate{Limit: 1e6, Per: time.Second}, append(costs, fairlease.Cost{Meter: meter, Units: 1})
	}
	maps.Copy(rates, config.Defaults.Rates)
	config.Defaults.Rates = rates
	return config, costs
}
