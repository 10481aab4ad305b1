package scale

import (
	"context"
	"errors"
	"fmt"
	"log"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

const (
	// crowdLimit is the rate of the one tenant that all nodes see, and its burst.
	crowdLimit = 20_000
	// crowdSlices spreads a round over all nodes across a second.
	crowdSlices = 100
	// crowdLead lets the nodes count each other, and spends the burst.
	crowdLead = 4 * time.Second
)

// Crowd is what many nodes need of one Redis under one kind of load.
type Crowd struct {
	Nodes int
	Load  string
	// PerSecond is the units or permits admitted, and Want what a limit allows, if
	// one binds.
	PerSecond, Want              float64
	RedisCores, ScriptsPerSecond float64
	// CallsPerSecond is the rate of calls that was reached, and PlannedPerSecond the aim.
	CallsPerSecond, PlannedPerSecond float64
}

// Crowds runs all the gates in this process, each with connections of its own.
func Crowds(server *rig.Redis, o Options) (all []Crowd, err error) {
	defaults := rig.OneRate(policy.Rate{Limit: crowdLimit, Burst: crowdLimit})
	defaults.Concurrency = capped.Concurrency
	// One process stalls while so many gates open their connections at once, which
	// says nothing of Redis.
	at := server.Endpoint
	at.Timeout *= 10
	gates, err := rig.NewGates(o.Nodes, at, fairlease.Config{Defaults: defaults, Capacity: roomy})
	if err != nil {
		return nil, err
	}
	defer gates.Discard()

	var failure rig.FirstError
	var passed, visitors atomic.Int64
	admit := func(g *rig.Gate, tenant string, units int64) {
		if g.Admit(tenant, rig.Meter, units).Allowed {
			passed.Add(units)
		}
	}
	for _, load := range []struct {
		name   string
		want   float64
		rounds int // over all nodes, each second
		call   func(node int)
	}{
		{"idle", 0, 0, nil},
		{"one tenant, at twice its limit", crowdLimit, 10, func(node int) {
			admit(gates[node], "acme", max(1, 2*crowdLimit/10/int64(len(gates))))
		}},
		{"tenants that come once", 0, 2, func(node int) {
			admit(gates[node], rig.Tenant(int(visitors.Add(1))), 1)
		}},
		{"capped permits", 0, 1, func(node int) {
			permit, err := gates[node].Acquire(context.Background(), fairlease.Request{Tenant: rig.Tenant(node), Surface: surface})
			failure.Note(errors.Join(err, permit.Release()))
			passed.Add(1)
		}},
	} {
		log.Printf("crowd: %d nodes, %s", len(gates), load.name)
		offerToCrowd(len(gates), load.rounds, crowdLead, load.call)
		passed.Store(0)
		var calls int
		did, err := server.During(func() { calls = offerToCrowd(len(gates), load.rounds, 2*o.Window, load.call) })
		all = append(all, Crowd{
			Nodes: len(gates), Load: load.name, PerSecond: float64(passed.Load()) / did.Wall.Seconds(), Want: load.want,
			RedisCores: did.Cores(), ScriptsPerSecond: did.ScriptsPerSecond(),
			CallsPerSecond: float64(calls) / did.Wall.Seconds(), PlannedPerSecond: float64(load.rounds * len(gates)),
		})
		if err = errors.Join(err, failure.Err(), gates.Healthy()); err != nil {
			return all, fmt.Errorf("%s: %w", load.name, err)
		}
	}
	return all, nil
}

// offerToCrowd calls each node so many times a second, and returns the number of
// calls. Each has its own goroutine, since any may wait for Redis.
func offerToCrowd(nodes, perSecond int, span time.Duration, call func(node int)) (calls int) {
	if perSecond == 0 {
		time.Sleep(span)
		return 0
	}
	var wg sync.WaitGroup
	rig.Pace(time.Second/crowdSlices/time.Duration(perSecond), span, func(i int, _ time.Time) {
		for node := i % crowdSlices; node < nodes; node += crowdSlices {
			calls++
			wg.Go(func() { call(node) })
		}
	})
	wg.Wait()
	return calls
}
