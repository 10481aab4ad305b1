package fairlease

import (
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/gate/calendar"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
)

// stamp places counts in the ledger: at a time, and in a budget's period if any.
type stamp struct {
	at     time.Time
	period string
}

// stampOf returns the stamp for a meter's unbooked counts. Units that were charged
// to a period stay in it, however late they are booked.
func stampOf(m *meter) stamp {
	now := time.Now()
	switch span := m.period; {
	case span == nil || m.counts.AdmittedUnits == 0 && !span.Contains(now):
		return stamp{at: now}
	case !span.End.IsZero() && !now.Before(span.End):
		return stamp{span.End.Add(-time.Microsecond), span.Label}
	default:
		return stamp{now, span.Label}
	}
}

// periodLabel names the period that the meter's unbooked counts belong to.
func (m *meter) periodLabel() string {
	if m.period == nil {
		return ""
	}
	return m.period.Label
}

// enterPeriod books what was counted in another period of the meter's budget.
func (r request) enterPeriod(m *meter, span *calendar.Span) {
	if m.periodLabel() != span.Label {
		r.gate.bookMeterLocked(r.tenant, m)
	}
	m.period = span
}

func (g *Gate) appendCounts(tenant, meter string, counts accounting.Counts, s stamp) {
	if g.ledger == nil {
		return
	}
	record := accounting.Record{Tenant: tenant, At: s.at, Meter: meter, Period: s.period, Counts: counts}
	if counts.AdmittedUnits > 0 {
		if m := g.livePlan(tenant).meters[meter]; m == nil || m.rate.Billable == nil || *m.rate.Billable {
			record.BillableUnits = counts.AdmittedUnits
		}
	}
	g.ledger.Append(record)
}

// livePlan is planOf, but spares the work for a tenant in the table. It takes no lock.
func (g *Gate) livePlan(id string) *plan {
	if t, ok := g.table.tenants.Load(id); ok {
		if p := t.plan.Load(); p != nil {
			return p
		}
	}
	return g.planOf(id)
}

// course is how a granted permit went.
type course struct {
	queued       bool
	waited, held time.Duration
}

func (r request) appendGranted(t terms, actual []Cost, c course) {
	if r.gate.ledger == nil || fairqueue.IsPassive(t.Surface) && len(t.Costs)+len(actual) == 0 {
		return
	}
	record := r.permitRecord(t, accounting.Fast, actual)
	if record.Duration = max(c.held, 0); c.queued {
		record.Outcome, record.Wait = accounting.Queued, c.waited
	}
	for _, e := range t.Costs {
		record.Costs[e.Meter] = final(t.Costs, actual, e.Meter)
	}
	r.gate.ledger.Append(record)
}

func (r request) appendRejected(t terms, asked []Cost, reason Reason) {
	if r.gate.ledger == nil {
		return
	}
	record := r.permitRecord(t, accounting.Rejected, asked)
	record.Reason, record.Wait = string(reason), max(record.At.Sub(t.At), 0)
	r.gate.ledger.Append(record)
}

func (r request) permitRecord(t terms, outcome accounting.Outcome, costs []Cost) accounting.Record {
	record := accounting.Record{
		Tenant: r.tenant.ID(), At: time.Now(), Surface: t.Surface, Operation: t.Operation, Outcome: outcome, Permits: 1,
	}
	if len(costs)+len(t.Costs) > 0 {
		record.Costs = map[string]int64{}
	}
	for _, c := range costs {
		record.Costs[c.Meter] += c.Units
	}
	return record
}
