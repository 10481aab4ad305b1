package fairlease

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/gate/slots"
)

// slotRetry is the advice to a caller who found no slot. Nobody knows when one will
// be free.
const slotRetry = time.Second

// takeSlots waits for the deployment's slot, and then for the backend's if the
// surface is adaptive. A permit gets its ttl only once it has both: from then on
// any node may end it and bill it, which must not befall a request that is refused.
func (r request) takeSlots(ctx context.Context, p *Permit, req Request, life lifetime, charges []charge) Decision {
	if _, on := r.gate.capacity.Load().Adaptive[req.Surface]; !on {
		return r.takeSlot(ctx, p, req, life, charges)
	}
	d := r.takeSlot(ctx, p, req, lifetime{id: life.id}, charges)
	if !d.Allowed {
		return d
	}
	d = r.takeBackend(ctx, p, req)
	if d.Allowed && p.detached {
		d = r.detach(p, life)
	}
	if !d.Allowed {
		p.backendSlot.Release(adaptive.Failed, 0)
		r.tenant.unlocked(func() { p.slot.Release(0) })
	}
	return d
}

// takeSlot waits for the permit's slot, with the tenant unlocked.
func (r request) takeSlot(ctx context.Context, p *Permit, req Request, life lifetime, charges []charge) Decision {
	p.bill.Costs = p.firstCost[:0]
	for _, c := range charges {
		p.bill.Costs = append(p.bill.Costs, estimate{Meter: c.meter.plan.Name, Units: c.units, Period: c.budget.label()})
	}
	claim := slots.Request{
		Claim: fairqueue.Claim{
			ID: life.id, Tenant: r.tenant.ID(), Surface: req.Surface, Class: fairqueue.ClassOf(req.Surface),
			Units: req.Units, Cost: r.gate.service(p.bill.Costs, nil), Patience: patienceOf(req), Passive: p.passive,
		},
		Holder: holder{p}, MaxWait: req.MaxWait, TTL: life.ttl,
	}
	if life.ttl > 0 {
		claim.Note = p.bill.encode()
	}

	var refusal slots.Refusal
	var ticket *slots.Ticket
	r.tenant.unlocked(func() { ticket, refusal = r.gate.slots.Acquire(ctx, claim) })
	p.slot = ticket
	switch {
	case refusal.Unavailable:
		return Decision{Reason: StoreUnavailable, RetryAfter: slotRetry}
	case ticket == nil:
		return Decision{Reason: CapacityExceeded, Dimension: refusal.Dimension, RetryAfter: slotRetry, Fallback: Fallback{Limit: refusal.Fallback}}
	case ticket.Queued && !r.tenant.plan.Load().Admits():
		r.tenant.unlocked(func() { ticket.Release(0) })
		return Decision{Reason: TenantInactive}
	default:
		p.waited, p.queued = ticket.Waited, ticket.Queued
		return Decision{Allowed: true}
	}
}

func patienceOf(req Request) fairqueue.Patience {
	switch {
	case req.NoWait:
		return fairqueue.NoWait
	case req.MaxWait > 0:
		return fairqueue.ForOwnCaps
	default:
		return fairqueue.ForCapacity
	}
}

// holder is a permit as the slots see it.
type holder struct{ *Permit }

func (h holder) Terms() (own, fallback fairqueue.Terms) {
	return h.tenant.plan.Load().SlotTerms(h.bill.Surface, h.gate.capacity.Load())
}

func (h holder) Lost() {
	h.tenant.Lock()
	defer h.tenant.Unlock()
	h.lost = !h.ended
	h.cancelLocked()
	if h.started && h.detached {
		h.leaveBackendLocked(h.outcome)
		request{gate: h.gate, tenant: h.tenant}.endWork(h.Permit)
	}
}
