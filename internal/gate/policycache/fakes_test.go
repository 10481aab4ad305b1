package policycache_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease/internal/gate/policycache"
	"github.com/fairlease/fairlease/policy"
)

var errDown = errors.New("the database is down")

// world is all that surrounds a cache: its store, its listener and its log.
type world struct {
	*testing.T
	cache *policycache.Cache

	mu       sync.Mutex
	history  []policy.Tenant // every write; a revision is a length of it
	capacity *policy.Capacity
	down     bool
	hangs    bool
	fetches  []fetch

	inUse      []string
	changed    []string
	allRead    int
	capacities []policy.Capacity
	log        strings.Builder
}

type fetch struct {
	at  time.Time
	ids int
}

// feed is a world whose store can also say what has changed, one write to a page.
type feed struct{ *world }

const withFeed, withoutFeed = true, false

// inWorld runs a test on a virtual clock. The cache does nothing by itself until
// the test calls run.
func inWorld(t *testing.T, hasFeed bool, maxRecords int, test func(w *world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t}
		var store policy.Store = w
		if hasFeed {
			store = feed{w}
		}
		w.cache = policycache.New(store, w, maxRecords, slog.New(slog.NewTextHandler(&w.log, nil)))
		test(w)
	})
}

func (w *world) run() {
	go w.cache.Run(w.Context())
	synctest.Wait()
}

// pass lets time pass, and the cache finish what it does at that moment.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (w *world) locked(f func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	f()
}

// put stores a tenant. The storage limit tells versions apart: zero removes the
// record, and one below -1 is invalid.
func (w *world) put(id string, limit policy.Amount) {
	w.locked(func() { w.history = append(w.history, policy.Tenant{ID: id, StorageLimit: limit}) })
}

func (w *world) refresh(ids ...string) {
	w.Helper()
	if err := w.cache.Refresh(w.Context(), ids...); err != nil {
		w.Fatal(err)
	}
}

// wantKnown checks the version that the cache has; zero means no record.
func (w *world) wantKnown(id string, limit policy.Amount) {
	w.Helper()
	record, known := w.cache.Get(id)
	if !known || (record == nil) != (limit == 0) || record != nil && record.StorageLimit != limit {
		w.Errorf("%s is %+v and known is %v, want it known with the limit %d", id, record, known, limit)
	}
}

func (w *world) wantUnknown(id string) {
	w.Helper()
	if record, known := w.cache.Get(id); known || record != nil {
		w.Errorf("%s is %+v and known is %v, want it unknown", id, record, known)
	}
}

// wantChanged checks whom the listener has heard of since the last such check.
func (w *world) wantChanged(want ...string) {
	w.Helper()
	var got []string
	w.locked(func() { got, w.changed = w.changed, nil })
	if slices.Sort(got); !slices.Equal(got, want) {
		w.Errorf("the listener heard of %v, want %v", got, want)
	}
}

func (w *world) Fetch(ctx context.Context, ids []string) ([]policy.Tenant, error) {
	if w.hangs {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.fetches = append(w.fetches, fetch{time.Now(), len(ids)})
	if w.down {
		return nil, errDown
	}
	var found []policy.Tenant
	for _, id := range ids {
		latest := policy.Tenant{}
		for _, tenant := range w.history {
			if tenant.ID == id {
				latest = tenant
			}
		}
		if latest.StorageLimit != 0 {
			found = append(found, latest)
		}
	}
	return found, nil
}

func (f feed) Changes(_ context.Context, after int64) (policy.Changes, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.down {
		return policy.Changes{}, errDown
	}
	last := int64(len(f.history))
	end := min(after+1, last)
	page := policy.Changes{Tenants: slices.Clone(f.history[after:end]), Capacity: f.capacity, Revision: end, More: end < last}
	f.capacity = nil
	return page, nil
}

func (w *world) TenantsChanged(ids []string) {
	w.locked(func() { w.changed = append(w.changed, ids...) })
}

func (w *world) CapacityChanged(c policy.Capacity) {
	w.locked(func() { w.capacities = append(w.capacities, c) })
}

func (w *world) AllRead()             { w.locked(func() { w.allRead++ }) }
func (w *world) InUse(id string) bool { return slices.Contains(w.inUse, id) }
