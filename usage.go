package fairlease

import (
	"context"
	"math"
	"strings"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/limiter/redis"
	"github.com/fairlease/fairlease/policy"
)

// bookEvery is how often counts move from the tenants to the book and to Redis.
const bookEvery = time.Second

// Usage is what became of a tenant's requests.
type Usage struct {
	// Meters holds the counts of each meter that the tenant has used.
	Meters map[string]accounting.Counts
	// Since is when counting began. It begins again after a quiet hour.
	Since time.Time
	// Cluster is set if the counts are those of all nodes. Without it they are
	// this node's: it has no Redis, or could not reach it.
	Cluster bool
}

// Usage returns a tenant's counts, in one trip to Redis. This node's own are
// current, and other nodes' about a second old.
func (g *Gate) Usage(ctx context.Context, tenant string) Usage {
	if t := g.table.lock(tenant); t != nil {
		g.bookLocked(t)
		t.Unlock()
	}
	meters, since := g.book.Totals(tenant)
	own := Usage{Meters: meters, Since: since}
	if g.tally == nil {
		return own
	}
	totals, err := g.tally.Totals(ctx, tenant)
	if err != nil {
		return own
	}
	if !totals.Since.IsZero() {
		since = totals.Since
	}
	return Usage{Meters: countsOf(totals.Counters), Since: since, Cluster: true}
}

// Quota is a tenant's rate on one meter, and how much of it is left.
type Quota struct {
	// Limit is the units in each Per, for all nodes together.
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
	defer t.Unlock()
	defer g.table.dropIfEmptyLocked(t)

	plan := t.plan.meters[meter]
	if plan == nil || plan.shadow || plan.rate.Limit == 0 || plan.rate.Limit == policy.Unlimited {
		return Quota{}, false
	}
	q := Quota{Limit: int64(plan.rate.Limit), Per: plan.rate.Per, Remaining: int64(min(plan.rate.Burst, policy.MaxAmount))}
	if m := t.meter(meter); m != nil {
		level, reset := m.key.Level(g.node.Now())
		q.Remaining, q.Reset = min(q.Remaining, max(0, int64(level+1e-6))), reset
	}
	return q, true
}

func (m *meter) countAdmitted(units int64) {
	m.counts.AdmittedCalls++
	m.counts.AdmittedUnits += min(units, math.MaxInt64-m.counts.AdmittedUnits)
}

func (m *meter) countShed(units int64) {
	m.counts.ShedCalls++
	m.counts.ShedUnits += min(units, math.MaxInt64-m.counts.ShedUnits)
}

// markChangedLocked notes that a tenant has counts to book, so that booking and
// scraping cost time in the active tenants rather than in all of them.
func (g *Gate) markChangedLocked(t *tenant) {
	for !t.changed {
		t.nextChanged = g.changed.Load()
		t.changed = g.changed.CompareAndSwap(t.nextChanged, t)
	}
}

// bookChanged books the counts of every tenant that has any.
func (g *Gate) bookChanged() {
	g.bookingMu.Lock() // a scrape waits for the tenants that another caller has taken
	defer g.bookingMu.Unlock()
	for t := g.changed.Swap(nil); t != nil; {
		t.Lock()
		g.bookLocked(t)
		next := t.nextChanged
		t.changed, t.nextChanged = false, nil
		t.Unlock()
		t = next
	}
}

func (g *Gate) bookLocked(t *tenant) {
	for _, m := range t.meters {
		if m.counts != (accounting.Counts{}) {
			g.record(t.ID(), m.plan.name, m.counts)
			m.counts = accounting.Counts{}
		}
	}
}

// record passes counts to everything that keeps them.
func (g *Gate) record(tenant, meter string, counts accounting.Counts) {
	g.book.Add(tenant, meter, counts)
	if g.tally == nil {
		return
	}
	counters := redis.Counters{}
	for _, f := range countFields(&counts) {
		if *f.count != 0 {
			counters[meter+":"+f.name] = *f.count
		}
	}
	g.tally.Add(tenant, counters)
}

// keepBooks books and reports counts until the gate closes.
func (g *Gate) keepBooks() {
	ticker := time.NewTicker(bookEvery)
	defer ticker.Stop()
	for {
		select {
		case <-g.done:
			return
		case <-ticker.C:
		}
		g.bookChanged()
		if g.tally != nil {
			_, _ = g.tally.Flush(context.Background()) // the breaker reports failures, and the tally keeps the counts
		}
	}
}

// countField is one of a meter's counts, under its name in Redis.
type countField struct {
	name  string
	count *int64
}

func countFields(c *accounting.Counts) [6]countField {
	return [...]countField{
		{"admitted_calls", &c.AdmittedCalls}, {"admitted_units", &c.AdmittedUnits},
		{"shed_calls", &c.ShedCalls}, {"shed_units", &c.ShedUnits},
		{"shadow_shed_calls", &c.ShadowShedCalls}, {"shadow_shed_units", &c.ShadowShedUnits},
	}
}

func countsOf(counters redis.Counters) map[string]accounting.Counts {
	meters := map[string]accounting.Counts{}
	for field := range counters {
		meter, _, _ := strings.Cut(field, ":")
		var counts accounting.Counts
		for _, f := range countFields(&counts) {
			*f.count = counters[meter+":"+f.name]
		}
		meters[meter] = counts
	}
	return meters
}
