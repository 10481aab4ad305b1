// Package accounting counts what was admitted and what was shed, for each
// tenant and meter, and exports the counts to Prometheus.
package accounting

import "github.com/fairlease/fairlease/internal/saturate"

// Counts is what became of a tenant's requests on one meter. Every request is
// either admitted or shed. Sums stop at the largest int64 rather than wrap.
type Counts struct {
	AdmittedCalls int64 `json:"admitted_calls"`
	AdmittedUnits int64 `json:"admitted_units"`
	ShedCalls     int64 `json:"shed_calls"`
	ShedUnits     int64 `json:"shed_units"`

	// ShadowShedCalls and ShadowShedUnits are the part of the admitted that a
	// shadow limit would have shed.
	ShadowShedCalls int64 `json:"shadow_shed_calls"`
	ShadowShedUnits int64 `json:"shadow_shed_units"`
}

// Add adds other to c.
func (c *Counts) Add(other Counts) {
	c.AdmittedCalls = saturate.Add(c.AdmittedCalls, other.AdmittedCalls)
	c.AdmittedUnits = saturate.Add(c.AdmittedUnits, other.AdmittedUnits)
	c.ShedCalls = saturate.Add(c.ShedCalls, other.ShedCalls)
	c.ShedUnits = saturate.Add(c.ShedUnits, other.ShedUnits)
	c.ShadowShedCalls = saturate.Add(c.ShadowShedCalls, other.ShadowShedCalls)
	c.ShadowShedUnits = saturate.Add(c.ShadowShedUnits, other.ShadowShedUnits)
}

// Permits is what became of a tenant's requests for permits.
type Permits struct {
	Allowed int64 `json:"allowed"`
	// RejectedConcurrency found no slot, RejectedBudget were over a rate or a
	// budget, and RejectedOther were refused for any other reason.
	RejectedConcurrency int64 `json:"rejected_concurrency"`
	RejectedBudget      int64 `json:"rejected_budget"`
	RejectedOther       int64 `json:"rejected_other"`
	// InFlight is those allowed, less those that have ended.
	InFlight int64 `json:"in_flight"`
}

// add needs no saturation: these count calls, one at a time.
func (p *Permits) add(other Permits) {
	p.Allowed += other.Allowed
	p.RejectedConcurrency += other.RejectedConcurrency
	p.RejectedBudget += other.RejectedBudget
	p.RejectedOther += other.RejectedOther
	p.InFlight += other.InFlight
}
