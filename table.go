package fairlease

import (
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/gate/index"
	"github.com/fairlease/fairlease/policy"
)

const (
	// idleAfter is how long an unused key stays while there is room, so that
	// sparse traffic does not allocate each time.
	idleAfter = time.Minute

	// sweepEvery is the pause between sweeps, and crowdedPause the least pause
	// while the table is nearly full.
	sweepEvery   = 15 * time.Second
	crowdedPause = 100 * time.Millisecond

	// fullRetry is the advice to a caller whose key found no room.
	fullRetry = time.Second
)

// table holds the tenants in use, and bounds their keys.
type table struct {
	tenants  index.Index[tenant, *tenant]
	maxKeys  int64
	keys     atomic.Int64
	refused  atomic.Uint64
	crowding chan struct{} // asks for a sweep
}

func (tb *table) init(maxKeys int) {
	tb.tenants.Init()
	tb.maxKeys = int64(maxKeys)
	tb.crowding = make(chan struct{}, 1)
}

// lock returns the tenant locked, or nil if it is not in the table.
func (tb *table) lock(id string) *tenant {
	for {
		t := tb.tenants.Get(id)
		if t == nil {
			return nil
		}
		t.Lock()
		if t.standing != evicted {
			return t
		}
		t.Unlock()
	}
}

// each calls f on every tenant, with that tenant alone locked.
func (tb *table) each(f func(*tenant)) {
	for t := range tb.tenants.All {
		t.Lock()
		if t.standing != evicted {
			f(t)
		}
		t.Unlock()
	}
}

func (tb *table) crowded(keys int64) bool { return keys > tb.maxKeys-tb.maxKeys/8 }

// reserve makes room for a key, and reports whether there was any.
func (tb *table) reserve() bool {
	keys := tb.keys.Add(1)
	if tb.crowded(keys) {
		await.Signal(tb.crowding)
	}
	if keys > tb.maxKeys {
		tb.keys.Add(-1)
		tb.refused.Add(1)
		return false
	}
	return true
}

// dropIfEmptyLocked takes a tenant without keys out of the table.
func (tb *table) dropIfEmptyLocked(t *tenant) {
	if !t.hasMeters() && t.work() == nil && t.pins == 0 {
		t.standing = evicted
		tb.tenants.Remove(t)
	}
}

// lockOrAdd returns the tenant locked, or nil if id is not valid. If the caller
// adds no key, it must call dropIfEmptyLocked.
func (g *Gate) lockOrAdd(id string) *tenant {
	for {
		if t := g.table.lock(id); t != nil {
			return t
		}
		if policy.CheckTenantID(id) != nil {
			return nil
		}
		t := newTenant(id)
		t.Lock()
		if g.table.tenants.Add(t) {
			// A policy set from now on finds the tenant in the table.
			g.replanLocked(t)
			g.wantRecordLocked(t)
			return t
		}
	}
}

// keepTable drops idle keys until the gate closes.
func (g *Gate) keepTable() {
	for pause := sweepEvery; ; {
		select {
		case <-g.done:
			return
		case <-time.After(pause):
		case <-g.table.crowding:
		}
		pause = sweepEvery
		if !g.table.crowded(g.table.keys.Load()) {
			g.sweep(idleAfter)
			continue
		}

		// Resting for longer than the sweep took leaves the CPU to requests.
		start := time.Now()
		g.sweep(0)
		rest := max(crowdedPause, 4*time.Since(start))
		select {
		case <-g.done:
		case <-time.After(rest):
		}
		if g.table.crowded(g.table.keys.Load()) {
			pause = 10 * rest // to have room ready, even if nobody asks for it
		}
	}
}

// sweep drops the keys that have gone unused for so long and whose buckets are
// full. A key in debt is never dropped, so crowding the table sheds no debt.
func (g *Gate) sweep(unusedFor time.Duration) {
	g.table.each(func(t *tenant) {
		if t.pins > 0 || g.closed.Load() {
			return
		}
		g.beforeSweepLocked(t)
		now := g.node.Now()
		g.table.keys.Add(-int64(t.dropIdleMeters(now, unusedFor, g.flushMeterLocked)))
		if w := t.work(); w != nil && w.open == 0 && now-w.usedAt >= unusedFor {
			t.setWork(nil)
			g.table.keys.Add(-1)
		}
		g.table.dropIfEmptyLocked(t)
	})
}
