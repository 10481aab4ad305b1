package accounting

import (
	"time"

	"github.com/fairlease/fairlease/internal/saturate"
)

// account is all that a tenant has counted on this node. A book has very many, and
// most have one meter and nothing else, so the rest is kept apart. That leaves 128 bytes.
type account struct {
	tenant     string
	since      time.Duration
	lastSecond uint32 // of its latest count
	hash       uint32 // of tenant, and chain the next in its bucket of the index
	chain      *account
	prev, next *account    // in an accountList
	first      meterCounts // unused while its meter is ""
	more       *moreOfAccount
}

type moreOfAccount struct {
	sums           // of the other meters, and of permits
	series *series // may be nil
}

type meterCounts struct {
	meter  string
	counts Counts
}

// sums are counts by meter, and those of permits.
type sums struct {
	meters  []meterCounts
	permits Permits
}

func (s *sums) add(meter string, counts Counts) {
	for i := range s.meters {
		if s.meters[i].meter == meter {
			s.meters[i].counts.Add(counts)
			return
		}
	}
	s.meters = append(s.meters, meterCounts{meter, counts})
}

func (a *account) add(meter string, counts Counts) {
	if meter != "" && (a.first.meter == meter || a.first.meter == "") {
		a.first.meter = meter
		a.first.counts.Add(counts)
		return
	}
	a.extend().add(meter, counts)
}

func (a *account) last() time.Duration { return time.Duration(a.lastSecond) * time.Second }

func (a *account) extend() *moreOfAccount {
	if a.more == nil {
		a.more = new(moreOfAccount)
	}
	return a.more
}

func (a *account) series() *series {
	if a.more == nil {
		return nil
	}
	return a.more.series
}

// dropSeries also frees the memory that only the series needed.
func (a *account) dropSeries() {
	a.more.series = nil
	if len(a.more.meters) == 0 && a.more.permits == (Permits{}) {
		a.more = nil
	}
}

// shed returns how many of the tenant's requests were shed.
func (a *account) shed() int64 {
	shed := a.first.counts.weight().shed
	if a.more != nil {
		shed = saturate.Add(shed, a.more.permits.weight().shed)
		for _, m := range a.more.meters {
			shed = saturate.Add(shed, m.counts.weight().shed)
		}
	}
	return shed
}

func (a *account) inFlight() int64 {
	if a.more == nil {
		return 0
	}
	return a.more.permits.InFlight
}

// accountList is a ring of accounts, the most recently used first. Unlike
// container/list, it needs no memory beside theirs.
type accountList struct {
	head account
	len  int
}

func (l *accountList) init() { l.head.prev, l.head.next = &l.head, &l.head }

func (l *accountList) back() *account { return l.head.prev }

func (l *accountList) pushFront(a *account) {
	a.prev, a.next = &l.head, l.head.next
	a.prev.next, a.next.prev = a, a
	l.len++
}

func (l *accountList) remove(a *account) {
	a.prev.next, a.next.prev = a.next, a.prev
	a.prev, a.next = nil, nil
	l.len--
}
