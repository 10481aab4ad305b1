package counts

import (
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/gate/calendar"
	"github.com/fairlease/fairlease/internal/saturate"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// ManyCalls is a large count, whatever the tenant's limits.
	ManyCalls = 256

	// A count of no more than fewCalls and fewUnits is never large. Otherwise an address
	// with a tiny limit would be large at its first request.
	fewCalls, fewUnits = 3, 255

	// A tenant is large once a node admits it at largePace of that node's share of the
	// target: well before the capacity watch's threshold of 0.8. The pace is taken
	// over at most paceSpan, so that a quiet time before a burst does not hide it.
	largePace             = 0.5
	paceSpan  wire.Second = 8
)

// Pending sums the requests on one meter until they are written as one [Record].
// That keeps the cost of counting a request to a few additions. Its owner locks it.
//
// The methods that count a request report whether the [Backlog] must hear of it.
type Pending struct {
	admittedCalls, admittedUnits int64
	shedCalls, shedUnits         int64
	rare                         *rarePending // nil unless the meter is a shadow or has a budget
}

type rarePending struct {
	shadowCalls, shadowUnits int64
	period                   *calendar.Span // of the budget which the units were charged to
}

// Admit counts an admitted request. It reports the first, and each that takes the
// larger of the calls and the units to a higher power of two.
func (p *Pending) Admit(units int64) (note bool) {
	before := p.admittedCalls | p.admittedUnits
	p.admittedCalls++
	p.admittedUnits = saturate.Add(p.admittedUnits, units)
	return before^(p.admittedCalls|p.admittedUnits) > before
}

// AddUnits counts the units of a request that was admitted earlier.
func (p *Pending) AddUnits(units int64) { p.admittedUnits = saturate.Add(p.admittedUnits, units) }

// Shed counts a refused request, and reports the first.
func (p *Pending) Shed(units int64) (note bool) {
	p.shedCalls++
	p.shedUnits = saturate.Add(p.shedUnits, units)
	return p.shedCalls == 1
}

// ShadowShed notes that a shadow limit would have refused an admitted request, and
// reports the first.
func (p *Pending) ShadowShed(units int64) (note bool) {
	if p.rare == nil {
		p.rare = new(rarePending)
	}
	p.rare.shadowCalls++
	p.rare.shadowUnits = saturate.Add(p.rare.shadowUnits, units)
	return p.rare.shadowCalls == 1
}

// MayBeLarge reports whether the counts are high enough for [Pending.Large].
func (p *Pending) MayBeLarge() bool { return p.admittedCalls > fewCalls || p.admittedUnits > fewUnits }

// Large reports whether the admitted counts are too large to wait for their round.
// share is this node's part of the tenant's target, in units a second, or 0.
func (p *Pending) Large(share float64, waited wire.Second) bool {
	span := float64(min(max(waited, 1), paceSpan))
	return p.admittedCalls >= ManyCalls || share > 0 && float64(p.admittedUnits) >= largePace*share*span
}

// SetPeriod sets the period of the budget that units are charged to, or nil. Call
// [Pending.Take] before changing it.
func (p *Pending) SetPeriod(period *calendar.Span) {
	switch {
	case p.rare != nil:
		p.rare.period = period
	case period != nil:
		p.rare = &rarePending{period: period}
	}
}

// PeriodLabel names the period, and is empty if there is none.
func (p *Pending) PeriodLabel() string {
	if p.rare == nil || p.rare.period == nil {
		return ""
	}
	return p.rare.period.Label
}

// Take returns the counts as a record, if there are any, and starts again from zero.
// Units that were charged to a period stay in it, however late they are taken.
func (p *Pending) Take(tenant, meter string) (r Record, counted bool) {
	c := accounting.Counts{AdmittedCalls: p.admittedCalls, AdmittedUnits: p.admittedUnits, ShedCalls: p.shedCalls, ShedUnits: p.shedUnits}
	*p = Pending{rare: p.rare}
	var span *calendar.Span
	if rare := p.rare; rare != nil {
		span = rare.period
		c.ShadowShedCalls, c.ShadowShedUnits = rare.shadowCalls, rare.shadowUnits
		*rare = rarePending{period: span}
	}
	if c == (accounting.Counts{}) {
		return Record{}, false
	}

	r = OfMeter(tenant, meter, c)
	if span == nil || r.AdmittedUnits == 0 && !span.Contains(r.At) {
		return r, true
	}
	r.Period = span.Label
	if !span.End.IsZero() && !r.At.Before(span.End) {
		r.At = span.End.Add(-time.Microsecond)
	}
	return r, true
}
