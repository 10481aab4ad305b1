package fairlease

import (
	"context"
	"slices"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/gate/counts"
	"github.com/fairlease/fairlease/internal/gate/plan"
)

// request is a valid request on its way to a decision. Its tenant is locked
// from open to finish, except while it waits.
//
// Its charges are passed beside it: in here they would escape to the heap.
type request struct {
	gate      *Gate
	tenant    *tenant
	neverWait bool
	patience  patience // as the wait for its record has left it
}

// charge is a request's cost on one meter.
type charge struct {
	meter *meter
	units int64

	outcome   hybrid.Outcome   // of its rate
	unsure    bool             // the outcome is a guess, and the pool is to be asked
	answered  <-chan struct{}  // closed once it has been
	question  *hybrid.Question // in exact mode
	budget    *budget
	mustFetch bool
}

// open checks a request and finds its meters, appending them to charges. A
// refusal is final, and leaves nothing locked.
func (r request) open(ctx context.Context, id string, costs []Cost, charges []charge) (request, []charge, Decision) {
	if len(costs) == 0 {
		return r, nil, Decision{Reason: InvalidRequest}
	}
	r.tenant = r.gate.lockOrAdd(id)
	if r.tenant == nil {
		return r, nil, Decision{Reason: InvalidTenant}
	}
	d := r.vet(ctx, func(p *plan.Plan) Decision { return checkCosts(p, costs) })
	if d.Allowed {
		charges, d = r.findMeters(costs, charges)
	}
	if !d.Allowed {
		r.unlock()
	}
	return r, charges, d
}

// unlock lets go of a tenant that may have no keys.
func (r request) unlock() {
	r.gate.table.dropIfEmptyLocked(r.tenant)
	r.tenant.Unlock()
}

// checkCosts refuses costs that are out of range, or on unknown meters.
func checkCosts(p *plan.Plan, costs []Cost) Decision {
	if len(costs) > MaxCosts {
		return Decision{Reason: InvalidRequest}
	}
	for _, c := range costs {
		switch {
		case c.Units < 0 || c.Units > MaxUnits:
			return Decision{Reason: InvalidRequest, Dimension: c.Meter}
		case p.Meters[c.Meter] != nil:
		case p.Deleted():
			return Decision{Reason: TenantInactive} // the meter went with its override
		default:
			return qualify(p, Decision{Reason: UnknownMeter, Dimension: c.Meter})
		}
	}
	return Decision{Allowed: true}
}

// findMeters appends a charge for each meter of costs, which the plan must name.
func (r request) findMeters(costs []Cost, charges []charge) ([]charge, Decision) {
	t, tenantPlan := r.tenant, r.tenant.plan.Load()
	for _, c := range costs {
		m := t.meter(c.Meter)
		if m == nil {
			if !r.gate.table.reserve() {
				for _, c := range costs {
					shed := accounting.Counts{ShedCalls: 1, ShedUnits: c.Units}
					r.gate.recorder.Write(counts.OfMeter(t.ID(), tenantPlan.Meters[c.Meter].Name, shed))
				}
				return nil, Decision{Reason: CapacityExceeded, RetryAfter: fullRetry}
			}
			m = t.addMeter(r.gate.node.Now(), tenantPlan.Meters[c.Meter])
		}
		if i := slices.IndexFunc(charges, func(c charge) bool { return c.meter == m }); i >= 0 {
			charges[i].units += c.Units
		} else {
			charges = append(charges, charge{meter: m, units: c.Units})
		}
	}
	return charges, Decision{Allowed: true}
}

// await reports whether event came before the timeout, the end of ctx and the
// gate's closing.
func (r request) await(ctx context.Context, event <-chan struct{}, timeout <-chan time.Time) (came bool) {
	r.tenant.unlocked(func() {
		select {
		case <-event:
			came = true
		case <-timeout:
		case <-ctx.Done():
		case <-r.gate.done:
		}
	})
	return came
}

// finish counts the request on each of its meters, and unlocks the tenant.
func (r request) finish(v verdict, charges []charge) Decision {
	d := v.decision()
	d.Shadowed = r.count(d.Allowed, charges, false)
	r.tenant.Unlock()
	return d
}
