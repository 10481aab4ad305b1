package fairlease

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/gate/plan"
	"github.com/fairlease/fairlease/policy"
)

// Usage is what became of a tenant's requests.
type Usage struct {
	// Meters holds the counts of each meter that the tenant has used. A permit's
	// units are counted when it ends.
	Meters map[string]accounting.Counts
	// Permits counts the calls of Acquire, on all surfaces. Of the permits that no
	// limit bounds, those on other nodes are in flight once they last a second.
	Permits accounting.Permits
	// Since is when counting began. It begins again after a quiet hour.
	Since time.Time
	// Cluster is set if the counts are those of all nodes. Without it they are
	// this node's: it has no Redis, or could not reach it.
	Cluster bool
}

// Usage returns a tenant's counts, which takes two round trips to Redis. This node's
// own are current. Other nodes' are about a second old, or up to a minute for a quiet
// tenant on a node that serves many.
func (g *Gate) Usage(ctx context.Context, tenant string) Usage {
	if t := g.table.lock(tenant); t != nil {
		g.flushLocked(t)
		t.Unlock()
	}
	var u Usage
	u.Meters, u.Permits, u.Since = g.recorder.Local.Totals(tenant)
	all, ok := g.recorder.Cluster(ctx, tenant)
	if !ok {
		return u
	}
	own := u.Permits.InFlight
	u.Meters, u.Permits, u.Cluster = all.Meters, all.Permits, true
	if !all.Since.IsZero() {
		u.Since = all.Since
	}

	if u.Permits.Allowed == 0 && own == 0 {
		// Look before calling the slots script, which would create its keys. Another
		// node's first permit may not be in the totals yet.
		if held, _ := g.shared.InFlight(ctx, tenant); len(held[tenant]) == 0 {
			return u
		}
	}
	used, ok := g.slots.InFlight(ctx, tenant)
	for name, work := range used {
		if name != fairqueue.Reads && name != fairqueue.Writes && !fairqueue.IsPassive(name) {
			u.Permits.InFlight += work.Requests
		}
	}
	if !ok {
		u.Permits.InFlight = own
	}
	return u
}

// Quota is a tenant's rate on one meter, and how much of it is left.
type Quota struct {
	// Limit is the units in each Per, for all nodes together. While Redis is
	// unreachable it is the [Fallback] of this node.
	Limit int64
	Per   time.Duration
	// Remaining is the units in the bucket, and Reset the time until it is full.
	// With Redis, both are this node's estimate.
	Remaining int64
	Reset     time.Duration
}

// Quota returns the state of a tenant's rate, without I/O. It returns false if
// the meter has no rate that refuses: it is unknown, unlimited or a shadow.
func (g *Gate) Quota(tenant, meter string) (Quota, bool) {
	t := g.lockOrAdd(tenant)
	if t == nil {
		return Quota{}, false
	}
	defer request{gate: g, tenant: t}.unlock()

	meterPlan := t.plan.Load().Meters[meter]
	if meterPlan == nil || meterPlan.Shadow || plan.Bound(meterPlan.Rate.Limit) == 0 {
		return Quota{}, false
	}
	q := Quota{Limit: int64(meterPlan.Rate.Limit), Per: meterPlan.Rate.Per, Remaining: int64(min(meterPlan.Rate.Burst, policy.MaxAmount))}
	if m := t.meter(meter); m != nil {
		now := g.node.Now()
		if f := m.fallback(now); f != (Fallback{}) {
			q.Limit, q.Per = f.Limit, f.Per
		}
		level, reset := m.key.Level(now)
		q.Remaining, q.Reset = min(q.Remaining, max(0, int64(level+1e-6))), reset
	}
	return q, true
}
