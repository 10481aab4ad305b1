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
	"github.com/fairlease/fairlease/internal/gate/plan"
	"github.com/fairlease/fairlease/internal/wire"
)

// flushEvery is how often the pending counts that are due are written as records.
const flushEvery = time.Second

// count counts a decided request on each of its meters, and reports whether a shadow
// limit would have refused it. With estimates, admitted units are left for the
// release of the permit, since only then are they known.
func (r request) count(allowed bool, charges []charge, estimates bool) (shadowed bool) {
	for i := range charges {
		c := &charges[i]
		if !allowed {
			if c.meter.pending.Shed(c.units) {
				r.gate.noteShedLocked(r.tenant)
			}
			continue
		}
		admitted := c.units
		if estimates {
			admitted = 0
		}
		if c.meter.pending.Admit(admitted) {
			r.gate.noteAdmittedLocked(r.tenant, c.meter)
		}
		if c.outcome != hybrid.Allowed {
			shadowed = true
			if c.meter.pending.ShadowShed(c.units) {
				r.gate.noteShedLocked(r.tenant)
			}
		}
	}
	r.gate.markChangedLocked(r.tenant) // even without costs, since a flush also renews its record
	return shadowed
}

// countPermit counts the outcome of a request for a permit. A refused one gets its
// record in the ledger now, and a granted one when it ends.
func (r request) countPermit(p *Permit, asked []Cost, reason Reason) {
	pending := new(accounting.Permits)
	if w := r.tenant.work(); w != nil {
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
	switch {
	case r.tenant.work() == nil: // the table has no room for pending counts
		r.gate.recorder.Write(counts.OfPermits(r.tenant.ID(), *pending))
	case p.passive:
	case reason != "":
		r.gate.noteShedLocked(r.tenant)
	case pending.Allowed == counts.ManyCalls:
		r.gate.noteLargeLocked(r.tenant)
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
	if m != nil && m.pending.PeriodLabel() == period && !r.gate.closed.Load() {
		m.pending.AddUnits(units)
		r.gate.noteAdmittedLocked(r.tenant, m)
		return
	}
	record := counts.OfMeter(r.tenant.ID(), name, accounting.Counts{AdmittedUnits: units})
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
	m.pending.SetPeriod(span)
}

// markChangedLocked notes that a tenant has pending counts, so that a flush takes
// time for the active tenants only.
func (g *Gate) markChangedLocked(t *tenant) {
	if !t.mark.Listed() {
		t.mark.List(g.recorder.Now())
		g.backlog.Push(wire.PartitionOf(t.ID()), t, &t.nextChanged)
	}
}

// noteAdmittedLocked lists a tenant, and asks for an early send if the meter's pending
// counts are large.
func (g *Gate) noteAdmittedLocked(t *tenant, m *meter) {
	g.markChangedLocked(t)
	if g.shared == nil || !m.pending.MayBeLarge() || !g.backlog.CanQueue(t.mark) {
		return
	}
	share := targetRate(t.plan.Load(), m.plan) / float64(g.shared.Nodes())
	if m.pending.Large(share, t.mark.Waited(g.recorder.Now())) {
		g.noteLargeLocked(t)
	}
}

// targetRate returns the units a second that the capacity watch measures a meter
// against, or 0.
func targetRate(p *plan.Plan, m *plan.Meter) float64 {
	if target, ok := p.Policy.Targets[m.Name]; ok {
		return float64(plan.Bound(target))
	}
	if m.Rate.Per <= 0 {
		return 0
	}
	return float64(plan.Bound(m.Rate.Limit)) / m.Rate.Per.Seconds()
}

func (g *Gate) noteLargeLocked(t *tenant) {
	if g.shared != nil {
		g.backlog.Queue(t, &t.mark)
	}
}

// noteShedLocked lists a tenant that was shed, and asks for an early send.
func (g *Gate) noteShedLocked(t *tenant) {
	g.markChangedLocked(t)
	if g.shared != nil {
		g.backlog.Shed(t, &t.mark, g.recorder.Now())
	}
}

// flush writes the pending counts of every tenant that has any.
func (g *Gate) flush() { g.backlog.FlushAll() }

// flushListed flushes a tenant that the backlog has let go, and returns the next.
func (g *Gate) flushListed(t *tenant) (next *tenant) {
	t.Lock()
	defer t.Unlock()
	g.flushLocked(t)
	g.wantRecordLocked(t)
	t.mark.Unlist()
	next, t.nextChanged = t.nextChanged, nil
	return next
}

func (g *Gate) flushLocked(t *tenant) {
	for m := range t.meters {
		g.flushMeterLocked(t, m)
	}
	if w := t.work(); w != nil && w.pending != (accounting.Permits{}) {
		g.recorder.WritePending(counts.OfPermits(t.ID(), w.pending), t.mark)
		w.pending, w.usedAt = accounting.Permits{}, g.node.Now()
	}
	if t.mark.Listed() {
		t.mark.List(g.recorder.Now()) // what it counts next is no older than this
	}
}

func (g *Gate) flushMeterLocked(t *tenant, m *meter) {
	if record, counted := m.pending.Take(t.ID(), m.plan.Name); counted {
		g.recorder.WritePending(record, t.mark)
	}
}

// beforeSweepLocked flushes a tenant's permits, which shows when they were last used.
// It also renews the record of a tenant in use, since its next flush may be far off.
// The sweep itself flushes each meter that it drops.
func (g *Gate) beforeSweepLocked(t *tenant) {
	if t.mark.Listed() {
		g.wantRecordLocked(t)
	}
	if t.work() != nil {
		g.flushLocked(t)
	}
}

// keepFlushing flushes the counts that are due, and sends them to Redis, until ctx ends.
func (g *Gate) keepFlushing(ctx context.Context) {
	await.Every(ctx, flushEvery, func() {
		// The backlog keeps tenants in memory that have left the table.
		mostlyGone := g.backlog.Len() > 2*g.table.keys.Load()
		if g.recorder.HasLedger() || mostlyGone {
			g.flush()
		}
		for _, t := range g.backlog.TakeUrgent(g.recorder.PromptCalls()) {
			t.Lock()
			t.mark.Dequeue()
			g.flushLocked(t)
			t.Unlock()
			g.recorder.Hurry(t.ID())
		}
		// The breaker reports a failure, and the recorder keeps the counts.
		_ = g.recorder.Send(context.WithoutCancel(ctx))
	})
}
