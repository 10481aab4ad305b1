package fairlease

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/puzpuzpuz/xsync/v4"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/gate/allowance"
	"github.com/fairlease/fairlease/internal/gate/backends"
	"github.com/fairlease/fairlease/internal/gate/counts"
	"github.com/fairlease/fairlease/internal/gate/plan"
	"github.com/fairlease/fairlease/internal/gate/policycache"
	"github.com/fairlease/fairlease/internal/gate/slots"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/redis"
	"github.com/fairlease/fairlease/policy"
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

	neverWait bool

	shared  wire.Store // Redis; nil without it
	slots   *slots.Manager
	budgets *allowance.Pool
	windows *allowance.Pool // the daemon's other counts, which must not crowd budgets out
	permits atomic.Int64    // held or waited for

	backends *backends.Set
	issued   *xsync.Map[string, *Permit] // by id, those with a ttl and a backend slot

	planner  atomic.Pointer[plan.Planner]
	records  *policycache.Cache // nil without a store
	capacity atomic.Pointer[policy.Capacity]
	stored   *xsync.Map[string, int64] // bytes by tenant, as last reported

	capacityMu                         sync.Mutex
	configuredCapacity, storedCapacity policy.Capacity

	recorder *counts.Recorder
	ledger   accounting.Ledger // may be nil
	backlog  *counts.Backlog[tenant]

	logger                    *slog.Logger
	syncSeconds, queueSeconds prometheus.Histogram

	done       <-chan struct{}
	background sync.WaitGroup
	closeOnce  func() error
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

	ctx, stop := context.WithCancel(context.Background())
	g := &Gate{logger: cfg.Logger, done: ctx.Done()}
	g.syncSeconds, g.queueSeconds = newHistograms()
	g.ledger, g.stored = cfg.Ledger, xsync.NewMap[string, int64]()
	g.backends, g.issued = backends.New(cfg.Logger), xsync.NewMap[string, *Permit]()
	g.neverWait = cfg.NeverWait
	g.table.init(cfg.MaxKeys)
	if cfg.Redis != nil {
		g.shared = redis.New(cfg.Redis, wire.Options{
			Prefix: cfg.RedisPrefix, Timeout: cfg.RedisTimeout, Logger: cfg.Logger, StoreID: cfg.storeID,
		})
	}
	g.backlog = counts.NewBacklog(g.flushListed)
	g.recorder = counts.New(counts.Config{
		MaxSeries: cfg.MaxTenantSeries, Source: g.backlog, Shared: g.shared, MaxUnsent: cfg.MaxKeys,
		Ledger: cfg.Ledger, Billable: func(tenant, meter string) bool { return g.livePlan(tenant).Billable(meter) },
	})
	onFailure := failureModes[cfg.OnRedisFailure]
	g.node = hybrid.NewNode(g.shared, onFailure, func(took time.Duration) { g.syncSeconds.Observe(took.Seconds()) })
	g.budgets = allowance.NewPool(g.shared, onFailure, cfg.MaxKeys)
	g.windows = allowance.NewPool(g.shared, onFailure, cfg.MaxKeys)
	g.slots = slots.New(g.shared, onFailure, g.settleDetached)
	g.planner.Store(plan.NewPlanner(g.node, cfg.Defaults, cfg.Tenants))
	g.setCapacityLayer(&g.configuredCapacity, cfg.Capacity)
	g.closeOnce = sync.OnceValue(func() error { return g.close(stop) })

	if cfg.Store != nil {
		g.records = policycache.New(cfg.Store, recordListener{g}, cfg.MaxKeys, cfg.Logger)
		g.background.Go(func() { g.records.Run(ctx) })
	}
	if g.ledger != nil {
		g.background.Go(func() { g.keepBudgets(ctx) })
	}
	g.background.Go(func() { g.keepFlushing(ctx) })
	for _, pool := range [...]*allowance.Pool{g.budgets, g.windows} {
		g.background.Go(func() { await.Every(ctx, time.Second, func() { pool.Tick(ctx) }) })
	}
	g.background.Go(func() { await.Every(ctx, time.Minute, g.backends.DropIdle) })
	g.background.Go(g.keepTable)
	return g, nil
}

// Degraded reports whether Redis, or a shard of it, is unreachable from this
// node, so that [Config.OnRedisFailure] is in force.
func (g *Gate) Degraded() bool { return g.shared != nil && g.shared.Degraded() }

// Close reports usage to Redis, and hands back slots and the leases that matter; release permits
// first, or they are evicted. Requests after it are refused with
// [StoreUnavailable]. It ends even if Redis hangs, and then returns an error for
// what it could not report. It may be called again.
func (g *Gate) Close() error { return g.closeOnce() }

func (g *Gate) close(stop context.CancelFunc) error {
	slotsErr := g.slots.Close() // first, since it may have permits to settle
	g.closed.Store(true)
	stop()
	g.background.Wait()
	g.backends.Close()

	g.flushLast()

	err := errors.Join(slotsErr, g.node.Close(), g.budgets.Close(), g.windows.Close())
	if g.shared != nil {
		err = errors.Join(err, g.recorder.SendAll(context.Background()))
		g.shared.Close()
	}
	if err != nil {
		return fmt.Errorf("fairlease: last usage not reported to redis: %w", err)
	}
	return nil
}

// flushLast passes each tenant's lock, after which no request is left that saw the gate
// open. It flushes only for Redis or a ledger: Usage and the metrics do so themselves.
func (g *Gate) flushLast() {
	// A large table is far from the CPU's caches. A short loop over some tenants fetches
	// them side by side, where taking their locks would wait for one after another.
	const fetchedTogether = 64

	tenants := slices.AppendSeq(make([]*tenant, 0, g.table.keys.Load()), g.table.tenants.All)
	for some := range slices.Chunk(tenants, fetchedTogether) {
		var fetched byte
		for _, t := range some {
			fetched += t.ID()[0]
		}
		runtime.KeepAlive(fetched)
		for _, t := range some {
			t.Lock()
			if g.shared != nil || g.ledger != nil {
				g.flushLocked(t)
			}
			t.Unlock()
		}
	}
}
