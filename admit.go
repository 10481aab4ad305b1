package fairlease

import (
	"context"
	"time"
)

// leaseWait is the longest that AdmitContext waits for tokens that the pool
// has and this node has not fetched yet. It is a round trip on a busy host.
const leaseWait = 20 * time.Millisecond

// Admit decides whether a tenant may spend so many units of a meter, and if so
// charges them.
//
// A bucket that holds one unit admits a request of any size, and goes into
// debt for the rest. On a leased rate Admit does no I/O, never waits, and
// allocates only for a key's first request. On a rate in exact mode it makes
// one trip to Redis, of at most [Config.RedisTimeout]; [Gate.AdmitContext]
// takes a context for that.
func (g *Gate) Admit(tenant, meter string, units int64) Decision {
	t := g.table.lock(tenant)
	if t == nil {
		return g.AdmitAll(tenant, Cost{meter, units})
	}
	m := t.meter(meter)
	if m == nil || m.retired || uint64(units) > uint64(m.plan.maxUnits) || g.closed.Load() {
		t.Unlock()
		return g.AdmitAll(tenant, Cost{meter, units})
	}
	if m.key.Spend(units) {
		m.countAdmitted(units)
		g.markChangedLocked(t)
		t.Unlock()
		return Decision{Allowed: true}
	}
	r, charges := request{g, t}, []charge{{meter: m, units: units}}
	return r.finish(r.decide(context.Background(), charges), charges)
}

// AdmitAll is [Gate.Admit] for a request with several costs: it charges all of
// them or none. Costs on the same meter add up.
func (g *Gate) AdmitAll(tenant string, costs ...Cost) Decision {
	var room [4]charge
	r, charges, d := g.open(tenant, costs, room[:0])
	if !d.Allowed {
		return d
	}
	return r.finish(r.decide(context.Background(), charges), charges)
}

// AdmitContext is [Gate.AdmitAll] for callers that can spare a round trip, such
// as request handlers. Where a tenant has jumped from idle to a burst faster
// than its lease could follow, it waits up to 20 ms for the lease rather than
// shed. It does not wait for a tenant over its rate, nor while Redis is down.
func (g *Gate) AdmitContext(ctx context.Context, tenant string, costs ...Cost) Decision {
	var room [4]charge
	r, charges, d := g.open(tenant, costs, room[:0])
	if !d.Allowed {
		return d
	}
	var timeout *time.Timer
	for {
		d = r.decide(ctx, charges)
		synced := r.expect(d)
		if synced == nil {
			break
		}
		if timeout == nil {
			timeout = time.NewTimer(leaseWait)
		}
		if !r.await(ctx, synced, timeout.C) {
			break
		}
	}
	if timeout != nil {
		timeout.Stop()
	}
	return r.finish(d, charges)
}
