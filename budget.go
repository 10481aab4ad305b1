package fairlease

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/internal/gate/allowance"
	"github.com/fairlease/fairlease/internal/gate/calendar"
	"github.com/fairlease/fairlease/internal/gate/plan"
)

// budgetSlack is the part of a budget that nodes may hold unspent, so that over
// 99% of it can be spent from any mix of them.
const budgetSlack = 0.005

// budget is a meter's allowance for one period.
type budget struct {
	*allowance.Allowance
	span calendar.Span
}

// label names the budget's period. b may be nil.
func (b *budget) label() string {
	if b == nil {
		return ""
	}
	return b.span.Label
}

// budgetAt returns the meter's budget for the period that holds at. It has no
// allowance if the table of those is full.
func (r request) budgetAt(m *meter, at time.Time) *budget {
	known := m.more()
	if known.budget != nil && known.budget.span.Contains(at) {
		return known.budget
	}
	b := r.gate.openBudget(r.tenant.ID(), r.tenant.plan.Load(), m.plan, at)
	r.enterPeriod(m, &b.span)
	known.budget = nil
	if b.Allowance != nil {
		known.budget = b
	}
	return b
}

func (g *Gate) openBudget(tenant string, p *plan.Plan, m *plan.Meter, at time.Time) *budget {
	span := calendar.Of(m.Budget.Period, at, p.Zone, p.Record.TermStart)
	return &budget{span: span, Allowance: g.budgets.Get(
		allowance.Key{Tenant: tenant, Name: m.Name, Period: span.Label},
		allowance.Terms{Limit: int64(m.Budget.Limit), Start: span.Start, End: span.End, Slack: budgetSlack},
	)}
}

// checkBudget finds the charge's budget, and says what it would answer.
func (r request) checkBudget(c *charge, at time.Time) (v verdict, mustFetch bool) {
	for {
		c.budget = r.budgetAt(c.meter, at)
		if c.budget.Allowance == nil {
			return verdict{reason: CapacityExceeded, retryAfter: fullRetry}, false
		}
		check := (*allowance.Allowance).Check
		if r.neverWait {
			check = (*allowance.Allowance).Guess
		}
		switch check(c.budget.Allowance, at, c.units) {
		case allowance.Dropped:
			c.meter.more().budget = nil
		case allowance.Exhausted:
			v.reason, v.fallback.Limit = BudgetExhausted, c.budget.Portion(at)
			if v.fallback.Limit > 0 {
				v.retryAfter = fullRetry // the rest is there as soon as Redis is
			} else if !c.budget.span.End.IsZero() {
				v.retryAfter = c.budget.span.End.Sub(at)
			}
			return v, false
		case allowance.Unavailable:
			return verdict{reason: StoreUnavailable, retryAfter: fullRetry}, false
		case allowance.MustFetch:
			return verdict{}, true
		default:
			return verdict{}, false
		}
	}
}

// takeBudgets charges every budget, or none if one has changed since its check.
func (r request) takeBudgets(charges []charge) bool {
	for i := range charges {
		c := &charges[i]
		if c.budget != nil && r.neverWait {
			c.budget.Borrow(time.Now(), c.units)
			continue
		}
		if c.budget == nil || c.budget.Take(time.Now(), c.units) == allowance.Taken {
			continue
		}
		for _, taken := range charges[:i] {
			if taken.budget != nil {
				taken.budget.Adjust(time.Now(), -taken.units)
			}
		}
		return false
	}
	return true
}

// fetchBudgets draws on the budgets of which too little is prepaid, and reports
// whether ctx lasted.
func (r request) fetchBudgets(ctx context.Context, charges []charge) bool {
	lasted := true
	for i := range charges {
		if c := &charges[i]; lasted && c.mustFetch {
			b, units := c.budget, c.units
			r.tenant.unlocked(func() { lasted = b.Fetch(ctx, units) })
		}
	}
	return lasted
}

// returnBudgets hands back what was fetched for a request that was then refused,
// so that other nodes can have it.
func (r request) returnBudgets(ctx context.Context, charges []charge) {
	for i := range charges {
		if b := charges[i].budget; b != nil && b.Allowance != nil && b.Adjust(time.Now(), 0) {
			r.tenant.unlocked(func() { b.Flush(ctx) })
		}
	}
}
