package fairlease

import (
	"context"
	"math"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

// bookEvery is how often counts move from the tenants to the book and to Redis.
const bookEvery = time.Second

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
		g.wantRecordLocked(t)
		next := t.nextChanged
		t.changed, t.nextChanged = false, nil
		t.Unlock()
		t = next
	}
}

func (g *Gate) bookLocked(t *tenant) {
	for _, m := range t.meters {
		g.bookMeterLocked(t, m)
	}
	if w := t.work; w != nil && w.counts != (accounting.Permits{}) {
		g.recordPermits(t.ID(), w.counts)
		w.counts, w.usedAt = accounting.Permits{}, g.node.Now()
	}
}

func (g *Gate) bookMeterLocked(t *tenant, m *meter) {
	if m.counts != (accounting.Counts{}) {
		g.recordAt(t.ID(), m.plan.name, m.counts, stampOf(m))
		m.counts = accounting.Counts{}
	}
}

// record is recordAt for counts of this moment that no budget was charged for.
func (g *Gate) record(tenant, meter string, counts accounting.Counts) {
	g.recordAt(tenant, meter, counts, stamp{at: time.Now()})
}

// recordAt passes counts to everything that keeps them.
func (g *Gate) recordAt(tenant, meter string, counts accounting.Counts, s stamp) {
	g.appendCounts(tenant, meter, counts, s)
	g.book.Add(tenant, meter, counts)
	g.addToTally(tenant, meter, countFields(&counts))
}

func (g *Gate) recordPermits(tenant string, counts accounting.Permits) {
	g.book.AddPermits(tenant, counts)
	g.addToTally(tenant, "", permitFields(&counts))
}

func (g *Gate) addToTally(tenant, meter string, fields []field) {
	if g.tally == nil {
		return
	}
	counts := make([]wire.Increment, 0, mostFields)
	for _, f := range fields {
		if *f.count != 0 {
			counts = append(counts, wire.Increment{Counter: wire.Counter{Meter: meter, Name: f.name}, N: *f.count})
		}
	}
	if len(counts) > 0 {
		g.tally.Add(tenant, counts)
	}
}

// keepBooks books and reports counts until ctx ends.
func (g *Gate) keepBooks(ctx context.Context) {
	await.Every(ctx, bookEvery, func() {
		g.bookChanged()
		if g.tally != nil {
			// The breaker reports a failure, and the tally keeps the counts.
			_, _ = g.tally.Flush(context.WithoutCancel(ctx))
		}
	})
}

// mostFields is the length of countFields.
const mostFields = 6

// field is a count under its name in Redis.
type field struct {
	name  string
	count *int64
}

func countFields(c *accounting.Counts) []field {
	return []field{
		{"admitted_calls", &c.AdmittedCalls}, {"admitted_units", &c.AdmittedUnits},
		{"shed_calls", &c.ShedCalls}, {"shed_units", &c.ShedUnits},
		{"shadow_shed_calls", &c.ShadowShedCalls}, {"shadow_shed_units", &c.ShadowShedUnits},
	}
}

func permitFields(p *accounting.Permits) []field {
	return []field{
		{"allowed", &p.Allowed}, {"rejected_concurrency", &p.RejectedConcurrency},
		{"rejected_budget", &p.RejectedBudget}, {"rejected_other", &p.RejectedOther},
	}
}

func countsOf(counters map[wire.Counter]int64) (meters map[string]accounting.Counts, permits accounting.Permits) {
	read := func(meter string, fields []field) {
		for _, f := range fields {
			*f.count = counters[wire.Counter{Meter: meter, Name: f.name}]
		}
	}
	read("", permitFields(&permits))
	meters = map[string]accounting.Counts{}
	for counter := range counters {
		if meter := counter.Meter; meter != "" {
			var counts accounting.Counts
			read(meter, countFields(&counts))
			meters[meter] = counts
		}
	}
	return meters, permits
}
