package fairlease

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/gate/slots"
)

// ErrEvicted is the cause of a permit's context when the permit was taken away:
// by [Gate.Evict], because its tenant was deleted, or because the gate closed.
var ErrEvicted = errors.New("fairlease: permit evicted")

// Permit is a slot that is held until [Permit.Release]. It lasts however long its
// node lives. If the node dies, other nodes have the slot within ten seconds.
// A Permit is safe for concurrent use.
type Permit struct {
	gate        *Gate
	tenant      *tenant
	slot        *slots.Ticket
	bill        bill
	firstCost   [1]estimate // room for bill.Costs, so that most permits are one allocation
	parent      context.Context
	id          string         // if it is detached and has a backend slot
	backendSlot *adaptive.Slot // nil unless the surface is adaptive
	waited      time.Duration
	queued      bool
	detached    bool // it has a ttl, and whichever node ends it settles it
	passive     bool // it stands for a connection, and is not counted as work

	// The rest is guarded by the tenant's lock.
	started, ended, lost bool
	ctx                  context.Context
	cancel               context.CancelCauseFunc
	outcome              adaptive.Outcome
	bytesIn              int64
}

// Queued reports whether the request had to wait for its slot, and how long.
func (p *Permit) Queued() (waited time.Duration, queued bool) {
	return p.waited, p.queued
}

// Context returns a context for the work. It ends with the one given to Acquire,
// on release, and with [ErrEvicted] as its cause if the permit is taken away.
func (p *Permit) Context() context.Context {
	p.tenant.Lock()
	defer p.tenant.Unlock()
	if p.ctx == nil {
		p.ctx, p.cancel = context.WithCancelCause(p.parent)
		p.cancelLocked()
	}
	return p.ctx
}

func (p *Permit) cancelLocked() {
	switch {
	case p.cancel == nil:
	case p.lost:
		p.cancel(ErrEvicted)
	case p.ended:
		p.cancel(nil)
	}
}

// Release frees the slot, and corrects the estimated costs to the actual ones:
// rates and budgets are refunded or charged the difference, into debt if need
// be. A meter that is not listed keeps its estimate. When it returns, other
// nodes can have the slot. That may have cost a round trip to Redis, unless the
// tenant is busy: then this node keeps the slot until someone else needs it.
//
// Only the first call counts, and a nil permit is ignored. If actual is not
// valid, the estimates stand and the error says why; the slot is freed anyway.
func (p *Permit) Release(actual ...Cost) error {
	if p == nil {
		return nil
	}
	r := request{gate: p.gate, tenant: p.tenant}
	r.tenant.Lock()
	defer r.tenant.Unlock()
	if p.ended {
		return nil
	}
	p.ended = true
	p.leaveBackendLocked(p.outcome)
	p.cancelLocked()
	d := checkCosts(r.tenant.plan.Load(), actual)
	if !d.Allowed {
		actual = nil
	}
	r.settle(p.bill, actual, permitTimes{p.queued, p.waited, time.Since(p.bill.At) - p.waited})
	service := p.gate.service(p.bill.Costs, actual)
	r.tenant.unlocked(func() { p.slot.Release(service) })
	r.endWork(p)
	return d.Err()
}

// Evict takes away a tenant's newest permits, on all nodes, until it is within
// its caps, and returns how many. Their contexts end within a second. Call it
// after lowering a cap, once the other nodes know the new one.
func (g *Gate) Evict(ctx context.Context, tenant string) (evicted int, err error) {
	tenantPlan := g.planOf(tenant)
	for surface := range tenantPlan.Policy.Concurrency {
		like := fairqueue.Claim{Tenant: tenant, Surface: surface, Class: fairqueue.ClassOf(surface)}
		like.Terms, _ = tenantPlan.SlotTerms(surface, g.capacity.Load())
		if like.SurfaceCap == (fairqueue.Cap{}) && like.ClassCap == (fairqueue.Cap{}) {
			continue
		}
		n, failed := g.slots.Evict(ctx, like, false)
		evicted, err = evicted+n, cmp.Or(err, failed)
	}
	if err != nil {
		return evicted, &Refusal{Reason: StoreUnavailable, RetryAfter: slotRetry, cause: err}
	}
	return evicted, nil
}
