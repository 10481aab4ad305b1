package fairlease

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/internal/gate/plan"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// recordWait is how long after a tenant's first request its callers still wait
	// for its stored record. A store that is slower must not slow every refusal.
	recordWait = 4 * wire.Patience

	// unreadRetry is the advice to a caller whose stored policy is not known yet.
	unreadRetry = time.Second
)

// patience is the time that one request has for questions that the node cannot
// answer alone. It starts to run with the first wait.
type patience struct {
	deadline time.Duration
	over     bool
}

func (g *Gate) patience() time.Duration {
	if g.shared == nil {
		return wire.Patience
	}
	return g.shared.Patience()
}

// wait reports whether the event came in time. The tenant is unlocked meanwhile.
func (p *patience) wait(ctx context.Context, r request, event <-chan struct{}) bool {
	now := r.gate.node.Now()
	if p.deadline == 0 {
		p.deadline = now + r.gate.patience()
	}
	p.over = p.over || r.neverWait || now >= p.deadline
	if !p.over {
		timeout := time.NewTimer(p.deadline - now)
		defer timeout.Stop()
		p.over = !r.await(ctx, event, timeout.C)
	}
	return !p.over
}

// askPools asks for every rate that is in doubt, and waits for the answers.
func (r request) askPools(ctx context.Context, p *patience, charges []charge) {
	now := r.gate.node.Now()
	for i := range charges {
		if c := &charges[i]; c.unsure {
			c.answered = c.meter.key.Expect(now)
		}
	}
	for i := range charges {
		if c := &charges[i]; c.unsure && c.answered != nil {
			p.wait(ctx, r, c.answered)
		}
	}
}

// awaitRecord is for a request that is about to be refused. If the tenant's stored
// record has not been read yet, it waits for that, and reports whether it came.
func (r request) awaitRecord(ctx context.Context, p *patience) bool {
	t, records := r.tenant, r.gate.records
	if !t.plan.Load().Provisional || r.gate.node.Now() > t.fetchDue-recordLife+recordWait {
		return false
	}
	for t.plan.Load().Provisional {
		read, working := records.NextRead()
		if !working || !p.wait(ctx, r, read) {
			return false
		}
	}
	return true
}

// vet returns what check says of the tenant's plan, once that is known.
func (r *request) vet(ctx context.Context, check func(*plan.Plan) Decision) Decision {
	d := check(r.tenant.plan.Load())
	if d.Reason == StoreUnavailable && r.awaitRecord(ctx, &r.patience) {
		d = check(r.tenant.plan.Load())
	}
	return d
}

// qualify returns a refusal that rests on the plan's limits. Under a provisional
// plan those may not be the tenant's, so the refusal must not last.
func qualify(p *plan.Plan, d Decision) Decision {
	switch {
	case !p.Provisional:
	case d.Reason == RateLimited:
		d.RetryAfter = min(d.RetryAfter, unreadRetry)
	case d.Reason == BudgetExhausted, d.Reason == RequestTooLarge, d.Reason == UnknownMeter, d.Reason == UnknownSurface:
		d = Decision{Reason: StoreUnavailable, Dimension: d.Dimension, RetryAfter: unreadRetry}
	}
	return d
}
