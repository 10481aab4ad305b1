package fairlease

import (
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/hybrid"
)

// tenant is a node's state for one tenant. One lock covers all its meters, so
// a request is charged to all of them or to none.
type tenant struct {
	hybrid.Tenant
	meters []*meter
	plan   *plan

	changed     bool    // it has counts to book, and is on the gate's stack of those
	evicted     bool    // it has left the table; look it up again
	pins        int32   // requests that have let go of the lock and will be back
	nextChanged *tenant // in that stack
}

// meter is a tenant's state for one meter.
type meter struct {
	plan    *meterPlan
	retired bool              // the policy no longer names it; it stays for its debt
	counts  accounting.Counts // not booked yet
	key     hybrid.Key
	line    *line // of callers in Wait; nil while there are none
}

// meter returns the named meter if it is tracked, even if it is retired.
func (t *tenant) meter(name string) *meter {
	for _, m := range t.meters {
		if m.plan.name == name {
			return m
		}
	}
	return nil
}

func (t *tenant) addMeter(now time.Duration, plan *meterPlan) *meter {
	m := &meter{plan: plan}
	m.key.Init(now, &t.Tenant, plan.rule)
	t.meters = append(t.meters, m)
	return m
}

func (t *tenant) setPlan(now time.Duration, next *plan) {
	t.plan = next
	for _, m := range t.meters {
		plan := next.meters[m.plan.name]
		if m.retired = plan == nil; !m.retired {
			m.plan = plan
			m.key.SetRule(now, plan.rule)
		}
	}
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
