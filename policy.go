package fairlease

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/gate/plan"
	"github.com/fairlease/fairlease/policy"
)

// recordLife is how long a tenant in use goes before its record is fetched again.
const recordLife = time.Minute

// Policy returns the policy in force for a tenant on this node, with every field
// filled in.
func (g *Gate) Policy(tenant string) policy.Policy {
	return g.planOf(tenant).Policy.Effective() // a copy
}

// SetPolicy replaces [Config.Defaults] and [Config.Tenants] on this node. Live
// buckets keep their levels, so a change never mints a burst. After an error
// the old policy stays.
func (g *Gate) SetPolicy(defaults policy.Policy, tenants map[string]policy.Policy) error {
	if err := validatePolicy(defaults, tenants); err != nil {
		return fmt.Errorf("fairlease: %w", err)
	}
	g.planner.Store(plan.NewPlanner(g.node, defaults, tenants))
	g.table.each(g.replanLocked)
	g.slots.Reconsider()
	return nil
}

// Capacity returns the limits in force on all tenants together, with every field
// filled in.
func (g *Gate) Capacity() policy.Capacity { return g.capacity.Load().Effective() }

// SetCapacity replaces [Config.Capacity] on this node. Raising a limit serves
// waiters at once, and lowering one takes no permit away.
func (g *Gate) SetCapacity(capacity policy.Capacity) error {
	if err := capacity.Validate(); err != nil {
		return fmt.Errorf("fairlease: Capacity: %w", err)
	}
	g.setCapacityLayer(&g.configuredCapacity, capacity)
	return nil
}

func (g *Gate) setCapacityLayer(layer *policy.Capacity, to policy.Capacity) {
	g.capacityMu.Lock()
	defer g.capacityMu.Unlock()
	*layer = policy.Capacity{}.WithOverride(to) // a copy
	c := g.configuredCapacity.WithOverride(g.storedCapacity).Effective()
	g.backends.Configure(c.Adaptive, int(c.MaxQueue))
	g.capacity.Store(&c)
	g.slots.SetLimits(fairqueue.Limits{
		MaxInFlight: plan.SlotBound(c.MaxInFlight),
		MaxQueue:    plan.SlotBound(c.MaxQueue),
		Reads:       plan.SlotBound(c.Reads),
		Writes:      plan.SlotBound(c.Writes),
		Units:       plan.SlotBound(c.Units),
		ByCost:      c.FairBy != "",
	}, c.AcquireTimeout)
}

// Refresh reads [Config.Store] now: its latest changes, and the given tenants.
// Call it after a write, to have that take effect on this node at once. For a
// given tenant that is deleted, it also clears the live state in Redis.
func (g *Gate) Refresh(ctx context.Context, tenants ...string) error {
	if g.records == nil {
		return nil
	}
	before := make([]*plan.Plan, len(tenants)) // a deleted tenant's override goes, and with it the names of its meters
	for i, id := range tenants {
		before[i] = g.planOf(id)
	}
	if err := g.records.Refresh(ctx, tenants...); err != nil {
		return fmt.Errorf("fairlease: reading the policy store: %w", err)
	}
	for i, id := range tenants {
		if g.planOf(id).Deleted() {
			// Whatever an outage leaves behind has a TTL.
			_, _ = g.slots.Evict(ctx, fairqueue.Claim{Tenant: id}, true)
			if g.shared != nil {
				_ = g.shared.Forget(ctx, id, slices.Collect(maps.Keys(before[i].Meters)))
			}
		}
	}
	return nil
}

func validatePolicy(defaults policy.Policy, tenants map[string]policy.Policy) error {
	if err := defaults.Validate(); err != nil {
		return fmt.Errorf("Defaults: %w", err) //nolint:staticcheck // the name of a field
	}
	for _, id := range slices.Sorted(maps.Keys(tenants)) {
		err := policy.CheckTenantID(id)
		if err == nil {
			err = tenants[id].Validate()
		}
		if err != nil {
			return fmt.Errorf("Tenants[%q]: %w", id, err) //nolint:staticcheck // the name of a field
		}
	}
	return nil
}

func (g *Gate) planOf(id string) *plan.Plan {
	if g.records == nil {
		return g.planner.Load().For(id, nil)
	}
	record, known := g.records.Get(id)
	if !known {
		return g.planner.Load().ProvisionalFor(id)
	}
	return g.planner.Load().For(id, record)
}

// replanLocked puts the tenant on its current plan.
func (g *Gate) replanLocked(t *tenant) {
	g.flushLocked(t) // under the plan that they were counted by
	next := g.planOf(t.ID())
	t.setPlan(g.node.Now(), next, g.isFull(t.ID(), next))
}

// wantRecordLocked has the tenant's record fetched, if that is due.
func (g *Gate) wantRecordLocked(t *tenant) {
	if g.records == nil {
		return
	}
	if now := g.node.Now(); now >= t.fetchDue && g.records.Want(t.ID()) {
		t.fetchDue = now + recordLife
	}
}

// recordListener is the gate as the cache of stored tenants sees it.
type recordListener struct{ *Gate }

func (g recordListener) TenantsChanged(ids []string) {
	working := false
	for _, id := range ids {
		if t := g.table.lock(id); t != nil {
			g.replanLocked(t)
			working = working || t.work() != nil && t.work().open > 0
			t.Unlock()
		}
		if g.shared != nil && g.livePlan(id).Deleted() {
			g.recorder.Forget(id) // or its next round would bring back the totals that were cleared
		}
	}
	if working {
		g.slots.Reconsider()
	}
}

func (g recordListener) AllRead() {
	g.table.each(func(t *tenant) {
		if t.plan.Load().Provisional {
			g.replanLocked(t)
		}
	})
}

func (g recordListener) CapacityChanged(c policy.Capacity) { g.setCapacityLayer(&g.storedCapacity, c) }

func (g recordListener) InUse(id string) bool { return g.table.tenants.Get(id) != nil }

// livePlan is planOf, but spares the work for a tenant in the table. It takes no lock.
func (g *Gate) livePlan(id string) *plan.Plan {
	if t := g.table.tenants.Get(id); t != nil {
		if p := t.plan.Load(); p != nil {
			return p
		}
	}
	return g.planOf(id)
}
