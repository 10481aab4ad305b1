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
	// fleetLimit is each tenant's rate a second, and fleetBurst the default for it.
	fleetLimit, fleetBurst = 100, 1000
	// A modest tenant asks each node for one unit a second. A saturated one asks
	// each node heavyCalls times for heavyCost: about five times its limit.
	heavyCalls, heavyCost = 4, 31
	// fleetSlices spreads each round of calls over time.
	fleetSlices = 25
	// fleetLead is long enough for a saturated tenant to spend its burst, and for
	// a modest one to settle on its longest lease.
	fleetLead = 10 * time.Second
	// fleetSpan is a multiple of that lease. Keys that start together sync
	// together, so any other span would see too many syncs or too few.
	fleetSpan = 16 * time.Second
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
	// SinceStart is what they got over their burst and their rate for the whole run.
	ModestAdmitted, SaturatedAdmitted, SinceStart float64
	// SyncMean is the time from when a lease was due to its renewal.
	SyncMean time.Duration
	Degraded bool
}

// Fleets measures with none, 1% and all of the tenants saturated, and then with
// more tenants.
func Fleets(server *rig.Redis, o Options) (fleets []Fleet, errs error) {
	n := o.Tenants
	for _, f := range []Fleet{{Tenants: n}, {Tenants: n, Saturated: n / 100}, {Tenants: n, Saturated: n}, {Tenants: 3 * n}, {Tenants: 10 * n}} {
		log.Printf("redis: %d of %d tenants saturated", f.Saturated, f.Tenants)
		// Cases that may overload Redis have that as their result.
		if err := f.measure(server, f.Saturated == n || f.Tenants > n); err != nil {
			errs = errors.Join(errs, fmt.Errorf("%d of %d saturated: %w", f.Saturated, f.Tenants, err))
		}
		fleets = append(fleets, f)
	}
	return fleets, errs
}

func (f *Fleet) measure(server *rig.Redis, mayDegrade bool) error {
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
	start := time.Now()
	rig.Pace(tick, fleetLead, load)
	leadUnits := heavyUnits
	ticks, modestCalls, modestPassed, heavyUnits = 0, 0, 0, 0
	cpu := rig.ProcessCPU()
	did, err := server.During(func() { rig.Pace(tick, fleetSpan, load) })
	if err != nil {
		return err
	}
	f.ProcessCores = (rig.ProcessCPU() - cpu).Seconds() / did.Wall.Seconds()
	f.RedisCores, f.ScriptsPerSecond = did.Cores(), did.ScriptsPerSecond()
	f.Offered = ticks / float64(fleetSpan/tick)
	f.ModestAdmitted = modestPassed / max(modestCalls, 1)
	f.SaturatedAdmitted = heavyUnits / max(float64(f.Saturated)*fleetLimit*fleetSpan.Seconds(), 1)
	f.SinceStart = (leadUnits + heavyUnits) / max(float64(f.Saturated)*(fleetBurst+fleetLimit*time.Since(start).Seconds()), 1)
	mean, meanErr := gates[0].Metric("fairlease_sync_duration_seconds")
	f.SyncMean = time.Duration(mean * float64(time.Second))
	full, err := server.Stats()
	err = errors.Join(err, meanErr)
	f.RedisBytes, f.RedisKeys = full.Bytes-empty.Bytes, full.Keys

	unhealthy := gates.Healthy()
	f.Degraded = unhealthy != nil
	if mayDegrade {
		return err
	}
	return errors.Join(err, unhealthy)
}
