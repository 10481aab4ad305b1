package fairlease

import (
	"context"
	"slices"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/hybrid"
)

// request is a valid request on its way to a decision. Its tenant is locked
// from open to finish, except while it waits.
//
// Its charges are passed beside it: in here they would escape to the heap.
type request struct {
	gate   *Gate
	tenant *tenant
}

// charge is a request's cost on one meter.
type charge struct {
	meter    *meter
	units    int64
	verdict  hybrid.Verdict
	question *hybrid.Question // in exact mode
}

// open checks a request and finds its meters, appending them to charges. If the
// decision is a refusal it is final, and nothing is left locked.
func (g *Gate) open(id string, costs []Cost, charges []charge) (request, []charge, Decision) {
	if len(costs) == 0 || len(costs) > MaxCosts {
		return request{}, nil, Decision{Reason: InvalidRequest}
	}
	t := g.lockOrAdd(id)
	if t == nil {
		return request{}, nil, Decision{Reason: InvalidTenant}
	}
	charges, d := g.findMetersLocked(t, costs, charges)
	if !d.Allowed {
		g.table.dropIfEmptyLocked(t)
		t.Unlock()
		return request{}, nil, d
	}
	return request{g, t}, charges, d
}

func (g *Gate) findMetersLocked(t *tenant, costs []Cost, charges []charge) ([]charge, Decision) {
	for _, c := range costs {
		if c.Units < 0 || c.Units > MaxUnits {
			return nil, Decision{Reason: InvalidRequest, Dimension: c.Meter}
		}
		if t.plan.meters[c.Meter] == nil {
			return nil, Decision{Reason: UnknownMeter, Dimension: c.Meter}
		}
	}
	for _, c := range costs {
		m := t.meter(c.Meter)
		if m == nil {
			if !g.table.reserve() {
				for _, c := range costs {
					g.record(t.ID(), t.plan.meters[c.Meter].name, accounting.Counts{ShedCalls: 1, ShedUnits: c.Units})
				}
				return nil, Decision{Reason: CapacityExceeded, RetryAfter: fullRetry}
			}
			m = t.addMeter(g.node.Now(), t.plan.meters[c.Meter])
		}
		if i := slices.IndexFunc(charges, func(c charge) bool { return c.meter == m }); i >= 0 {
			charges[i].units += c.Units
		} else {
			charges = append(charges, charge{meter: m, units: c.Units})
		}
	}
	return charges, Decision{Allowed: true}
}

// decide makes one attempt, and charges every meter if it passes.
func (r request) decide(ctx context.Context, charges []charge) Decision {
	now := r.gate.node.Now()
	d, mustAsk := r.check(now, charges)
	if d.Allowed && mustAsk {
		return r.ask(ctx, now, charges)
	}
	if d.Allowed {
		commit(now, charges)
	}
	return d
}

// check collects each meter's verdict, and returns the most severe.
func (r request) check(now time.Duration, charges []charge) (d Decision, mustAsk bool) {
	d.Allowed = true
	for i := range charges {
		c := &charges[i]
		switch {
		case c.question != nil:
			c.verdict = c.question.Verdict(now)
		case c.units > c.meter.plan.maxUnits:
			d.refuse(c.meter.plan.name, hybrid.Verdict{Outcome: hybrid.TooLarge})
			continue
		default:
			c.verdict = c.meter.key.Check(now, c.units)
		}
		switch {
		case c.verdict.Outcome == hybrid.Allowed:
		case c.verdict.Outcome == hybrid.MustAsk:
			mustAsk = true
		case c.meter.plan.shadow:
			d.Shadowed = d.Allowed
		default:
			d.refuse(c.meter.plan.name, c.verdict)
		}
	}
	if r.gate.closed.Load() {
		d = Decision{Reason: StoreUnavailable}
	}
	return d, mustAsk
}

// refuse makes d a refusal for v, unless it is one with a longer wait already.
// No wait is the longest: that request will never pass.
func (d *Decision) refuse(meter string, v hybrid.Verdict) {
	if !d.Allowed && (d.RetryAfter == 0 || v.RetryAfter != 0 && v.RetryAfter <= d.RetryAfter) {
		return
	}
	*d = Decision{Reason: RateLimited, Dimension: meter, RetryAfter: v.RetryAfter}
	switch v.Outcome {
	case hybrid.TooLarge:
		d.Reason = RequestTooLarge
	case hybrid.Unavailable:
		d.Reason = StoreUnavailable
	}
}

// ask puts the exact meters to Redis, and then checks the others again, since
// the tenant was unlocked meanwhile. A refusal takes back what Redis charged.
func (r request) ask(ctx context.Context, now time.Duration, charges []charge) Decision {
	var questions []*hybrid.Question
	var binding []bool
	for i := range charges {
		if c := &charges[i]; c.verdict.Outcome == hybrid.MustAsk {
			c.question = new(c.meter.key.Question(now, c.units))
			questions, binding = append(questions, c.question), append(binding, !c.meter.plan.shadow)
		}
	}
	r.tenant.unlocked(func() {
		for i, q := range questions {
			if !q.Ask(ctx) && binding[i] {
				return
			}
		}
	})

	now = r.gate.node.Now()
	d, again := r.check(now, charges) // again, if a policy or an outage changed meanwhile
	if d.Allowed && !again {
		commit(now, charges)
	} else {
		r.tenant.unlocked(func() {
			for _, q := range questions {
				q.Undo()
			}
		})
	}
	for i := range charges {
		charges[i].question = nil
	}
	if d.Allowed && again {
		return r.decide(ctx, charges)
	}
	return d
}

// commit charges an allowed request. What a shadow limit would have shed is not
// charged to it, so that it counts just as the real limit would.
func commit(now time.Duration, charges []charge) {
	for i := range charges {
		switch c := &charges[i]; {
		case c.verdict.Outcome != hybrid.Allowed:
		case c.question != nil:
			c.question.Charge(now)
		default:
			c.meter.key.Charge(now, c.units)
		}
	}
}

// expect returns a channel that closes when a sync has ended which may turn the
// refusal d around, or nil if none is likely to.
func (r request) expect(d Decision) <-chan struct{} {
	if d.Reason != RateLimited {
		return nil
	}
	return r.tenant.meter(d.Dimension).key.Expect(r.gate.node.Now())
}

// await reports whether event came before the timeout, the end of ctx and the
// gate's closing.
func (r request) await(ctx context.Context, event <-chan struct{}, timeout <-chan time.Time) (came bool) {
	r.tenant.unlocked(func() {
		select {
		case <-event:
			came = true
		case <-timeout:
		case <-ctx.Done():
		case <-r.gate.done:
		}
	})
	return came
}

// finish counts the request on each of its meters, and unlocks the tenant.
func (r request) finish(d Decision, charges []charge) Decision {
	for i := range charges {
		c := &charges[i]
		if !d.Allowed {
			c.meter.countShed(c.units)
			continue
		}
		c.meter.countAdmitted(c.units)
		if c.verdict.Outcome != hybrid.Allowed {
			c.meter.counts.Add(accounting.Counts{ShadowShedCalls: 1, ShadowShedUnits: c.units})
		}
	}
	r.gate.markChangedLocked(r.tenant)
	r.tenant.Unlock()
	return d
}
