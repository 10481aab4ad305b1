package scale

import (
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

const (
	// fleetLimit is each tenant's rate a second, and fleetBurst the default for it.
	fleetLimit, fleetBurst = 100, 1000
	// A modest tenant asks each node for one unit a second, on average. A saturated
	// one asks each node heavyCalls times for heavyCost: about five times its limit.
	heavyCalls, heavyCost = 4, 31
	// fleetLead is long enough for a saturated tenant to spend its burst, and for
	// a modest one to settle on its longest lease.
	fleetLead = 10 * time.Second
	// fleetSpan is a multiple of that lease, so that keys which started together
	// are seen to sync neither too often nor too seldom.
	fleetSpan = 16 * time.Second
)

// Fleet is what active tenants on four nodes need of Redis.
type Fleet struct {
	Tenants, Saturated                         int
	RedisCores, ScriptsPerSecond, ProcessCores float64
	RedisBytes, RedisKeys                      int64
	// Offered is the part of the planned calls that were made in time, and
	// CallsPerSecond the rate that they reached.
	Offered, CallsPerSecond float64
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

	ids := rig.Tenants(f.Tenants)
	saturated, modest := ids[:f.Saturated], ids[f.Saturated:]
	var light, heavy fleetLoad
	offer := func(span time.Duration) {
		var wg sync.WaitGroup
		wg.Go(func() { light = offerToFleet(gates, modest, 1, 1, span) })
		heavy = offerToFleet(gates, saturated, heavyCalls, heavyCost, span)
		wg.Wait()
	}
	start := time.Now()
	offer(fleetLead)
	leadUnits := heavy.admittedUnits
	cpu := rig.ProcessCPU()
	did, err := server.During(func() { offer(fleetSpan) })
	if err != nil {
		return err
	}
	f.ProcessCores = (rig.ProcessCPU() - cpu).Seconds() / did.Wall.Seconds()
	f.RedisCores, f.ScriptsPerSecond = did.Cores(), did.ScriptsPerSecond()
	calls := light.Add(heavy.Offer)
	f.Offered, f.CallsPerSecond = calls.Delivered(), float64(calls.Made)/did.Wall.Seconds()
	f.ModestAdmitted = light.admittedUnits / max(float64(light.Made), 1)
	f.SaturatedAdmitted = heavy.admittedUnits / max(float64(f.Saturated)*fleetLimit*fleetSpan.Seconds(), 1)
	f.SinceStart = (leadUnits + heavy.admittedUnits) / max(float64(f.Saturated)*(fleetBurst+fleetLimit*time.Since(start).Seconds()), 1)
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

// fleetLoad is what some tenants offered and were granted.
type fleetLoad struct {
	rig.Offer
	admittedUnits float64
}

// offerToFleet gives each tenant Poisson arrivals at each node, at a mean of perSecond calls.
func offerToFleet(gates rig.Gates, tenants []string, perSecond float64, cost int64, span time.Duration) fleetLoad {
	var admitted atomic.Int64
	offer := rig.Poisson(perSecond*float64(len(tenants)*len(gates)), span, func() {
		if gates[rand.IntN(len(gates))].Admit(tenants[rand.IntN(len(tenants))], rig.Meter, cost).Allowed {
			admitted.Add(cost)
		}
	})
	return fleetLoad{offer, float64(admitted.Load())}
}
