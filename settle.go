package fairlease

import (
	"cmp"
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/gate/slots"
)

// bill is what it takes to settle a permit. For one with a ttl it is kept in
// Redis, so its JSON is a stored format.
type bill struct {
	Surface   string     `json:"s"`
	Operation string     `json:"o,omitempty"`
	At        time.Time  `json:"t"` // when its costs were charged
	Costs     []estimate `json:"c,omitempty"`
}

type estimate struct {
	Meter  string `json:"m"`
	Units  int64  `json:"n"`
	Period string `json:"p,omitempty"` // of the budget that it was charged to
}

func (b bill) encode() string {
	text, _ := json.Marshal(b) // strings, integers and the present time cannot fail
	return string(text)
}

// final returns a permit's cost on a meter: the actual one if that is listed.
func final(estimates []estimate, actual []Cost, meter string) (units int64) {
	listed := false
	for _, c := range actual {
		if c.Meter == meter {
			units, listed = units+c.Units, true
		}
	}
	for _, e := range estimates {
		if e.Meter == meter && !listed {
			return e.Units
		}
	}
	return units
}

// service returns what a permit counts for in the fair queue, if that measures
// service by cost. It is at least 1, so that no request is free.
func (g *Gate) service(estimates []estimate, actual []Cost) int64 {
	return max(1, final(estimates, actual, g.capacity.Load().FairBy))
}

// settle corrects a permit's charges, and counts it and its units.
func (r request) settle(charged bill, actual []Cost, times permitTimes) {
	r.countEnd(charged, actual, times)
	estimates := charged.Costs
	for _, c := range actual {
		if !slices.ContainsFunc(estimates, func(e estimate) bool { return e.Meter == c.Meter }) {
			estimates = append(slices.Clip(estimates), estimate{Meter: c.Meter})
		}
	}
	for _, e := range estimates {
		units, meterPlan := final(estimates, actual, e.Meter), r.tenant.plan.Load().Meters[e.Meter]
		if meterPlan == nil {
			r.countUnits(nil, e.Meter, units, charged.At, e.Period)
			continue
		}
		m := r.tenant.meter(e.Meter)
		if m == nil {
			r.gate.table.keys.Add(1) // work that has been done is charged, room or no room
			m = r.tenant.addMeter(r.gate.node.Now(), meterPlan)
		}

		// The correction belongs to the period of the estimate. If the operator has
		// begun another, there is nothing left to correct.
		var b *budget
		if meterPlan.Budget.Limit > 0 && units != e.Units {
			b = r.budgetAt(m, charged.At)
			if b.label() != e.Period && e.Units > 0 {
				b = nil
			}
		}
		r.countUnits(m, e.Meter, units, charged.At, cmp.Or(b.label(), e.Period))
		r.adjust(context.Background(), m, units-e.Units, true, b)
	}
}

// adjust charges a meter's budget more units whatever is left, and its rate too
// if asked. Below zero they are a refund. b may be nil.
func (r request) adjust(ctx context.Context, m *meter, units int64, rate bool, b *budget) {
	if units == 0 || r.gate.closed.Load() {
		return
	}
	if rate {
		if trip := m.key.Adjust(r.gate.node.Now(), units); trip != nil {
			r.tenant.unlocked(trip)
		}
	}
	if b != nil && b.Allowance != nil && b.Adjust(time.Now(), units) {
		r.tenant.unlocked(func() { b.Flush(ctx) })
	}
}

// settleDetached settles a permit with a ttl, which any node may have issued.
func (g *Gate) settleDetached(end slots.End) {
	var charged bill
	var actual []control.Cost
	id, _ := control.PermitTenant(end.ID)
	tenant := g.lockOrAdd(id)
	if tenant == nil {
		return
	}
	r := request{gate: g, tenant: tenant}
	defer r.unlock()
	if err := json.Unmarshal([]byte(end.Note), &charged); err != nil || end.Actual != "" && json.Unmarshal([]byte(end.Actual), &actual) != nil {
		g.logger.Error("a permit in redis is unreadable, and keeps its estimate", "tenant", id)
		return
	}
	r.settle(charged, costsOf(actual), permitTimes{end.Queued, end.Waited, end.Held})
}

func costsOf(costs []control.Cost) []Cost {
	converted := make([]Cost, len(costs))
	for i, c := range costs {
		converted[i] = Cost(c)
	}
	return converted
}
