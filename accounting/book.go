package accounting

import (
	"container/list"
	"sync"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
)

const (
	// otherTenants is the tenant_id of the series that stands for all tenants
	// without one of their own.
	otherTenants = "_other"

	// maxUnnamed bounds the accounts that are kept beside those with a series.
	maxUnnamed = 100_000

	// A series outlives a quiet night, so that dashboards see no reset. Other
	// accounts last as long as the cluster's totals do in Redis.
	namedLife   = 24 * time.Hour
	unnamedLife = time.Hour
)

// Book holds one node's counts, and is a prometheus.Collector for them.
//
// The first tenants seen get series of their own. The rest fold into one with
// the tenant_id "_other", so that totals stay right however many there are. A
// tenant that has been quiet for a day gives up its series. [Book.Totals] also
// knows the last 100,000 tenants without one, until they are quiet for an hour.
//
// A Book is safe for concurrent use.
type Book struct {
	maxSeries int

	mu sync.Mutex
	// accounts holds elements of the lists. A built-in map would double under churn,
	// from the marks that its deletions leave.
	accounts       *xsync.Map[string, *list.Element]
	named, unnamed list.List // of *account, most recently used first
	other          account
}

type account struct {
	tenant      string
	named       bool
	since, last time.Time
	meters      []meterCounts
	permits     Permits
}

type meterCounts struct {
	meter  string
	counts Counts
}

// NewBook returns a book that gives series to at most so many tenants.
func NewBook(maxSeries int) *Book {
	return &Book{maxSeries: maxSeries, accounts: xsync.NewMap[string, *list.Element](), other: account{tenant: otherTenants}}
}

// Add adds counts for a tenant and meter.
func (b *Book) Add(tenant, meter string, counts Counts) {
	now := time.Now()
	b.mu.Lock()
	defer b.mu.Unlock()
	a := b.accountLocked(now, tenant)
	a.add(meter, counts)
	if !a.named {
		b.other.add(meter, counts)
	}
}

// AddPermits adds to a tenant's permits. InFlight is the change in their number.
func (b *Book) AddPermits(tenant string, permits Permits) {
	now := time.Now()
	b.mu.Lock()
	defer b.mu.Unlock()
	a := b.accountLocked(now, tenant)
	a.permits.add(permits)
	if !a.named {
		b.other.permits.add(permits)
	}
}

// Tenants returns the tenants that the book knows, in no order.
func (b *Book) Tenants() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	tenants := make([]string, 0, b.accounts.Size())
	for tenant := range b.accounts.Range {
		tenants = append(tenants, tenant)
	}
	return tenants
}

// Totals returns a tenant's counts, and when counting began: the zero
// time if the book does not know the tenant.
func (b *Book) Totals(tenant string) (meters map[string]Counts, permits Permits, since time.Time) {
	meters = map[string]Counts{}
	b.mu.Lock()
	defer b.mu.Unlock()
	if e, ok := b.accounts.Load(tenant); ok {
		a := e.Value.(*account)
		for _, m := range a.meters {
			meters[m.meter] = m.counts
		}
		permits, since = a.permits, a.since
	}
	return meters, permits, since
}

func (b *Book) accountLocked(now time.Time, tenant string) *account {
	e, ok := b.accounts.Load(tenant)
	if !ok {
		b.expireLocked(&b.named, now.Add(-namedLife), b.maxSeries)
		b.expireLocked(&b.unnamed, now.Add(-unnamedLife), maxUnnamed-1)
		a := &account{tenant: tenant, since: now, named: b.named.Len() < b.maxSeries && tenant != otherTenants}
		e = b.listOf(a).PushFront(a)
		b.accounts.Store(tenant, e)
	}
	a := e.Value.(*account)
	a.last = now
	b.listOf(a).MoveToFront(e)
	return a
}

func (b *Book) listOf(a *account) *list.List {
	if a.named {
		return &b.named
	}
	return &b.unnamed
}

// expireLocked drops the accounts last used before cutoff, and then the oldest
// until no more than keep are left. One with permits in flight stays.
func (b *Book) expireLocked(accounts *list.List, cutoff time.Time, keep int) {
	for range accounts.Len() {
		e := accounts.Back()
		a := e.Value.(*account)
		if accounts.Len() <= keep && !a.last.Before(cutoff) {
			return
		}
		if a.permits.InFlight != 0 {
			accounts.MoveToFront(e)
			continue
		}
		b.accounts.Delete(a.tenant)
		accounts.Remove(e)
	}
}

func (a *account) add(meter string, counts Counts) {
	for i := range a.meters {
		if a.meters[i].meter == meter {
			a.meters[i].counts.Add(counts)
			return
		}
	}
	a.meters = append(a.meters, meterCounts{meter, counts})
}
