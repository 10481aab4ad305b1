package scale

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

// Sizing holds the unit costs from which a deployment can be sized. Counts of
// scripts include those that gates call in the background.
type Sizing struct {
	Permits    []Permits
	Budgets    []Budget
	Footprints []Footprint
}

// Budget is four nodes spending one tenant's budget in turn, a unit at a time.
type Budget struct {
	Limit, Calls, Admitted int
	Scripts                int64
	RedisCPU               time.Duration
}

// Footprint is what Redis holds for a tenant that is active on four nodes.
type Footprint struct {
	Uses        string
	Bytes, Keys float64
	// Fill is how long the calls took. If it is over half a second, the first
	// tenants' leases may have expired before they were weighed.
	Fill time.Duration
}

// permitTenants share the permits, so that no one of them is busy.
const permitTenants = 1000

var (
	capped = capOf(roomyCap)
	roomy  = policy.Capacity{MaxInFlight: 100_000}
)

func budgeted(limit int) policy.Policy {
	return policy.Policy{Budgets: map[string]policy.Budget{rig.Meter: {Limit: policy.Amount(limit), Period: policy.Month}}}
}

// Size measures permits, budgets and the bytes that a tenant takes in Redis.
func Size(server *rig.Redis, o Options) (s Sizing, errs error) {
	on := func(what string, n int, defaults policy.Policy, f func(rig.Gates) error) {
		log.Printf("sizing: %s", what)
		flushErr := server.Flush()
		gates, err := rig.NewGates(n, server.Endpoint, fairlease.Config{Defaults: defaults, Capacity: roomy})
		defer gates.Discard()
		if err = errors.Join(flushErr, err); err == nil {
			err = errors.Join(f(gates), gates.Healthy())
		}
		if err != nil {
			errs = errors.Join(errs, fmt.Errorf("%s: %w", what, err))
		}
	}
	for _, callers := range callerCounts {
		p := Permits{Nodes: 1, Callers: callers, Cap: roomyCap}
		on("permits", p.Nodes, capped, func(gs rig.Gates) error { return p.measure(server, gs, rig.RandomOrder(permitTenants), o.Window/2) })
		s.Permits = append(s.Permits, p)
	}
	for _, limit := range []int{1000, 100_000, 1e9} {
		on("budget", nodes, budgeted(limit), func(gs rig.Gates) error { return s.spendBudget(server, gs, limit) })
	}
	admit := func(g *rig.Gate, id string) error { return g.Admit(id, rig.Meter, 1).Err() }
	hold := func(g *rig.Gate, id string) error {
		_, err := g.Acquire(context.Background(), fairlease.Request{Tenant: id, Surface: surface})
		return err // the permit is held until the gate is discarded
	}
	for _, use := range []struct {
		name     string
		defaults policy.Policy
		call     func(*rig.Gate, string) error
	}{
		{"one rate", rig.OneRate(policy.Rate{Limit: policy.Amount(usualLimit.Units)}), admit},
		{"one budget", budgeted(1e9), admit},
		{"a permit held on each node", capped, hold},
	} {
		on(use.name, nodes, use.defaults, func(gs rig.Gates) error { return s.weigh(server, gs, o.Tenants/5, use.name, use.call) })
	}
	return s, errs
}

func (s *Sizing) spendBudget(server *rig.Redis, gates rig.Gates, limit int) error {
	b := Budget{Limit: limit, Calls: 200_000}
	did, err := server.During(func() {
		for i := range b.Calls {
			if gates[i%len(gates)].Admit("acme", rig.Meter, 1).Allowed {
				b.Admitted++
			}
		}
	})
	b.Scripts, b.RedisCPU = did.Scripts, did.CPU
	s.Budgets = append(s.Budgets, b)
	if b.Admitted > limit {
		err = errors.Join(err, fmt.Errorf("a budget of %d admitted %d", limit, b.Admitted))
	}
	return err
}

func (s *Sizing) weigh(server *rig.Redis, gates rig.Gates, tenants int, uses string, call func(*rig.Gate, string) error) error {
	start := time.Now()
	callErr := rig.Each(tenants, func(i int) (err error) {
		for _, g := range gates {
			err = errors.Join(err, call(g, rig.Tenant(i)))
		}
		return err
	})
	fill := time.Since(start)
	// Idle leases last for two seconds.
	time.Sleep(1500 * time.Millisecond)
	bytes, bytesErr := server.DataBytes()
	stats, err := server.Stats()
	s.Footprints = append(s.Footprints, Footprint{uses, float64(bytes) / float64(tenants), float64(stats.Keys) / float64(tenants), fill})
	return errors.Join(callErr, bytesErr, err)
}
