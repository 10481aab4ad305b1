// Package policycache keeps a node's copy of stored tenants, so that requests do
// not wait for the database.
//
// If the store has a feed of changes, the cache reads it from the beginning, and then
// polls it four times a second. So the cache has a tenant's record before its first
// request, and a change well within a second. Tenants that are still unknown are
// fetched by id, in paced batches; without a feed, all are.
//
// A record never expires: while the store is down, what is known keeps applying.
package policycache

import (
	"context"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/policy"
)

const (
	pollEvery = 250 * time.Millisecond

	// A flood of new tenant ids causes at most one query of batchSize ids in each
	// fetchEvery. Beyond maxWanted waiting ids, callers must ask again later.
	fetchEvery = 50 * time.Millisecond
	batchSize  = 500
	maxWanted  = 50_000

	callTimeout = 5 * time.Second
)

// Listener is told of changes, one call at a time and without the cache's lock.
type Listener interface {
	// TenantsChanged lists tenants whose records have changed, or become known.
	TenantsChanged(ids []string)
	// AllRead says that every tenant is known from now on.
	AllRead()
	CapacityChanged(policy.Capacity)
	// InUse keeps a tenant's record in a full cache.
	InUse(id string) bool
}

// Cache is safe for concurrent use.
type Cache struct {
	store      policy.Store
	listener   Listener
	logger     *slog.Logger
	maxRecords int
	errors     atomic.Uint64
	wake       chan struct{}

	// calling is held during each call to the store, so that answers apply in the
	// order in which they were read.
	calling  await.Semaphore
	revision int64
	failing  atomic.Bool

	mu      sync.RWMutex
	records map[string]*policy.Tenant
	absent  map[string]struct{} // tenants known to have no record; needed only while some records are missing
	wanted  map[string]struct{}
	read    chan struct{} // closed when the next call to the store has ended
	// The cache has every record once it has caught up with a feed, unless it has
	// had to drop one.
	caughtUp, dropped bool
}

// New returns an empty cache of at most maxRecords tenants. Call [Cache.Run].
func New(store policy.Store, listener Listener, maxRecords int, logger *slog.Logger) *Cache {
	return &Cache{
		store: store, listener: listener, logger: logger, maxRecords: maxRecords,
		wake: make(chan struct{}, 1), calling: make(await.Semaphore, 1),
		records: map[string]*policy.Tenant{}, absent: map[string]struct{}{}, wanted: map[string]struct{}{},
		read: make(chan struct{}),
	}
}

// Get returns a tenant's record, which must not be changed, or nil. known is false
// if the store may have a record that has not been read.
func (c *Cache) Get(id string) (record *policy.Tenant, known bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.records[id], c.knownLocked(id)
}

func (c *Cache) knownLocked(id string) bool {
	_, absent := c.absent[id]
	return c.caughtUp && !c.dropped || absent || c.records[id] != nil
}

// NextRead returns a channel that closes once the listener has heard the result of
// another call to the store, and whether the last call worked.
func (c *Cache) NextRead() (read <-chan struct{}, working bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.read, !c.failing.Load()
}

// Errors returns how many calls to the store have failed.
func (c *Cache) Errors() uint64 { return c.errors.Load() }

// Want asks for a tenant to be fetched soon, and reports whether it will be.
func (c *Cache) Want(id string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.wanted) >= maxWanted {
		return false
	}
	c.wanted[id] = struct{}{}
	await.Signal(c.wake)
	return true
}

// Run keeps the cache current until ctx ends.
func (c *Cache) Run(ctx context.Context) {
	poll := time.NewTicker(pollEvery)
	defer poll.Stop()
	_ = c.Refresh(ctx)
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-poll.C:
			if c.Refresh(ctx) == nil {
				c.fetchWanted(ctx)
			}
		case <-c.wake:
			c.fetchWanted(ctx)
			await.Sleep(ctx, fetchEvery)
		}
	}
}

// Refresh reads the feed to its end, and then the given tenants.
func (c *Cache) Refresh(ctx context.Context, ids ...string) error {
	feed, more := c.store.(policy.Feed)
	for more {
		err := c.callStore(ctx, func(ctx context.Context) error {
			changes, err := feed.Changes(ctx, c.revision)
			if err != nil {
				return err
			}
			c.revision, more = changes.Revision, changes.More
			c.apply(nil, changes.Tenants)
			if changes.Capacity != nil {
				c.listener.CapacityChanged(*changes.Capacity)
			}
			if !more && c.catchUp() {
				c.listener.AllRead()
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return c.fetch(ctx, ids)
}

// catchUp notes that the feed has been read to its end, and reports whether that
// has made all tenants known.
func (c *Cache) catchUp() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	first := !c.caughtUp
	c.caughtUp = true
	return first && !c.dropped
}

func (c *Cache) fetchWanted(ctx context.Context) {
	var ids []string
	c.mu.Lock()
	for id := range c.wanted {
		if len(ids) == batchSize {
			break
		}
		ids = append(ids, id)
		delete(c.wanted, id)
	}
	if len(c.wanted) > 0 {
		await.Signal(c.wake)
	}
	c.mu.Unlock()

	if c.fetch(ctx, ids) != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, id := range ids {
			c.wanted[id] = struct{}{} // for the next poll
		}
	}
}

func (c *Cache) fetch(ctx context.Context, ids []string) error {
	if len(ids) == 0 {
		return nil
	}
	return c.callStore(ctx, func(ctx context.Context) error {
		found, err := c.store.Fetch(ctx, ids)
		if err == nil {
			c.apply(ids, found)
		}
		return err
	})
}

// callStore makes one call to the store, and logs when calls start and stop failing.
func (c *Cache) callStore(ctx context.Context, call func(context.Context) error) error {
	if err := c.calling.Acquire(ctx); err != nil {
		return err
	}
	defer c.calling.Release()
	bounded, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	err := call(bounded)
	switch {
	case ctx.Err() != nil:
	case err != nil:
		if c.errors.Add(1); !c.failing.Swap(true) {
			c.logger.Warn("the policy store is unreachable; known policy stays in force", "error", err)
		}
	case c.failing.Swap(false):
		c.logger.Info("the policy store is reachable again")
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	close(c.read)
	c.read = make(chan struct{})
	return err
}

// apply stores what was found, and forgets the tenants asked for that were not.
func (c *Cache) apply(asked []string, found []policy.Tenant) {
	next := make(map[string]*policy.Tenant, len(asked)+len(found))
	for _, id := range asked {
		next[id] = nil
	}
	for _, t := range found {
		switch err := t.Validate(); {
		case err != nil:
			next[t.ID], _ = c.Get(t.ID)
			c.errors.Add(1)
			c.logger.Error("a stored tenant is invalid, and is ignored", "tenant", t.ID, "error", err)
		case reflect.DeepEqual(t, policy.Tenant{ID: t.ID}):
			next[t.ID] = nil
		default:
			next[t.ID] = &t
		}
	}

	var changed []string
	c.mu.Lock()
	for id, record := range next {
		if c.knownLocked(id) && reflect.DeepEqual(c.records[id], record) {
			continue
		}
		delete(c.records, id)
		delete(c.absent, id)
		if record != nil {
			c.dropped = makeRoom(c, c.records) || c.dropped
			c.records[id] = record
		} else if !c.knownLocked(id) {
			makeRoom(c, c.absent)
			c.absent[id] = struct{}{}
		}
		changed = append(changed, id)
	}
	c.mu.Unlock()
	if len(changed) > 0 {
		c.listener.TenantsChanged(changed)
	}
}

// makeRoom drops a tenant that is not in use from one of the cache's maps, if that
// is full, and reports whether it did. It is fetched again when it returns.
func makeRoom[V any](c *Cache, tenants map[string]V) bool {
	if len(tenants) < c.maxRecords {
		return false
	}
	for id := range tenants {
		if !c.listener.InUse(id) {
			delete(tenants, id)
			return true
		}
	}
	return false
}
