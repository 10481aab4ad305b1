package fairlease

import (
	"context"
	"errors"
	"time"

	"github.com/fairlease/fairlease/internal/gate/adaptive"
)

// adaptiveDimension names the adaptive limit in a refusal.
const adaptiveDimension = "adaptive"

// Fail says that the work ended in err, before [Permit.Release]. Adaptive
// concurrency then leaves its latency out, and lowers the limit for a timeout:
// an error with a Timeout method that says so, like [context.DeadlineExceeded].
// A nil error or permit is ignored.
func (p *Permit) Fail(err error) {
	if p == nil || err == nil {
		return
	}
	var timeout interface{ Timeout() bool }
	timedOut := errors.As(err, &timeout) && timeout.Timeout()
	p.tenant.Lock()
	defer p.tenant.Unlock()
	if timedOut {
		p.outcome = adaptive.Timeout
	} else if p.outcome == adaptive.OK {
		p.outcome = adaptive.Failed
	}
}

func (p *Permit) report(outcome adaptive.Outcome, bytesIn int64) {
	p.tenant.Lock()
	defer p.tenant.Unlock()
	p.outcome, p.bytesIn = outcome, bytesIn
}

// backendBusy refuses a request that did not get past the adaptive limit.
var backendBusy = Decision{Reason: CapacityExceeded, Dimension: adaptiveDimension, RetryAfter: slotRetry}

// takeBackend waits for the backend's adaptive limit, with the tenant unlocked.
// The permit may have a backend slot even after a refusal.
func (r request) takeBackend(ctx context.Context, p *Permit, req Request) Decision {
	limiter := r.gate.backends.Limiter(req.Surface, req.Backend)
	if limiter == nil {
		return Decision{Allowed: true}
	}
	own := &r.tenant.plan.Load().Policy
	ask := adaptive.Request{Tenant: req.Tenant, Weight: own.Weight, Share: own.BackendShare, NoWait: req.NoWait}
	if req.MaxWait > 0 {
		ask.MaxWait = req.MaxWait - time.Since(p.bill.At)
		ask.NoWait = ask.MaxWait <= 0
	}
	var slot *adaptive.Slot
	var err error
	r.tenant.unlocked(func() { slot, err = limiter.Acquire(ctx, ask) })

	p.backendSlot = slot
	switch {
	case r.gate.closed.Load():
		return Decision{Reason: StoreUnavailable, RetryAfter: slotRetry}
	case err != nil || p.lost:
		return backendBusy
	case slot.Queued && !r.tenant.plan.Load().Admits():
		return Decision{Reason: TenantInactive}
	}
	p.waited, p.queued = p.waited+slot.Waited, p.queued || slot.Queued
	return Decision{Allowed: true}
}

// detach starts the ttl of a permit that has passed the adaptive limit.
func (r request) detach(p *Permit, life lifetime) Decision {
	var alive bool
	r.tenant.unlocked(func() { alive = p.slot.Outlive(life.ttl, p.bill.encode(), p.waited, p.queued) })
	if !alive {
		return backendBusy
	}
	if p.backendSlot != nil {
		p.id, p.outcome = life.id, adaptive.Failed // unless it is released on this node
		r.gate.issued.Store(p.id, p)
	}
	return Decision{Allowed: true}
}

// leaveBackendLocked frees the permit's backend slot, if it has one.
func (p *Permit) leaveBackendLocked(outcome adaptive.Outcome) {
	if p.backendSlot != nil && p.detached {
		p.gate.issued.Delete(p.id)
	}
	p.backendSlot.Release(outcome, p.bytesIn)
}
