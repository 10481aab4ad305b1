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
	turn    chan struct{} // holds a token while nobody is first
	waiters int
}

// Wait is [Gate.Admit] for consumers that would rather slow down than shed: it
// blocks until the units are admitted. The waiters of a tenant and meter on one
// node are served in order, and at most 10,000 may wait.
//
// The error is a [*Refusal]. It comes at once if waiting cannot help, and
// otherwise when ctx ends, and then wraps the context's error. Only a request
// that is given up counts as shed.
func (g *Gate) Wait(ctx context.Context, tenant, meter string, units int64) error {
	var room [1]charge
	r, charges, d := g.open(tenant, []Cost{{meter, units}}, room[:0])
	if !d.Allowed {
		return d.Err()
	}
	if d = r.finish(r.wait(ctx, charges), charges); d.Allowed {
		return nil
	}
	refusal := &Refusal{Reason: d.Reason, Dimension: d.Dimension, RetryAfter: d.RetryAfter}
	if d.RetryAfter > 0 {
		refusal.cause = ctx.Err()
	}
	return refusal
}

func (r request) wait(ctx context.Context, charges []charge) Decision {
	m := charges[0].meter
	d := Decision{Reason: RateLimited, Dimension: m.plan.name, RetryAfter: longestNap}
	if ctx.Err() != nil {
		return d
	}
	if m.line == nil || charges[0].units > m.plan.maxUnits {
		if d = r.decide(ctx, charges); d.RetryAfter == 0 {
			return d
		}
	}

	if m.line == nil {
		m.line = &line{turn: make(chan struct{}, 1)}
		m.line.turn <- struct{}{}
	}
	l := m.line
	if l.waiters == maxWaiters {
		return Decision{Reason: CapacityExceeded, Dimension: m.plan.name, RetryAfter: fullRetry}
	}
	l.waiters++
	defer func() {
		if l.waiters--; l.waiters == 0 {
			m.line = nil
		}
	}()
	if r.await(ctx, l.turn, nil) {
		defer func() { l.turn <- struct{}{} }()
	}

	for ctx.Err() == nil {
		if d = r.decide(ctx, charges); d.RetryAfter == 0 {
			break
		}
		nap := time.NewTimer(min(d.RetryAfter, longestNap))
		r.await(ctx, r.expect(d), nap.C)
		nap.Stop()
	}
	return d
}
