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
func (g *Gate) Admit(tenant, meter string, units int64) (d Decision) {
	g.admitOne(&d, tenant, meter, units)
	return d
}

// AdmitAll is [Gate.Admit] for a request with several costs: it charges all of
// them or none. Costs on the same meter add up.
func (g *Gate) AdmitAll(tenant string, costs ...Cost) Decision {
	return request{gate: g, neverWait: g.neverWait}.admit(context.Background(), tenant, costs)
}

// AdmitContext is [Gate.AdmitAll] with a context for the waits, which
// [Config.NeverWait] does not turn off. If the context ends first, a leased rate
// is decided from what this node last saw of it.
func (g *Gate) AdmitContext(ctx context.Context, tenant string, costs ...Cost) (d Decision) {
	if len(costs) == 1 && g.admitPlain(&d, tenant, costs[0].Meter, costs[0].Units) {
		return d
	}
	return request{gate: g}.admit(ctx, tenant, costs)
}

// admitOne lets Admit be inlined, so that the decision is written where its caller
// reads it. Returning it would add a sixth to the cost.
func (g *Gate) admitOne(d *Decision, tenant, meter string, units int64) {
	if !g.admitPlain(d, tenant, meter, units) {
		*d = g.AdmitAll(tenant, Cost{meter, units})
	}
}

func (r request) admit(ctx context.Context, tenant string, costs []Cost) Decision {
	var room [4]charge
	r, charges, d := r.open(ctx, tenant, costs, room[:0])
	if !d.Allowed {
		return d
	}
	return r.finish(r.decide(ctx, charges), charges)
}

// admitPlain is the short way, for a request to which one rate applies. If this node
// knows the answer, it writes that to a zero decision. Otherwise it returns false, and has
// charged and counted nothing.
func (g *Gate) admitPlain(d *Decision, tenant, meter string, units int64) (sure bool) {
	t := g.table.tenants.Get(tenant)
	if t == nil {
		return false
	}
	t.Lock()
	m := t.meter(meter)
	if m == nil || t.standing != plain || uint64(units) >= m.plan.PlainBelow || g.closed.Load() {
		t.Unlock()
		return false
	}

	// For a while after a full check, a key on a busy node repeats its answer without a clock.
	var retryAfter time.Duration
	sure = m.key.Spend(units)
	if !sure {
		retryAfter, sure = m.key.Refuse(units)
	}
	if !sure {
		retryAfter, sure = g.checkPlain(m, units)
	}
	switch {
	case !sure:
	case retryAfter > 0:
		if m.pending.Shed(units) {
			g.noteShedLocked(t)
		}
		d.Reason, d.Dimension, d.RetryAfter = RateLimited, meter, retryAfter
	default:
		if m.pending.Admit(units) {
			g.noteAdmittedLocked(t, m)
		}
		d.Allowed = true
	}
	t.Unlock()
	return sure
}

func (g *Gate) checkPlain(m *meter, units int64) (retryAfter time.Duration, sure bool) {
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
