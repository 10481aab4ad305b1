package fairlease

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/fairlease/fairlease/internal/adaptive"
	"github.com/fairlease/fairlease/internal/control"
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

// takeBackend waits for the backend's adaptive limit, with the tenant unlocked.
// After a refusal the permit has no slot of either kind.
func (r request) takeBackend(ctx context.Context, p *Permit, req Request, life lifetime) Decision {
	p.waited, p.queued = p.ticket.Waited, p.ticket.Queued
	if _, on := r.gate.capacity.Load().Adaptive[req.Surface]; !on {
		return Decision{Allowed: true}
	}
	limiter := r.gate.backends.limiter(backendKey{req.Surface, req.Backend})
	if limiter == nil {
		return Decision{Allowed: true}
	}
	terms := r.tenant.plan.Load().policy
	ask := adaptive.Request{Tenant: req.Tenant, Weight: terms.Weight, Share: terms.BackendShare, NoWait: req.NoWait}
	if req.MaxWait > 0 {
		ask.MaxWait = req.MaxWait - time.Since(p.terms.At)
		ask.NoWait = ask.MaxWait <= 0
	}
	var slot *adaptive.Slot
	var err error
	r.tenant.unlocked(func() {
		if p.detached {
			defer r.gate.keepAlive(ctx, life)()
		}
		slot, err = limiter.Acquire(ctx, ask)
	})

	d := Decision{Allowed: true}
	switch {
	case r.gate.closed.Load():
		d = Decision{Reason: StoreUnavailable, RetryAfter: slotRetry}
	case err != nil || p.lost:
		d = Decision{Reason: CapacityExceeded, Dimension: adaptiveDimension, RetryAfter: slotRetry}
	case slot.Queued && !r.tenant.plan.Load().admits():
		d = Decision{Reason: TenantInactive}
	}
	if !d.Allowed {
		slot.Release(adaptive.Failed, 0)
		r.tenant.unlocked(func() { p.ticket.Release(0) })
		return d
	}
	p.slot, p.waited, p.queued = slot, p.waited+slot.Waited, p.queued || slot.Queued
	if p.detached {
		p.id, p.outcome = life.id, adaptive.Failed // unless it is released on this node
		r.gate.issued.Store(p.id, p)
	}
	return d
}

// keepAlive renews a permit until stop is called, so that its ttl is not spent on
// waiting. A failed renewal shows as a lost permit.
func (g *Gate) keepAlive(ctx context.Context, life lifetime) (stop func()) {
	waiting, cancel := context.WithCancel(ctx)
	renew := func() { _, _ = g.slots.Renew(ctx, life.id, life.ttl) }
	start := time.Now()
	var renewing sync.WaitGroup
	renewing.Go(func() { every(waiting, life.ttl/3, renew) })
	return func() {
		cancel()
		if renewing.Wait(); time.Since(start) > control.MinTTL {
			renew()
		}
	}
}

// leaveBackendLocked frees the permit's adaptive slot, if it has one.
func (p *Permit) leaveBackendLocked(outcome adaptive.Outcome) {
	if p.slot != nil && p.detached {
		p.gate.issued.Delete(p.id)
	}
	p.slot.Release(outcome, p.bytesIn)
}

func (g controls) Backends() []control.Backend { return g.backends.snapshot() }

func (g controls) OnThrottle(listener func(surface, backend string, e adaptive.Event)) {
	g.backends.listen(listener)
}

func (g controls) Report(permit any, outcome adaptive.Outcome, bytesIn int64) {
	permit.(*Permit).report(outcome, bytesIn)
}
