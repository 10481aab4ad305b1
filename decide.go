package fairlease

import (
	"context"
	"math"
	"time"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/gate/plan"
	"github.com/fairlease/fairlease/limiter/local"
)

// verdict is a [Decision] in the making. Without a reason, it allows.
type verdict struct {
	reason     Reason
	meter      *meter
	retryAfter time.Duration
	fallback   Fallback
}

func (v verdict) allows() bool { return v.reason == "" }

func (v verdict) decision() Decision {
	d := Decision{Allowed: v.allows(), Reason: v.reason, RetryAfter: v.retryAfter, Fallback: v.fallback}
	if v.meter != nil {
		d.Dimension = v.meter.plan.Name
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

// refusal returns what the meter's rate has said, which may be no refusal.
func (m *meter) refusal(now time.Duration, rate hybrid.Verdict) verdict {
	v := verdict{reason: rateReasons[rate.Outcome], meter: m, retryAfter: rate.RetryAfter}
	if rate.Degraded {
		v.fallback = m.fallback(now)
	}
	return v
}

// questions says what must still be asked of Redis before a request may pass: about
// a leased rate that is in doubt, an exact rate, or a budget with too little prepaid.
type questions struct{ lease, ask, fetch bool }

// decide charges every meter of the request, or none.
func (r request) decide(ctx context.Context, charges []charge) verdict {
	p := r.patience
	for fetched := false; ; {
		now := r.gate.node.Now()
		v, todo := r.check(now, charges, p.over)
		if v.allows() && todo == (questions{ask: true}) {
			now = r.ask(ctx, now, charges)
			v, todo = r.check(now, charges, p.over) // the tenant was unlocked meanwhile
		}
		if v.allows() && todo == (questions{}) && r.takeBudgets(charges) {
			commit(now, charges)
			return v
		}

		r.undo(charges)
		switch {
		case !v.allows():
		case todo.fetch:
			fetched = true
			if !r.fetchBudgets(ctx, charges) {
				v = verdict{reason: StoreUnavailable, retryAfter: fullRetry}
			}
		case todo.lease:
			r.askPools(ctx, &p, charges)
		}
		if !v.allows() && !r.awaitRecord(ctx, &p) {
			if fetched {
				r.returnBudgets(ctx, charges)
			}
			d := qualify(r.tenant.plan.Load(), v.decision())
			v.reason, v.retryAfter = d.Reason, d.RetryAfter
			return v
		}
	}
}

// check collects each meter's verdict, and returns the most severe. Once the
// request has waited all it can, a rate that is in doubt goes by its guess.
func (r request) check(now time.Duration, charges []charge, waited bool) (v verdict, todo questions) {
	if r.gate.closed.Load() {
		return verdict{reason: StoreUnavailable}, todo
	}
	if !r.tenant.plan.Load().Admits() {
		return verdict{reason: TenantInactive}, todo
	}
	for i := range charges {
		if c := &charges[i]; c.units > c.meter.plan.MaxUnits {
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
		c.unsure = false
		switch {
		case c.meter.plan.Shadow:
		case rate.Unsure && !waited:
			c.unsure, todo.lease = true, true
		default:
			v = v.or(c.meter.refusal(now, rate), c.meter)
		}

		c.budget, c.mustFetch = nil, false
		if c.meter.plan.Budget.Limit > 0 {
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
		if q, passed := charges[i].question, false; q != nil && r.neverWait {
			q.Defer()
		} else if q != nil {
			r.tenant.unlocked(func() { passed = q.Ask(ctx) })
			if !passed && !charges[i].meter.plan.Shadow {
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

// fallback returns the rate in force for the meter in an outage, and otherwise zero.
func (m *meter) fallback(now time.Duration) Fallback {
	limit, inForce := m.key.Fallback(now)
	if !inForce {
		return Fallback{}
	}
	if d := m.plan.DefaultRate; plan.Bound(d.Limit) > 0 && local.Per(int64(d.Limit), d.Per) == limit.Rate {
		return Fallback{Limit: int64(d.Limit), Per: d.Per}
	}
	per := m.plan.Rate.Per
	if units := limit.Rate.Over(per); units >= 1 {
		return Fallback{Limit: int64(math.Round(units)), Per: per}
	}
	return Fallback{Limit: 1, Per: time.Duration(float64(time.Second) / float64(limit.Rate)).Round(time.Millisecond)}
}
