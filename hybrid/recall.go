package hybrid

import (
	"context"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// A listener notes every pulse that its process is running. After a silence of
	// longestStall it may have missed a recall, and trusts no reserve from before.
	pulse        = 100 * time.Millisecond
	longestStall = 250 * time.Millisecond

	// hearingLife is how long after it began a wait for recalls vouches for the
	// connection: until the next wait should have ended.
	hearingLife = 2*wire.BlockFor + longestStall

	// holderLife outlasts a reserve that is renewed on time.
	holderLife = longestPeriod + 2*restAfter

	// deafFor is how long a node does without reserves after its listener failed.
	deafFor = 10 * time.Second
)

// recalls listens for other nodes that need this node's reserves back. A reserve
// is good only while the node has listened without a break since asking for it.
//
// The listener takes one connection, and runs only while some key wants a reserve.
type recalls struct {
	node         *Node
	since, until atomic.Int64 // the present stretch of listening, as time.Durations
	running      sync.WaitGroup

	mu         sync.Mutex // taken after a tenant's lock, never before
	holders    map[wire.PoolName]holder
	stop       context.CancelFunc // nil while nobody listens
	hearsUntil time.Duration
	deafUntil  time.Duration
}

type holder struct {
	key   *Key
	until time.Duration
}

// heard reports whether every recall between the two times would have arrived.
func (r *recalls) heard(from, now time.Duration) bool {
	return int64(now) < r.until.Load() && int64(from) >= r.since.Load()
}

// enrol has recalls delivered to a key, and reports whether they can be heard.
func (r *recalls) enrol(now time.Duration, k *Key) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if now < r.deafUntil {
		return false
	}
	if r.stop == nil {
		var ctx context.Context
		ctx, r.stop = context.WithCancel(context.Background())
		r.holders, r.hearsUntil = map[wire.PoolName]holder{}, now+hearingLife
		r.running.Go(func() { r.listen(ctx) })
		r.running.Go(func() { r.watch(ctx) })
	}
	r.holders[k.pool()] = holder{k, now + holderLife}
	r.vouchLocked(now)
	return true
}

func (r *recalls) vouchLocked(now time.Duration) {
	if int64(now) >= r.until.Load() {
		r.since.Store(int64(now))
	}
	r.until.Store(max(r.until.Load(), int64(min(now+longestStall, r.hearsUntil))))
}

func (r *recalls) stopLocked() {
	r.stop()
	r.stop, r.holders = nil, nil
	r.until.Store(0)
}

func (r *recalls) watch(ctx context.Context) {
	await.Every(ctx, pulse, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if ctx.Err() == nil {
			r.vouchLocked(r.node.Now())
		}
	})
}

// listen ends only between waits, or no listener would hear what the last one took.
func (r *recalls) listen(ctx context.Context) {
	for prunedAt := r.node.Now(); ; {
		began := r.node.Now()
		pools, err := r.node.shared.AwaitRecall(ctx)
		now := r.node.Now()

		r.mu.Lock()
		var keys []*Key
		for _, pool := range pools {
			if h, holds := r.holders[pool]; holds {
				keys = append(keys, h.key)
			}
		}
		if now-prunedAt >= wire.BlockFor {
			prunedAt = now
			maps.DeleteFunc(r.holders, func(_ wire.PoolName, h holder) bool { return h.until < now })
		}
		r.hearsUntil = max(r.hearsUntil, began+hearingLife)
		if err != nil {
			r.deafUntil = max(r.deafUntil, now+deafFor)
		}
		done := now < r.deafUntil || len(r.holders) == 0
		if done {
			r.stopLocked()
		}
		r.mu.Unlock()

		for _, k := range keys {
			k.recall()
		}
		if done {
			return
		}
	}
}

// close ends the listener. An empty message frees the connection that it blocks.
func (r *recalls) close() {
	r.mu.Lock()
	stop := r.stop
	r.deafUntil = never
	r.mu.Unlock()
	if stop != nil {
		r.node.shared.Recall(context.Background(), map[string][]wire.PoolName{r.node.shared.Self().ID: nil})
		stop()
	}
	r.running.Wait()
}

func (k *Key) pool() wire.PoolName {
	return wire.PoolName{Tenant: k.tenant.id, Meter: k.machine.rule.meter}
}

func (k *Key) recall() {
	k.tenant.Lock()
	defer k.tenant.Unlock()
	now := k.machine.rule.node.Now()
	k.machine.recall(now, k.settle(now))
	k.reschedule()
}
