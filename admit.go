package fairlease

import (
	"context"

	"github.com/fairlease/fairlease/hybrid"
)

// Admit decides whether a tenant may spend so many units of a meter, and if so
// charges them.
//
// A bucket that holds one unit admits a request of any size, and goes into
// debt for the rest. On a leased rate Admit does no I/O, never waits, and
// allocates only for a key that is new or has been idle. It makes a trip to
// Redis, of at most [Config.RedisTimeout], for a rate in exact mode, and for a
// budget of which this node has too little in hand. [Gate.AdmitContext] takes a
// context for that.
func (g *Gate) Admit(tenant, meter string, units int64) Decision {
	t := g.table.lock(tenant)
	if t == nil {
		return g.AdmitAll(tenant, Cost{meter, units})
	}
	if m := t.meter(meter); m != nil && uint64(units) < m.plainBelow && !g.closed.Load() {
		// Nothing but one local rate applies, and perhaps an access window. The key
		// spends without a clock only for a moment after a full check.
		var v hybrid.Verdict
		if !m.key.Spend(units) {
			if !t.plan.Load().admits() {
				t.Unlock()
				return g.AdmitAll(tenant, Cost{meter, units})
			}
			now := g.node.Now()
			if v = m.key.Check(now, units); v.Outcome == hybrid.Allowed {
				m.key.Charge(now, units)
			}
		}
		g.markChangedLocked(t)
		if v.Outcome != hybrid.Allowed {
			m.countShed(units)
			t.Unlock()
			return Decision{Reason: rateReasons[v.Outcome], Dimension: meter, RetryAfter: v.RetryAfter}
		}
		m.countAdmitted(units)
		t.Unlock()
		return Decision{Allowed: true}
	}
	t.Unlock()
	return g.AdmitAll(tenant, Cost{meter, units})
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
	return r.finish(r.decidePatiently(ctx, charges), charges)
}
