package accounting

import (
	"sync"
	"time"
)

const (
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
// tenant that is shed takes the series of a quiet one at the next scrape, and the
// quiet one's counts move to "_other". A tenant that has been quiet for a day gives
// up its series. [Book.Totals] also knows the last 100,000 tenants without one,
// until they are quiet for an hour.
//
// A Book is safe for concurrent use.
type Book struct {
	start time.Time // the times in accounts count from here

	mu       sync.Mutex
	accounts index
	// Each account either has a series in the roster, or is among the unnamed.
	roster  roster
	unnamed accountList
}

// NewBook returns a book that gives series to at most so many tenants.
func NewBook(maxSeries int) *Book {
	b := &Book{start: time.Now(), accounts: newIndex()}
	b.unnamed.init()
	b.roster = roster{maxSeries: maxSeries, unnamed: &b.unnamed}
	return b
}

// Add adds counts for a tenant and meter.
func (b *Book) Add(tenant, meter string, counts Counts) {
	now := time.Since(b.start)
	b.mu.Lock()
	defer b.mu.Unlock()
	a := b.accountLocked(now, tenant)
	b.roster.seriesFor(now, a, counts.weight()).add(meter, counts)
	a.add(meter, counts)
}

// AddPermits adds to a tenant's permits. InFlight is the change in their number.
func (b *Book) AddPermits(tenant string, permits Permits) {
	now := time.Since(b.start)
	b.mu.Lock()
	defer b.mu.Unlock()
	a := b.accountLocked(now, tenant)
	b.roster.seriesFor(now, a, permits.weight()).permits.add(permits)
	a.extend().permits.add(permits)
}

// Tenants returns the tenants that the book knows, in no order.
func (b *Book) Tenants() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	tenants := make([]string, 0, b.accounts.len)
	for a := range b.accounts.all() {
		tenants = append(tenants, a.tenant)
	}
	return tenants
}

// Totals returns a tenant's counts, and when counting began: the zero
// time if the book does not know the tenant.
func (b *Book) Totals(tenant string) (meters map[string]Counts, permits Permits, since time.Time) {
	meters = map[string]Counts{}
	b.mu.Lock()
	defer b.mu.Unlock()
	a, _ := b.accounts.find(tenant)
	if a == nil {
		return meters, permits, since
	}
	if a.first.meter != "" {
		meters[a.first.meter] = a.first.counts
	}
	if a.more != nil {
		for _, m := range a.more.meters {
			meters[m.meter] = m.counts
		}
		permits = a.more.permits
	}
	return meters, permits, b.start.Add(a.since)
}

func (b *Book) accountLocked(now time.Duration, tenant string) *account {
	a, hash := b.accounts.find(tenant)
	switch {
	case a == nil:
		a = b.expireLocked(now)
		*a = account{tenant: tenant, hash: hash, since: now}
		b.accounts.add(a)
		b.unnamed.pushFront(a)
		b.roster.welcome(a)
	case a.series() == nil:
		b.unnamed.remove(a)
		b.unnamed.pushFront(a)
	}
	a.lastSecond = uint32(now / time.Second)
	return a
}

// expireLocked drops the accounts that have been quiet for too long, and the oldest if
// there is no room for another. One with permits in flight stays. It returns memory for
// a new account, which is that of a dropped one if possible.
func (b *Book) expireLocked(now time.Duration) (spare *account) {
	for _, s := range b.roster.expire(now) {
		b.accounts.remove(s.account)
	}
	for range b.unnamed.len {
		a := b.unnamed.back()
		if b.unnamed.len < maxUnnamed && now-a.last() <= unnamedLife {
			break
		}
		b.unnamed.remove(a)
		if a.inFlight() != 0 {
			b.unnamed.pushFront(a)
			continue
		}
		b.accounts.remove(a)
		spare = a
	}
	if spare == nil {
		spare = new(account)
	}
	return spare
}
