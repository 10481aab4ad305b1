package fairlease

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/gate/calendar"
	"github.com/fairlease/fairlease/internal/gate/counts"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
)

// flushEvery is how often the tenants' pending counts are written as records.
const flushEvery = time.Second

// count counts a decided request on each of its meters, and reports whether a shadow
// limit would have refused it. With estimates, admitted units are left for the
// release of the permit, since only then are they known.
func (r request) count(allowed bool, charges []charge, estimates bool) (shadowed bool) {
	for i := range charges {
		c := &charges[i]
		switch {
		case !allowed:
			c.meter.pending.Shed(c.units)
		case estimates:
			c.meter.pending.Admit(0)
		default:
			c.meter.pending.Admit(c.units)
		}
		if allowed && c.outcome != hybrid.Allowed {
			c.meter.pending.ShadowShed(c.units)
			shadowed = true
		}
	}
	r.gate.markChangedLocked(r.tenant)
	return shadowed
}

// countPermit counts the outcome of a request for a permit. A refused one gets its
// record in the ledger now, and a granted one when it ends.
func (r request) countPermit(p *Permit, asked []Cost, reason Reason) {
	pending := new(accounting.Permits)
	if w := r.tenant.work; w != nil {
		pending = &w.pending
		r.gate.markChangedLocked(r.tenant)
	}
	switch {
	case p.passive: // a connection is no query
	case reason == "":
		pending.Allowed++
	case reason == CapacityExceeded:
		pending.RejectedConcurrency++
	case reason == RateLimited || reason == BudgetExhausted:
		pending.RejectedBudget++
	default:
		pending.RejectedOther++
	}
	if r.tenant.work == nil { // the table has no room for pending counts
		r.gate.recorder.Write(counts.OfPermits(r.tenant.ID(), *pending))
	}
	if reason != "" && r.gate.recorder.HasLedger() {
		record := r.permitRecord(p.bill, accounting.Rejected, asked)
		record.Reason, record.Wait = string(reason), max(record.At.Sub(p.bill.At), 0)
		r.gate.recorder.Write(counts.Record{Record: record})
	}
}

// permitTimes is how long a granted permit waited, and was then held.
type permitTimes struct {
	queued       bool
	waited, held time.Duration
}

// countEnd writes the ledger's record for a permit that has ended.
func (r request) countEnd(b bill, actual []Cost, times permitTimes) {
	idleConnection := fairqueue.IsPassive(b.Surface) && len(b.Costs)+len(actual) == 0
	if !r.gate.recorder.HasLedger() || idleConnection {
		return
	}
	record := r.permitRecord(b, accounting.Fast, actual)
	record.Duration = max(times.held, 0)
	if times.queued {
		record.Outcome, record.Wait = accounting.Queued, times.waited
	}
	for _, e := range b.Costs {
		record.Costs[e.Meter] = final(b.Costs, actual, e.Meter)
	}
	r.gate.recorder.Write(counts.Record{Record: record})
}

func (r request) permitRecord(b bill, outcome accounting.Outcome, costs []Cost) accounting.Record {
	record := accounting.Record{
		Tenant: r.tenant.ID(), At: time.Now(), Surface: b.Surface, Operation: b.Operation, Outcome: outcome, Permits: 1,
	}
	if len(costs)+len(b.Costs) > 0 {
		record.Costs = map[string]int64{}
	}
	for _, c := range costs {
		record.Costs[c.Meter] += c.Units
	}
	return record
}

// countUnits counts a permit's final units. If a budget was charged for them, at
// the given time, they belong to that period. m is nil if the policy no longer names
// the meter.
func (r request) countUnits(m *meter, name string, units int64, at time.Time, period string) {
	admitted := accounting.Counts{AdmittedUnits: units}
	if m != nil && m.pending.PeriodLabel() == period && !r.gate.closed.Load() {
		m.pending.Add(admitted)
		r.gate.markChangedLocked(r.tenant)
		return
	}
	record := counts.OfMeter(r.tenant.ID(), name, admitted)
	if period != "" {
		record.At, record.Period = at, period
	}
	r.gate.recorder.Write(record)
}

// enterPeriod flushes what was counted in another period of the meter's budget.
func (r request) enterPeriod(m *meter, span *calendar.Span) {
	if m.pending.PeriodLabel() != span.Label {
		r.gate.flushMeterLocked(r.tenant, m)
	}
	m.pending.Period = span
}

// markChangedLocked notes that a tenant has pending counts, so that a flush takes
// time for the active tenants only.
func (g *Gate) markChangedLocked(t *tenant) {
	for !t.changed {
		t.nextChanged = g.changed.Load()
		t.changed = g.changed.CompareAndSwap(t.nextChanged, t)
	}
}

// flush writes the pending counts of every tenant that has any.
func (g *Gate) flush() {
	g.flushMu.Lock() // a scrape waits for the tenants that another caller has taken
	defer g.flushMu.Unlock()
	for t := g.changed.Swap(nil); t != nil; {
		t.Lock()
		g.flushLocked(t)
		g.wantRecordLocked(t)
		next := t.nextChanged
		t.changed, t.nextChanged = false, nil
		t.Unlock()
		t = next
	}
}

func (g *Gate) flushLocked(t *tenant) {
	for m := range t.meters {
		g.flushMeterLocked(t, m)
	}
	if w := t.work; w != nil && w.pending != (accounting.Permits{}) {
		g.recorder.Write(counts.OfPermits(t.ID(), w.pending))
		w.pending, w.usedAt = accounting.Permits{}, g.node.Now()
	}
}

func (g *Gate) flushMeterLocked(t *tenant, m *meter) {
	if record, counted := m.pending.Take(t.ID(), m.plan.Name); counted {
		g.recorder.Write(record)
	}
}

// keepFlushing flushes, and sends the counts to Redis, until ctx ends.
func (g *Gate) keepFlushing(ctx context.Context) {
	await.Every(ctx, flushEvery, func() {
		g.flush()
		// The breaker reports a failure, and the recorder keeps the counts.
		_, _ = g.recorder.Send(context.WithoutCancel(ctx))
	})
}
