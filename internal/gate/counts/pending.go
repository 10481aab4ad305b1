package counts

import (
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/gate/calendar"
	"github.com/fairlease/fairlease/internal/saturate"
)

// Pending sums the requests on one meter until they are written as one [Record].
// That keeps the cost of counting a request to a few additions. Its owner locks it.
type Pending struct {
	accounting.Counts
	// Period is that of the budget which the units were charged to, or nil. Call
	// [Pending.Take] before changing it.
	Period *calendar.Span
}

// Admit counts an admitted request.
func (p *Pending) Admit(units int64) {
	p.AdmittedCalls++
	p.AdmittedUnits = saturate.Add(p.AdmittedUnits, units)
}

// Shed counts a refused request.
func (p *Pending) Shed(units int64) {
	p.ShedCalls++
	p.ShedUnits = saturate.Add(p.ShedUnits, units)
}

// ShadowShed notes that a shadow limit would have refused an admitted request.
func (p *Pending) ShadowShed(units int64) {
	p.ShadowShedCalls++
	p.ShadowShedUnits = saturate.Add(p.ShadowShedUnits, units)
}

// PeriodLabel names the period, and is empty if there is none.
func (p *Pending) PeriodLabel() string {
	if p.Period == nil {
		return ""
	}
	return p.Period.Label
}

// Take returns the counts as a record, if there are any, and starts again from zero.
// Units that were charged to a period stay in it, however late they are taken.
func (p *Pending) Take(tenant, meter string) (r Record, counted bool) {
	if p.Counts == (accounting.Counts{}) {
		return Record{}, false
	}
	r = OfMeter(tenant, meter, p.Counts)
	p.Counts = accounting.Counts{}

	span := p.Period
	if span == nil || r.AdmittedUnits == 0 && !span.Contains(r.At) {
		return r, true
	}
	r.Period = span.Label
	if !span.End.IsZero() && !r.At.Before(span.End) {
		r.At = span.End.Add(-time.Microsecond)
	}
	return r, true
}
