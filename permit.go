package fairlease

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/adaptive"
	"github.com/fairlease/fairlease/internal/fairqueue"
	"github.com/fairlease/fairlease/internal/slots"
	"github.com/fairlease/fairlease/policy"
)

// maxSlotBound is a bound so high that it is none. The slots script keeps 14 digits.
const maxSlotBound = 1e13

// ErrEvicted is the cause of a permit's context when the permit was taken away:
// by [Gate.Evict], because its tenant was deleted, or because the gate closed.
var ErrEvicted = errors.New("fairlease: permit evicted")

// Permit is a slot that is held until [Permit.Release]. It lasts however long its
// node lives. If the node dies, other nodes have the slot within ten seconds.
// A Permit is safe for concurrent use.
type Permit struct {
	gate     *Gate
	tenant   *tenant
	ticket   *slots.Ticket
	terms    terms
	parent   context.Context
	detached bool           // it has a ttl, and whichever node ends it settles it
	passive  bool           // it stands for a connection, and is not counted as work
	id       string         // if it is detached and has a slot
	slot     *adaptive.Slot // nil unless the surface is adaptive
	queued   bool
	waited   time.Duration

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
// nodes can have the slot, which may have cost a trip to Redis.
//
// Only the first call counts, and a nil permit is ignored. If actual is not
// valid, the estimates stand and the error says why; the slot is freed anyway.
func (p *Permit) Release(actual ...Cost) error {
	if p == nil {
		return nil
	}
	r := request{p.gate, p.tenant}
	r.tenant.Lock()
	defer r.tenant.Unlock()
	if p.ended {
		return nil
	}
	p.ended = true
	p.leaveBackendLocked(p.outcome)
	p.cancelLocked()
	d := r.tenant.plan.Load().checkCosts(actual)
	if !d.Allowed {
		actual = nil
	}
	r.settle(p.terms, actual, course{p.queued, p.waited, time.Since(p.terms.At) - p.waited})
	service := p.gate.service(p.terms.Costs, actual)
	r.tenant.unlocked(func() { p.ticket.Release(service) })
	r.endWork(p)
	return d.Err()
}

// Evict takes away a tenant's newest permits, on all nodes, until it is within
// its caps, and returns how many. Their contexts end within a second. Call it
// after lowering a cap, once the other nodes know the new one.
func (g *Gate) Evict(ctx context.Context, tenant string) (evicted int, err error) {
	plan := g.planOf(tenant)
	for surface := range plan.policy.Concurrency {
		like := fairqueue.Claim{Tenant: tenant, Surface: surface, Class: fairqueue.ClassOf(surface)}
		like.Terms, _ = g.slotTerms(plan, surface)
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

// holder is a permit as the slots see it.
type holder struct{ *Permit }

func (h holder) Terms() (own, fallback fairqueue.Terms) {
	return h.gate.slotTerms(h.tenant.plan.Load(), h.terms.Surface)
}

func (h holder) Lost() {
	h.tenant.Lock()
	defer h.tenant.Unlock()
	h.lost = !h.ended
	h.cancelLocked()
	if h.started && h.detached {
		h.leaveBackendLocked(h.outcome)
		request{h.gate, h.tenant}.endWork(h.Permit)
	}
}

// slotTerms returns what a plan says of a surface, and the tighter of that and
// the deployment's defaults.
func (g *Gate) slotTerms(p *plan, surface string) (own, fallback fairqueue.Terms) {
	own.Weight, own.Group, own.GroupWeight = p.policy.Weight, p.policy.Group, 1
	if weight := g.capacity.Load().Groups[own.Group]; weight > 0 {
		own.GroupWeight = weight
	}
	fallback = own
	own.SurfaceCap, fallback.SurfaceCap = p.caps(surface)
	own.ClassCap, fallback.ClassCap = p.caps(fairqueue.ClassOf(surface))
	return own, fallback
}

func (p *plan) caps(name string) (own, fallback fairqueue.Cap) {
	c, d := p.policy.Concurrency[name], p.defaults.Concurrency[name]
	tighter := func(a, b policy.Amount) int64 {
		return slotBound(min(cmp.Or(a, policy.Unlimited), cmp.Or(b, policy.Unlimited)))
	}
	return fairqueue.Cap{Requests: slotBound(c.Requests), Units: slotBound(c.Units)},
		fairqueue.Cap{Requests: tighter(c.Requests, d.Requests), Units: tighter(c.Units, d.Units)}
}

func slotBound(a policy.Amount) int64 { return min(bound(a), maxSlotBound) }

// work is a tenant's permits on this node. It counts as one key of the table.
type work struct {
	counts accounting.Permits // not booked yet
	open   int64              // permits and waiters
	usedAt time.Duration
}

// openWork makes room for a permit, and keeps the tenant in the table until
// closeWork.
func (r request) openWork() bool {
	t := r.tenant
	if t.work == nil {
		if !r.gate.table.reserve() {
			return false
		}
		t.work = &work{}
	}
	if t.work.open > maxPermits-r.gate.permits.Add(1) {
		r.gate.permits.Add(-1)
		return false
	}
	t.work.open++
	return true
}

func (r request) closeWork() {
	r.gate.permits.Add(-1)
	r.tenant.work.open--
}

func (r request) startWork(p *Permit) {
	p.started = true
	if !p.passive {
		r.tenant.work.counts.InFlight++
	}
	if p.queued {
		r.gate.queueSeconds.Observe(p.waited.Seconds())
	}
	if p.lost && p.detached {
		p.leaveBackendLocked(p.outcome) // it was over before this goroutine had the lock again
		r.endWork(p)
	}
}

func (r request) endWork(p *Permit) {
	if !p.passive {
		r.tenant.work.counts.InFlight--
	}
	r.gate.markChangedLocked(r.tenant)
	r.closeWork()
}
