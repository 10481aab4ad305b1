package fairlease

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/gate/counts"
	"github.com/fairlease/fairlease/internal/gate/plan"
	"github.com/fairlease/fairlease/policy"
)

// tenant is a node's state for one tenant. One lock covers all its meters, so
// a request is charged to all of them or to none.
type tenant struct {
	// All that a plain decision touches comes first, within three cache lines. Most
	// tenants have one meter, and keeping that here saves two more misses.
	hybrid.Tenant
	changed   bool  // it has pending counts, and is on the gate's stack of those
	evicted   bool  // it has left the table; look it up again
	full      bool  // it is at its storage limit
	firstUsed bool  // first is one of meters
	pins      int32 // requests that have let go of the lock and will be back
	first     meter

	meters      []*meter
	firstOnly   [1]*meter                 // room for meters
	work        *work                     // nil if it has had no permits lately
	plan        atomic.Pointer[plan.Plan] // stored with the lock held
	fetchDue    time.Duration             // of its stored record
	nextChanged *tenant                   // in the stack of those with counts
}

// meter is a tenant's state for one meter.
type meter struct {
	plan *plan.Meter
	// plainBelow is the cost under which the rate is all there is to check.
	plainBelow uint64
	pending    counts.Pending
	key        hybrid.Key
	budget     *budget // of the latest period, if it has one
	line       *line   // of callers in Wait; nil while there are none
}

// meter returns the named meter if it is tracked. One that the policy no longer
// names stays until its debt is paid.
func (t *tenant) meter(name string) *meter {
	if t.firstUsed && t.first.plan.Name == name {
		return &t.first
	}
	for _, m := range t.meters {
		if m.plan.Name == name {
			return m
		}
	}
	return nil
}

func (t *tenant) addMeter(now time.Duration, meterPlan *plan.Meter) *meter {
	m := &t.first
	if m.plan == nil {
		t.meters, t.firstUsed = t.firstOnly[:0], true
	} else {
		m = new(meter)
	}
	m.plan, m.plainBelow = meterPlan, t.plainBelow(meterPlan)
	m.key.Init(now, &t.Tenant, meterPlan.Rule)
	t.meters = append(t.meters, m)
	return m
}

// dropIdleMeters returns how many it has dropped.
func (t *tenant) dropIdleMeters(now, unusedFor time.Duration) int {
	before := len(t.meters)
	t.meters = slices.DeleteFunc(t.meters, func(m *meter) bool { return m.key.Idle(now, unusedFor) })
	t.firstUsed = slices.Contains(t.meters, &t.first)
	return before - len(t.meters)
}

func (t *tenant) setPlan(now time.Duration, next *plan.Plan) {
	t.plan.Store(next)
	for _, m := range t.meters {
		m.plainBelow, m.budget, m.pending.Period = 0, nil, nil
		if meterPlan := next.Meters[m.plan.Name]; meterPlan != nil {
			m.plan, m.plainBelow = meterPlan, t.plainBelow(meterPlan)
			m.key.SetRule(now, meterPlan.Rule)
		}
		if next.Deleted() {
			m.key.Reset(now)
		}
	}
}

// lacksStorage reports whether the storage limit refuses a meter.
func (t *tenant) lacksStorage(p *plan.Meter) bool { return t.full && control.IsIngest(p.Name) }

func (t *tenant) plainBelow(p *plan.Meter) uint64 {
	if t.plan.Load().Provisional || p.Shadow || p.Rate.Mode == policy.Exact || p.Budget.Limit > 0 || t.lacksStorage(p) {
		return 0
	}
	return uint64(p.MaxUnits) + 1
}

// unlocked runs f without the tenant's lock, and keeps the tenant and its
// meters in the table meanwhile.
func (t *tenant) unlocked(f func()) {
	t.pins++
	t.Unlock()
	defer func() {
		t.Lock()
		t.pins--
	}()
	f()
}

// storageRetry is the advice to a tenant at its storage limit. Space is not freed
// by the second.
const storageRetry = 30 * time.Second

// storageFull is the verdict on ingest at the storage limit. Its meter only lends
// the refusal a dimension.
var storageFull = verdict{
	reason: CapacityExceeded, retryAfter: storageRetry, meter: &meter{plan: &plan.Meter{Name: control.Storage}},
}

func (g *Gate) isFull(tenant string, p *plan.Plan) bool {
	stored, _ := g.stored.Load(tenant)
	limit := p.StorageLimit()
	return limit > 0 && stored >= limit
}
