package fairlease

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/hybrid"
)

// leaseWait is the longest that a request waits for tokens that the pool has and
// this node has not fetched yet. It is a round trip on a busy host.
const leaseWait = 20 * time.Millisecond

// verdict is a [Decision] in the making. Without a reason, it allows.
type verdict struct {
	reason     Reason
	meter      *meter
	retryAfter time.Duration
}

func (v verdict) allows() bool { return v.reason == "" }

func (v verdict) decision() Decision {
	d := Decision{Allowed: v.allows(), Reason: v.reason, RetryAfter: v.retryAfter}
	if v.meter != nil {
		d.Dimension = v.meter.plan.name
	}
	return d
}

// or returns the verdict with the longer wait. No wait is the longest: that
// request will never pass.
func (v verdict) or(other verdict, m *meter) verdict {
	if other.allows() || !v.allows() && (v.retryAfter == 0 || other.retryAfter != 0 && other.retryAfter <= v.retryAfter) {
		return v
	}
	other.meter = m
	return other
}

var rateReasons = [...]Reason{
	hybrid.Limited:     RateLimited,
	hybrid.TooLarge:    RequestTooLarge,
	hybrid.Unavailable: StoreUnavailable,
	hybrid.MustAsk:     "",
}

// errands says what must still be asked of Redis before a request may pass.
type errands struct{ ask, fetch bool }

// decide charges every meter of the request, or none. It goes to Redis only for
// exact rates, and for budgets with too little in hand.
func (r request) decide(ctx context.Context, charges []charge) verdict {
	for fetched := false; ; {
		now := r.gate.node.Now()
		v, todo := r.check(now, charges)
		if v.allows() && todo.ask && !todo.fetch {
			now = r.ask(ctx, now, charges)
			v, todo = r.check(now, charges) // the tenant was unlocked meanwhile
		}
		if v.allows() && todo == (errands{}) && takeBudgets(charges) {
			commit(now, charges)
			return v
		}

		r.undo(charges)
		if v.allows() && todo.fetch {
			if fetched = true; !r.fetchBudgets(ctx, charges) {
				v = verdict{reason: StoreUnavailable, retryAfter: fullRetry}
			}
		}
		if !v.allows() {
			if fetched {
				r.returnBudgets(ctx, charges)
			}
			return v
		}
	}
}

// decidePatiently is decide for a caller who can wait a round trip for a lease.
func (r request) decidePatiently(ctx context.Context, charges []charge) verdict {
	var timeout <-chan time.Time
	for {
		v := r.decide(ctx, charges)
		synced := r.expect(v)
		if synced == nil {
			return v
		}
		if timeout == nil {
			timeout = time.After(leaseWait)
		}
		if !r.await(ctx, synced, timeout) {
			return v
		}
	}
}

// expect returns a channel that closes when a sync has ended which may turn the
// refusal around, or nil if none is likely to.
func (r request) expect(v verdict) <-chan struct{} {
	if v.reason != RateLimited {
		return nil
	}
	return v.meter.key.Expect(r.gate.node.Now())
}

// check collects each meter's verdict, and returns the most severe.
func (r request) check(now time.Duration, charges []charge) (v verdict, todo errands) {
	if r.gate.closed.Load() {
		return verdict{reason: StoreUnavailable}, todo
	}
	if !r.tenant.plan.Load().admits() {
		return verdict{reason: TenantInactive}, todo
	}
	for i := range charges {
		if c := &charges[i]; c.units > c.meter.plan.maxUnits {
			return verdict{reason: RequestTooLarge, meter: c.meter}, todo
		} else if r.tenant.lacksStorage(c.meter.plan) {
			return storageFull, todo
		}
	}
	for i := range charges {
		c := &charges[i]
		var rate hybrid.Verdict
		if c.question != nil {
			rate = c.question.Verdict(now)
		} else {
			rate = c.meter.key.Check(now, c.units)
		}
		c.outcome, todo.ask = rate.Outcome, todo.ask || rate.Outcome == hybrid.MustAsk
		if !c.meter.plan.shadow {
			v = v.or(verdict{reason: rateReasons[rate.Outcome], retryAfter: rate.RetryAfter}, c.meter)
		}

		if c.budget, c.mustFetch = nil, false; c.meter.plan.budget.Limit > 0 {
			var budget verdict
			budget, c.mustFetch = r.checkBudget(c, time.Now())
			v, todo.fetch = v.or(budget, c.meter), todo.fetch || c.mustFetch
		}
	}
	return v, todo
}

// ask puts the exact meters to Redis, until one refuses, and returns the time.
func (r request) ask(ctx context.Context, now time.Duration, charges []charge) time.Duration {
	for i := range charges {
		if c := &charges[i]; c.outcome == hybrid.MustAsk {
			c.question = new(c.meter.key.Question(now, c.units))
		}
	}
	for i := range charges {
		if q, passed := charges[i].question, false; q != nil {
			r.tenant.unlocked(func() { passed = q.Ask(ctx) })
			if !passed && !charges[i].meter.plan.shadow {
				break
			}
		}
	}
	return r.gate.node.Now()
}

// undo takes back what Redis has charged for a request that does not pass.
func (r request) undo(charges []charge) {
	for i := range charges {
		if q := charges[i].question; q != nil {
			charges[i].question = nil
			r.tenant.unlocked(q.Undo)
		}
	}
}

// commit charges the rates of an allowed request. What a shadow limit would have
// shed is not charged to it, so that it counts just as the real limit would.
func commit(now time.Duration, charges []charge) {
	for i := range charges {
		switch c := &charges[i]; {
		case c.outcome != hybrid.Allowed:
		case c.question != nil:
			c.question.Charge(now)
		default:
			c.meter.key.Charge(now, c.units)
		}
	}
}
