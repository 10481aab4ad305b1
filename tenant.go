package fairlease

import (
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/gate/counts"
	"github.com/fairlease/fairlease/internal/gate/plan"
)

// tenant is a node's state for one tenant. One lock covers all its meters, so
// a request is charged to all of them or to none.
//
// With one meter and a short id it takes 256 bytes, and the fast path touches only the first half.
type tenant struct {
	hybrid.Tenant
	mark     counts.Mark // its place in the gate's backlog
	standing standing
	pins     int32 // requests that have let go of the lock and will be back
	first    meter // not in use while it has no plan; the others follow it in a list

	plan        atomic.Pointer[plan.Plan] // stored with the lock held
	fetchDue    time.Duration             // of its stored record
	nextChanged *tenant                   // in the stack of those with counts
}

// newTenant copies id, which may be part of a large request. An id of usual length goes
// just before its tenant in memory: in a large table, that saves a fetch from memory.
func newTenant(id string) (t *tenant) {
	var room []byte
	switch {
	case len(id) <= 16:
		both := new(withID[[16]byte])
		t, room = &both.tenant, both.id[:0]
	case len(id) <= 48:
		both := new(withID[[48]byte])
		t, room = &both.tenant, both.id[:0]
	default:
		t = new(tenant)
	}
	room = append(room, id...)
	t.Init(unsafe.String(unsafe.SliceData(room), len(room))) // room is never written again
	return t
}

// withID has room for an id. Both lengths fill one of the allocator's sizes.
type withID[Room [16]byte | [48]byte] struct {
	id     Room
	tenant tenant
}

// standing is what applies to a tenant beside its meters' own limits.
type standing uint8

const (
	special standing = iota // its plan is provisional, or may keep it out
	plain                   // nothing
	full                    // it is at its storage limit, and may be special too
	evicted                 // it has left the table; look it up again
)

// meter is a tenant's state for one meter.
type meter struct {
	plan    *plan.Meter
	pending counts.Pending
	key     hybrid.Key
	extras  *extras // nil until it needs one of them
}

// extras is what most meters do without.
type extras struct {
	next   *meter
	budget *budget // of the latest period, if it has one
	line   *line   // of callers in Wait; nil while there are none
	work   *work   // of the whole tenant, so only the first meter has it
}

// work returns nil if the tenant has had no permits lately.
func (t *tenant) work() *work {
	if t.first.extras == nil {
		return nil
	}
	return t.first.extras.work
}

func (t *tenant) setWork(w *work) { t.first.more().work = w }

func (m *meter) more() *extras {
	if m.extras == nil {
		m.extras = new(extras)
	}
	return m.extras
}

func (m *meter) next() *meter {
	if m.extras == nil {
		return nil
	}
	return m.extras.next
}

// meters yields the meters that are tracked. One that the policy no longer names
// stays until its debt is paid.
func (t *tenant) meters(yield func(*meter) bool) {
	for m := &t.first; m != nil; m = m.next() {
		if m.plan != nil && !yield(m) {
			return
		}
	}
}

func (t *tenant) hasMeters() bool { return t.first.plan != nil || t.first.next() != nil }

// meter returns the named meter, or nil if it is not tracked.
func (t *tenant) meter(name string) *meter {
	for m := &t.first; m != nil; m = m.next() {
		if m.plan != nil && m.plan.Name == name {
			return m
		}
	}
	return nil
}

func (t *tenant) addMeter(now time.Duration, meterPlan *plan.Meter) *meter {
	m := &t.first
	if m.plan != nil {
		m = new(meter)
		if next := t.first.next(); next != nil {
			m.more().next = next
		}
		t.first.more().next = m
	}
	m.plan = meterPlan
	m.key.Init(now, &t.Tenant, meterPlan.Rule)
	return m
}

// dropIdleMeters returns how many it has dropped. It flushes each of them first.
func (t *tenant) dropIdleMeters(now, unusedFor time.Duration, flush func(*tenant, *meter)) (dropped int) {
	for before := &t.first; before.next() != nil; {
		if m := before.next(); m.key.Idle(now, unusedFor) {
			flush(t, m)
			before.extras.next = m.next()
			dropped++
		} else {
			before = m
		}
	}
	if m := &t.first; m.plan != nil && m.key.Idle(now, unusedFor) {
		flush(t, m)
		m.plan = nil
		m.forgetBudget()
		dropped++
	}
	return dropped
}

func (m *meter) forgetBudget() {
	m.pending.SetPeriod(nil)
	if m.extras != nil {
		m.extras.budget = nil
	}
}

func (t *tenant) setPlan(now time.Duration, next *plan.Plan, storageIsFull bool) {
	t.plan.Store(next)
	switch {
	case storageIsFull:
		t.standing = full
	case next.Plain():
		t.standing = plain
	default:
		t.standing = special
	}
	for m := range t.meters {
		m.forgetBudget()
		if meterPlan := next.Meters[m.plan.Name]; meterPlan != nil {
			m.plan = meterPlan
			m.key.SetRule(now, meterPlan.Rule)
		} else {
			m.plan = m.plan.Retired()
		}
		if next.Deleted() {
			m.key.Reset(now)
		}
	}
}

// lacksStorage reports whether the storage limit refuses a meter.
func (t *tenant) lacksStorage(p *plan.Meter) bool {
	return t.standing == full && control.IsIngest(p.Name)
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
