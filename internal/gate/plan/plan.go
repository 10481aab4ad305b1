// Package plan prepares a tenant's policy for deciding. A [Planner] lays the
// tenant's overrides over the defaults once, so that a request only reads a [Plan].
package plan

import (
	"cmp"
	"time"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/policy"
)

// maxSlotBound is a bound so high that it is none. The slots script keeps 14 digits.
const maxSlotBound = 1e13

// Plan is all that applies to a tenant. It is immutable, and tenants without an
// override or a record share one.
type Plan struct {
	Policy policy.Policy // with every field filled in
	Meters map[string]*Meter
	Zone   *time.Location
	Record *policy.Tenant // never nil
	// Provisional is set while the tenant may have a stored record that this node
	// has not read.
	Provisional bool

	defaults   *policy.Policy // the deployment's
	restricted bool           // the record may keep the tenant out
}

// Meter is all that a plan says of one meter.
type Meter struct {
	Name        string
	Rule        *hybrid.Rule
	Rate        policy.Rate   // zero if no rate names the meter
	DefaultRate policy.Rate   // the deployment's, for an outage
	Budget      policy.Budget // zero if none bounds it
	MaxUnits    int64         // of one request
	Shadow      bool
	// PlainBelow is the cost under which a leased or local rate is all there is to check.
	PlainBelow uint64
}

// Retired returns m for a plan that no longer names the meter.
func (m Meter) Retired() *Meter {
	m.PlainBelow = 0
	return &m
}

// Plain reports whether the plan is known to be the tenant's, and lets it in at all times.
func (p *Plan) Plain() bool { return !p.Provisional && !p.restricted }

// Admits reports whether the tenant's lifecycle and access window let it in now.
func (p *Plan) Admits() bool {
	return !p.restricted || isActive(p.Record) && p.Record.Access.Open(time.Now(), p.Zone)
}

// Deleted reports whether the tenant is deleted, or being deleted.
func (p *Plan) Deleted() bool {
	return p.Record.Lifecycle == policy.Deleting || p.Record.Lifecycle == policy.Deleted
}

// Billable reports whether a meter's units are billed, as they are by default.
func (p *Plan) Billable(meter string) bool {
	m := p.Meters[meter]
	return m == nil || m.Rate.Billable == nil || *m.Rate.Billable
}

// StorageLimit returns the tighter of the record's limit and the policy's, or 0.
func (p *Plan) StorageLimit() int64 {
	return Bound(tighter(p.Record.StorageLimit, p.Policy.Levels[control.Storage]))
}

// SlotTerms returns the tenant's weight and caps on a surface. For an outage, it also
// returns them with each cap cut to the deployment's default.
func (p *Plan) SlotTerms(surface string, capacity *policy.Capacity) (own, fallback fairqueue.Terms) {
	own.Weight, own.Group, own.GroupWeight = p.Policy.Weight, p.Policy.Group, 1
	if weight := capacity.Groups[own.Group]; weight > 0 {
		own.GroupWeight = weight
	}
	fallback = own
	own.SurfaceCap, fallback.SurfaceCap = p.caps(surface)
	own.ClassCap, fallback.ClassCap = p.caps(fairqueue.ClassOf(surface))
	return own, fallback
}

func (p *Plan) caps(name string) (own, fallback fairqueue.Cap) {
	c, d := p.Policy.Concurrency[name], p.defaults.Concurrency[name]
	own = fairqueue.Cap{Requests: SlotBound(c.Requests), Units: SlotBound(c.Units)}
	fallback = fairqueue.Cap{Requests: SlotBound(tighter(c.Requests, d.Requests)), Units: SlotBound(tighter(c.Units, d.Units))}
	return own, fallback
}

// Bound returns a finite amount, and zero for an unlimited one.
func Bound(a policy.Amount) int64 {
	if a == policy.Unlimited {
		return 0
	}
	return int64(a)
}

// SlotBound is [Bound] for a limit on slots.
func SlotBound(a policy.Amount) int64 { return min(Bound(a), maxSlotBound) }

// tighter returns the lower of two amounts. One that is not set is unlimited.
func tighter(a, b policy.Amount) policy.Amount {
	return min(cmp.Or(a, policy.Unlimited), cmp.Or(b, policy.Unlimited))
}

func isActive(t *policy.Tenant) bool { return t.Lifecycle == "" || t.Lifecycle == policy.Active }
