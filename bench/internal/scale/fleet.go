package scale

import (
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

const (
	// fleetLimit is each tenant's rate a second. Its burst is the default, 10 s.
	fleetLimit = 100
	// A modest tenant asks each node for one unit a second. A saturated one asks
	// each node heavyCalls times for heavyCost: about five times its limit.
	heavyCalls, heavyCost = 4, 31
	// fleetSlices spreads each round of calls over time.
	fleetSlices = 25
	// fleetLead is long enough for a saturated tenant to spend its burst.
	fleetLead = 4 * time.Second
)

// Fleet is what active tenants on four nodes need of Redis.
type Fleet struct {
	Tenants, Saturated                         int
	RedisCores, ScriptsPerSecond, ProcessCores float64
	RedisBytes, RedisKeys                      int64
	// Offered is the part of the planned calls that were made in time.
	Offered float64
	// ModestAdmitted is the part of modest tenants' calls that passed, and
	// SaturatedAdmitted what saturated tenants got, over their limit.
	ModestAdmitted, SaturatedAdmitted float64
	Degraded                          bool
}

// Fleets measures with none, 1% and all of the tenants saturated.
func Fleets(server *rig.Redis, o Options) (fleets []Fleet, errs error) {
	for _, saturated := range []int{0, o.Tenants / 100, o.Tenants} {
		log.Printf("redis: %d of %d tenants saturated", saturated, o.Tenants)
		f := Fleet{Tenants: o.Tenants, Saturated: saturated}
		if err := f.measure(server, o.Window); err != nil {
			errs = errors.Join(errs, fmt.Errorf("%d saturated: %w", saturated, err))
		}
		fleets = append(fleets, f)
	}
	return fleets, errs
}

func (f *Fleet) measure(server *rig.Redis, span time.Duration) error {
	flushErr := server.Flush()
	empty, statsErr := server.Stats()
	gates, err := rig.NewGates(nodes, server.Endpoint, fairlease.Config{Defaults: rig.OneRate(policy.Rate{Limit: fleetLimit})})
	defer gates.Discard()
	if err := errors.Join(flushErr, statsErr, err); err != nil {
		return err
	}

	const tick = time.Second / heavyCalls / fleetSlices
	ids := rig.Tenants(f.Tenants)
	var ticks, modestCalls, modestPassed, heavyUnits float64
	load := func(i int, _ time.Time) {
		ticks++
		for _, g := range gates {
			for t := i % fleetSlices; t < f.Saturated; t += fleetSlices {
				if g.Admit(ids[t], rig.Meter, heavyCost).Allowed {
					heavyUnits += heavyCost
				}
			}
			const stride = fleetSlices * heavyCalls
			for t := f.Saturated + i%stride; t < f.Tenants; t += stride {
				if modestCalls++; g.Admit(ids[t], rig.Meter, 1).Allowed {
					modestPassed++
				}
			}
		}
	}
	rig.Pace(tick, fleetLead, load)
	ticks, modestCalls, modestPassed, heavyUnits = 0, 0, 0, 0
	cpu := rig.ProcessCPU()
	did, err := server.During(func() { rig.Pace(tick, span, load) })
	if err != nil {
		return err
	}
	f.ProcessCores = (rig.ProcessCPU() - cpu).Seconds() / did.Wall.Seconds()
	f.RedisCores, f.ScriptsPerSecond = did.Cores(), did.ScriptsPerSecond()
	f.Offered = ticks / float64(span/tick)
	f.ModestAdmitted = modestPassed / max(modestCalls, 1)
	f.SaturatedAdmitted = heavyUnits / max(float64(f.Saturated)*fleetLimit*span.Seconds(), 1)
	full, err := server.Stats()
	f.RedisBytes, f.RedisKeys = full.Bytes-empty.Bytes, full.Keys

	unhealthy := gates.Healthy()
	f.Degraded = unhealthy != nil
	if f.Saturated == f.Tenants {
		return err // this case may overload Redis, and whether it does is its result
	}
	return errors.Join(err, unhealthy)
}
