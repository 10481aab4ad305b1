package allowance

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"
	"golang.org/x/sync/errgroup"

	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// idleAfter is how long a node remembers a count that Redis has too.
	idleAfter = time.Minute

	// backgroundCalls bounds the calls to Redis that a tick or Close makes at once.
	backgroundCalls = 8
)

// Key names a count. Name and Period have no colons.
type Key struct{ Tenant, Name, Period string }

// Terms are the rules of a count.
type Terms struct {
	Limit int64
	// Start and End bound the period. End is zero if it has none.
	Start, End time.Time
	// Slack is the part of the limit that all nodes together may hold unspent.
	Slack float64
	// Strict refuses a request that does not fit whole.
	Strict bool
}

// Pool holds the allowances of one node. It is safe for concurrent use.
type Pool struct {
	shared     wire.AllowanceStore
	onFailure  wire.OnFailure
	max        int64
	size       atomic.Int64
	allowances *xsync.Map[Key, *Allowance]
}

// NewPool returns a pool of at most so many allowances. If shared is nil, there is no
// Redis: the counts are this node's own, and each stays until its period ends.
func NewPool(shared wire.AllowanceStore, onFailure wire.OnFailure, most int) *Pool {
	return &Pool{shared: shared, onFailure: onFailure, max: int64(most), allowances: xsync.NewMap[Key, *Allowance]()}
}

// Get returns an allowance on the given terms, or nil if the pool is full.
func (p *Pool) Get(key Key, terms Terms) *Allowance {
	a, _ := p.allowances.LoadOrCompute(key, func() (*Allowance, bool) {
		if p.size.Add(1) > p.max {
			p.size.Add(-1)
			return nil, true
		}
		return &Allowance{pool: p, key: key, partition: wire.PartitionOf(key.Tenant), terms: terms, usedAt: time.Now()}, false
	})
	if a == nil {
		return nil
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if old := a.terms.Limit; old != terms.Limit {
		a.emptyUntil = time.Time{}
		if terms.Limit < old {
			a.setAsideLocked()
		}
	}
	a.terms = terms
	return a
}

// revive puts back an allowance that was charged just as it was dropped, so that
// the charge is paid. Its lock is held.
func (p *Pool) revive(a *Allowance) {
	a.dropped = false
	p.size.Add(1)
	if other, raced := p.allowances.LoadOrStore(a.key, a); raced {
		p.size.Add(-1)
		other.Adjust(a.usedAt, -a.prepaid)
		a.prepaid, a.dropped = 0, true
	}
}

// Tick pays debts, gives back what has gone unused since the last tick, and
// drops what is idle. Call it about once a second.
func (p *Pool) Tick(ctx context.Context) {
	var calls errgroup.Group
	calls.SetLimit(backgroundCalls)
	now := time.Now()
	p.allowances.Range(func(_ Key, a *Allowance) bool {
		if p.age(a, now) {
			calls.Go(func() error {
				a.Flush(ctx)
				return nil
			})
		}
		return ctx.Err() == nil
	})
	_ = calls.Wait()
}

// age starts a new tick for an allowance, and drops it if it is no longer needed. It
// reports whether the allowance needs a flush.
func (p *Pool) age(a *Allowance, now time.Time) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	unused := a.recent == 0
	a.recent, a.earlier = 0, a.recent

	over := !a.terms.End.IsZero() && now.Sub(a.terms.End) > time.Second
	idle := now.Sub(a.usedAt) > idleAfter
	settled := a.prepaid == 0 && a.unanswered == nil
	// In an outage the last view is all that holds the limit.
	if p.shared == nil && over || settled && (over || idle && (a.used == 0 || !a.downLocked(now))) {
		a.dropped = true
		p.allowances.Delete(a.key)
		p.size.Add(-1)
		return false
	}
	return !a.downLocked(now) && a.call == nil && !settled && (unused || a.prepaid < 0 || a.unanswered != nil)
}

// Close settles every allowance.
func (p *Pool) Close() error {
	if p.shared == nil {
		return nil
	}
	var calls errgroup.Group
	calls.SetLimit(backgroundCalls)
	p.allowances.Range(func(_ Key, a *Allowance) bool {
		calls.Go(func() error {
			if !a.settle(context.Background(), wire.Draw{}, false) {
				return errors.New("a budget could not be settled")
			}
			return nil
		})
		return true
	})
	return calls.Wait()
}
