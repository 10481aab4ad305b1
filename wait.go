package fairlease

import (
	"context"
	"time"
)

const (
	// maxWaiters bounds the callers in Wait for one tenant and meter.
	maxWaiters = 10_000

	// longestNap is how often the first waiter looks again, since a lease or a
	// new policy may end its wait early.
	longestNap = time.Second
)

// line keeps the callers in Wait in order. Only the first polls the bucket, so
// a long line costs no more than a short one.
type line struct {
	head    chan struct{} // holds a token while nobody is first
	waiters int
}

// Wait is [Gate.Admit] for consumers that would rather slow down than shed: it
// blocks until the units are admitted. The waiters of a tenant and meter on one
// node are served in order, and at most 10,000 may wait.
//
// The error is a [*Refusal]. It comes at once if waiting cannot help or a budget
// is spent, and otherwise when ctx ends, and then wraps the context's error. Only
// a request that is given up counts as shed.
func (g *Gate) Wait(ctx context.Context, tenant, meter string, units int64) error {
	var room [1]charge
	r, charges, d := request{gate: g}.open(ctx, tenant, []Cost{{meter, units}}, room[:0])
	if !d.Allowed {
		return d.Err()
	}
	d = r.finish(r.wait(ctx, charges), charges)
	if d.Allowed {
		return nil
	}
	return d.refusal(ctx)
}

// worthWaiting reports whether the request should be tried again. A budget may
// not reset for a month, which is no wait for a consumer to sit out.
func (v verdict) worthWaiting() bool {
	return v.retryAfter > 0 && (v.reason != BudgetExhausted || v.fallback != Fallback{})
}

// passRates charges a permit's costs. A wait for them comes off its MaxWait.
func (r request) passRates(ctx context.Context, p *Permit, req *Request, charges []charge) Decision {
	if !req.WaitForRates || len(charges) == 0 {
		return r.decide(ctx, charges).decision()
	}
	if charges[0].meter.more().line == nil {
		if v := r.decide(ctx, charges); !v.worthWaiting() || v.retryAfter > req.MaxWait {
			return v.decision()
		}
	}
	deadline := p.bill.At.Add(req.MaxWait)
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	d := r.wait(ctx, charges).decision()
	if d.Allowed {
		p.bill.At, req.MaxWait = time.Now(), max(time.Until(deadline), 1)
	}
	return d
}

func (r request) wait(ctx context.Context, charges []charge) verdict {
	m := charges[0].meter
	v := verdict{reason: RateLimited, meter: m, retryAfter: longestNap}
	if ctx.Err() != nil {
		return v
	}
	if m.more().line == nil || charges[0].units > m.plan.MaxUnits {
		v = r.decide(ctx, charges)
		if !v.worthWaiting() {
			return v
		}
	}

	if m.more().line == nil {
		m.more().line = &line{head: make(chan struct{}, 1)}
		m.more().line.head <- struct{}{}
	}
	l := m.more().line
	if l.waiters == maxWaiters {
		return verdict{reason: CapacityExceeded, meter: m, retryAfter: fullRetry}
	}
	l.waiters++
	defer func() {
		l.waiters--
		if l.waiters == 0 {
			m.more().line = nil
		}
	}()
	if r.await(ctx, l.head, nil) {
		defer func() { l.head <- struct{}{} }()
	}

	r.patience = patience{} // each try has its own
	for ctx.Err() == nil {
		v = r.decide(ctx, charges)
		if !v.worthWaiting() {
			break
		}
		r.await(ctx, nil, time.After(min(v.retryAfter, longestNap)))
	}
	return v
}
