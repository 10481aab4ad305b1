package scale

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/bench/internal/judge"
	"github.com/fairlease/fairlease/bench/internal/rig"
	"github.com/fairlease/fairlease/policy"
)

const (
	surface = "ingest"
	// roomyCap is more than all callers can hold, so it never refuses.
	roomyCap = 1000
	// tightCap is small enough for the callers to fill.
	tightCap = 16
	// tightHold outlasts a round trip, so that holders overlap under a tight cap.
	tightHold = 2 * time.Millisecond
)

var callerCounts = []int{1, 16, rig.MaxCallers}

func capOf(requests int) policy.Policy {
	return policy.Policy{Concurrency: map[string]policy.Concurrency{surface: {Requests: policy.Amount(requests)}}}
}

// Permits is callers that take and release permits as fast as they can, each time
// on a random node.
type Permits struct {
	Nodes, Callers, Cap int
	// Hold is how long a caller keeps a permit, or pauses after a refusal.
	Hold time.Duration

	PerSecond, RedisCores float64
	// RedisNanos and Scripts are for each permit that was granted.
	RedisNanos, Scripts float64
	// Local is the part of the permits for which Acquire and Release each took less
	// than the fastest round trip to Redis. At least these did not wait for it.
	Local   float64
	Refused int64
	// Peak is the most permits that callers held at once.
	Peak int
}

// BusyPermits measures one tenant whose only bound is its cap, on one node and on four.
func BusyPermits(server *rig.Redis, o Options) (all []Permits, errs error) {
	for _, n := range []int{1, nodes} {
		var runs []Permits
		for _, callers := range callerCounts {
			runs = append(runs, Permits{Nodes: n, Callers: callers, Cap: roomyCap})
		}
		// The first of these fits exactly, so a slot that idles on another node would
		// show as a refusal. The second presses against the cap.
		runs = append(runs,
			Permits{Nodes: n, Callers: tightCap, Cap: tightCap, Hold: tightHold},
			Permits{Nodes: n, Callers: rig.MaxCallers, Cap: tightCap, Hold: tightHold})
		errs = errors.Join(errs, measureBusy(server, n, runs, o.Window/2))
		all = append(all, runs...)
	}
	return all, errs
}

// measureBusy fills in the runs. They share their gates, and each has its own tenant.
func measureBusy(server *rig.Redis, n int, runs []Permits, span time.Duration) (errs error) {
	caps := map[string]policy.Policy{}
	for i, p := range runs {
		caps[rig.Tenant(i)] = capOf(p.Cap)
	}
	flushErr := server.Flush()
	gates, err := rig.NewGates(n, server.Endpoint, fairlease.Config{Tenants: caps})
	defer gates.Discard()
	if err := errors.Join(flushErr, err); err != nil {
		return err
	}
	time.Sleep(rig.GateWarmUp)
	for i := range runs {
		p := &runs[i]
		name := fmt.Sprintf("%d callers on %d nodes, a cap of %d", p.Callers, n, p.Cap)
		log.Printf("permits: %s", name)
		if err := p.measure(server, gates, []string{rig.Tenant(i)}, span); err != nil {
			errs = errors.Join(errs, fmt.Errorf("%s: %w", name, err))
		}
	}
	return errors.Join(errs, gates.Healthy())
}

func (p *Permits) measure(server *rig.Redis, gates rig.Gates, tenants []string, span time.Duration) error {
	roundTrip, err := server.FastestRoundTrip()
	if err != nil {
		return err
	}
	var (
		failure rig.FirstError
		holders judge.Holders
		local   atomic.Int64
		tally   rig.Tally
	)
	take := func(tenant string) bool {
		gate, start := gates[rand.IntN(len(gates))], time.Now()
		permit, err := gate.Acquire(context.Background(), fairlease.Request{Tenant: tenant, Surface: surface})
		acquiring := time.Since(start)
		if err != nil {
			failure.Note(unlessFull(err))
			time.Sleep(p.Hold)
			return false
		}
		holders.Enter()
		time.Sleep(p.Hold)
		holders.Leave()
		held := time.Since(start)
		failure.Note(permit.Release())
		if max(acquiring, time.Since(start)-held) < roundTrip {
			local.Add(1)
		}
		return true
	}
	did, err := server.During(func() { tally = rig.Hammer(p.Callers, span, tenants, take) })
	if tally.Passed == 0 {
		return errors.Join(err, failure.Err(), errors.New("no permit was granted"))
	}
	granted := float64(tally.Passed)
	p.PerSecond, p.RedisCores = granted/tally.Took.Seconds(), did.Cores()
	p.RedisNanos, p.Scripts, p.Local = float64(did.CPU)/granted, float64(did.Scripts)/granted, float64(local.Load())/granted
	p.Refused, p.Peak = tally.Calls-tally.Passed, holders.Peak()
	return errors.Join(err, failure.Err(), judge.Cap(p.Cap, p.Callers, p.Peak, p.Refused))
}

// unlessFull returns err, or nil if it says that no slot was free.
func unlessFull(err error) error {
	if refusal, ok := errors.AsType[*fairlease.Refusal](err); ok && refusal.Reason == fairlease.CapacityExceeded {
		return nil
	}
	return err
}
