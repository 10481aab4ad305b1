package fairlease

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/hybrid"
)

// Admit decides whether a tenant may spend so many units of a meter, and if so
// charges them. A bucket that holds one unit admits a request of any size, and
// goes into debt for the rest.
//
// Nearly every decision on a leased rate is made from memory, and allocates
// nothing. Where this node cannot tell what the tenant has left, Admit asks Redis
// and waits for the answer, for 50 ms at most. It waits for at most
// [Config.RedisTimeout] for a rate in exact mode, and for a budget of which too
// little is prepaid to this node. [Config.NeverWait] turns all waiting off.
func (g *Gate) Admit(tenant, meter string, units int64) Decision {
	switch retryAfter, sure := g.admitPlain(tenant, meter, units); {
	case !sure:
		return g.AdmitAll(tenant, Cost{meter, units})
	case retryAfter > 0:
		return Decision{Reason: RateLimited, Dimension: meter, RetryAfter: retryAfter}
	default:
		return Decision{Allowed: true}
	}
}

// AdmitAll is [Gate.Admit] for a request with several costs: it charges all of
// them or none. Costs on the same meter add up.
func (g *Gate) AdmitAll(tenant string, costs ...Cost) Decision {
	return request{gate: g, neverWait: g.neverWait}.admit(context.Background(), tenant, costs)
}

// AdmitContext is [Gate.AdmitAll] with a context for the waits, which
// [Config.NeverWait] does not turn off. If the context ends first, a leased rate
// is decided from what this node last saw of it.
func (g *Gate) AdmitContext(ctx context.Context, tenant string, costs ...Cost) Decision {
	if len(costs) == 1 {
		if retryAfter, sure := g.admitPlain(tenant, costs[0].Meter, costs[0].Units); retryAfter > 0 {
			return Decision{Reason: RateLimited, Dimension: costs[0].Meter, RetryAfter: retryAfter}
		} else if sure {
			return Decision{Allowed: true}
		}
	}
	return request{gate: g}.admit(ctx, tenant, costs)
}

func (r request) admit(ctx context.Context, tenant string, costs []Cost) Decision {
	var room [4]charge
	r, charges, d := r.open(ctx, tenant, costs, room[:0])
	if !d.Allowed {
		return d
	}
	return r.finish(r.decide(ctx, charges), charges)
}

// admitPlain is the short way, for a request to which one rate applies and this
// node knows the answer: zero if it is admitted, and otherwise when to retry. If it
// is not sure, it has charged and counted nothing.
//
// It returns no [Decision], since one is too large to pass up without a copy.
func (g *Gate) admitPlain(tenant, meter string, units int64) (retryAfter time.Duration, sure bool) {
	t := g.table.lock(tenant)
	if t == nil {
		return 0, false
	}
	m := t.meter(meter)
	if m == nil || uint64(units) >= m.plainBelow || g.closed.Load() {
		t.Unlock()
		return 0, false
	}

	// For a moment after a full check, a busy key repeats its answer without a clock.
	sure = m.key.Spend(units)
	if !sure {
		retryAfter, sure = m.key.Refuse(units)
	}
	if !sure {
		retryAfter, sure = g.checkPlain(t, m, units)
	}
	switch {
	case !sure:
	case retryAfter > 0:
		m.pending.Shed(units)
		g.markChangedLocked(t)
	default:
		m.pending.Admit(units)
		g.markChangedLocked(t)
	}
	t.Unlock()
	return retryAfter, sure
}

func (g *Gate) checkPlain(t *tenant, m *meter, units int64) (retryAfter time.Duration, sure bool) {
	if !t.plan.Load().Admits() {
		return 0, false
	}
	now := g.node.Now()
	switch v := m.key.Check(now, units); {
	case v.Unsure || v.Degraded:
		return 0, false
	case v.Outcome == hybrid.Allowed:
		m.key.Charge(now, units)
		return 0, true
	default:
		return v.RetryAfter, v.Outcome == hybrid.Limited
	}
}
