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
	var passed atomic.Int64
	var visitors int
	admit := func(g *rig.Gate, tenant string, units int64) {
		if g.Admit(tenant, rig.Meter, units).Allowed {
			passed.Add(units)
		}
	}
	var permits sync.WaitGroup
	for _, load := range []struct {
		name   string
		want   float64
		rounds int // over all nodes, each second
		call   func(node int)
	}{
		{"idle", 0, 1, func(int) {}},
		{"one tenant, at twice its limit", crowdLimit, 10, func(node int) {
			admit(gates[node], "acme", max(1, 2*crowdLimit/10/int64(len(gates))))
		}},
		{"tenants that come once", 0, 2, func(node int) {
			visitors++
			admit(gates[node], rig.Tenant(visitors), 1)
		}},
		{"capped permits", 0, 1, func(node int) {
			permits.Go(func() {
				permit, err := gates[node].Acquire(context.Background(), fairlease.Request{Tenant: rig.Tenant(node), Surface: "ingest"})
				failure.Note(errors.Join(err, permit.Release()))
				passed.Add(1)
			})
		}},
	} {
		log.Printf("crowd: %d nodes, %s", len(gates), load.name)
		offer := func(span time.Duration) {
			rig.Pace(time.Second/crowdSlices/time.Duration(load.rounds), span, func(i int, _ time.Time) {
				for node := i % crowdSlices; node < len(gates); node += crowdSlices {
					load.call(node)
				}
			})
			permits.Wait()
		}
		offer(crowdLead)
		passed.Store(0)
		did, err := server.During(func() { offer(2 * o.Window) })
		all = append(all, Crowd{len(gates), load.name, float64(passed.Load()) / did.Wall.Seconds(), load.want, did.Cores(), did.ScriptsPerSecond()})
		if err = errors.Join(err, failure.Err(), gates.Healthy()); err != nil {
			return all, fmt.Errorf("%s: %w", load.name, err)
		}
	}
	return all, nil
}
