package fairlease

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/tally"
	"github.com/fairlease/fairlease/limiter/redis"
)

// Gate is one node's admission control. Make one for the process and share it:
// it is safe for concurrent use.
//
// While Redis answers, the gates that share it together admit at most
// B + R·t + S in any interval t, for a burst B, a rate R and the slack S that
// docs/guarantees.md states, and they repay the excess. Without Redis, and in
// exact mode, S is only what the last request takes beyond the bucket.
//
// Memory follows the keys in use, up to [Config.MaxKeys].
type Gate struct {
	table  table
	node   *hybrid.Node
	closed atomic.Bool

	store *redis.Client // nil without Redis, and so is tally
	tally *tally.Tally
	book  *accounting.Book

	policyMu sync.RWMutex // taken after a tenant's lock, never before
	plans    *plans

	changed   atomic.Pointer[tenant] // a stack of those with counts to book
	bookingMu sync.Mutex

	logger      *slog.Logger
	syncSeconds prometheus.Histogram
	done        chan struct{}
	background  sync.WaitGroup
	closeOnce   func() error
}

// New returns a gate, or an error that names the field of cfg that is wrong. It
// does not wait for Redis, and succeeds while Redis is down.
func New(cfg Config) (*Gate, error) {
	cfg, err := cfg.withDefaults()
	if err == nil {
		err = validatePolicy(cfg.Defaults, cfg.Tenants)
	}
	if err != nil {
		return nil, fmt.Errorf("fairlease: %w", err)
	}

	g := &Gate{
		book:        accounting.NewBook(cfg.MaxTenantSeries),
		logger:      cfg.Logger,
		syncSeconds: newSyncHistogram(),
		done:        make(chan struct{}),
	}
	g.table.init(cfg.MaxKeys)
	if cfg.Redis != nil {
		g.store = redis.New(cfg.Redis, redis.Options{Prefix: cfg.RedisPrefix, Timeout: cfg.RedisTimeout, Logger: cfg.Logger})
		g.tally = tally.New(g.store, cfg.MaxKeys)
	}
	g.node = hybrid.NewNode(g.store, failureModes[cfg.OnRedisFailure], func(took time.Duration) {
		g.syncSeconds.Observe(took.Seconds())
	})
	g.plans = newPlans(g.node, cfg.Defaults, cfg.Tenants)
	g.closeOnce = sync.OnceValue(g.close)
	g.background.Go(g.keepBooks)
	g.background.Go(g.keepTable)
	return g, nil
}

// Degraded reports whether Redis, or a shard of it, is unreachable from this
// node, so that [Config.OnRedisFailure] is in force.
func (g *Gate) Degraded() bool { return g.store != nil && g.store.Degraded() }

// Close reports usage to Redis and hands leases back. Requests after it are
// refused with [StoreUnavailable]. It ends even if Redis hangs, and then
// returns an error for what it could not report. It may be called again.
func (g *Gate) Close() error { return g.closeOnce() }

func (g *Gate) close() error {
	g.closed.Store(true)
	close(g.done)
	g.background.Wait()

	// Once each tenant's lock has been passed, no request is left that saw the
	// gate open.
	g.table.each(g.bookLocked)

	err := g.node.Close()
	if g.store != nil {
		var flushErr error
		for more := true; more && flushErr == nil; {
			more, flushErr = g.tally.Flush(context.Background())
		}
		g.store.Close()
		err = errors.Join(err, flushErr)
	}
	if err != nil {
		return fmt.Errorf("fairlease: last usage not reported to redis: %w", err)
	}
	return nil
}
