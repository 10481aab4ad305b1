// Package capacity watches how near each tenant is to its targets.
//
// In each interval one node samples the cluster, records crossings in the database
// and leaves its sample in Redis for the others. A node without Redis, or cut off
// from it, samples itself. Reported gauges live in the database, and every node
// follows them.
package capacity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
)

const (
	// DefaultInterval is the time between samples, and minInterval the least.
	DefaultInterval, minInterval = 15 * time.Second, 100 * time.Millisecond

	// pollEvery is the longest that a node goes without looking for a new sample,
	// and for new gauges.
	pollEvery = 500 * time.Millisecond
)

// Store is the database, as *sqlstore.Store has it.
type Store interface {
	PutGauge(ctx context.Context, g sqlstore.Gauge, value int64, accept func(present int64) bool) error
	Gauges(ctx context.Context, after int64) (gauges []sqlstore.GaugeValue, more bool, err error)
	Crossed(ctx context.Context) (map[sqlstore.Gauge]bool, error)
	Cross(ctx context.Context, actor string, gauges []sqlstore.Gauge) ([]sqlstore.Gauge, error)
	Rearm(ctx context.Context, actor string, gauges []sqlstore.Gauge) error
}

// Config configures a [Watch]. Fields left zero have defaults.
type Config struct {
	// Interval is the time between samples. Nodes should agree on it.
	Interval time.Duration
	// MaxTenantSeries is how many tenants get metrics of their own. The default is 1,000.
	MaxTenantSeries int
	Logger          *slog.Logger
}

// Watch is one node's capacity watch. It is safe for concurrent use.
type Watch struct {
	gate  control.Watch
	store Store
	cfg   Config

	latest  atomic.Pointer[Snapshot]
	toJudge chan *Snapshot
	gauges  gauges
	metrics crossingCounts
}

// New returns a watch. It does nothing before [Watch.Run].
func New(gate control.Watch, store Store, cfg Config) (*Watch, error) {
	cfg.Interval, cfg.MaxTenantSeries = cmp.Or(cfg.Interval, DefaultInterval), cmp.Or(cfg.MaxTenantSeries, 1000)
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	if cfg.Interval < minInterval {
		return nil, fmt.Errorf("a capacity sample interval of %v is too short; the least is %v", cfg.Interval, minInterval)
	}
	if cfg.MaxTenantSeries < 0 {
		return nil, fmt.Errorf("MaxTenantSeries: %d is negative", cfg.MaxTenantSeries)
	}
	w := &Watch{gate: gate, store: store, cfg: cfg, toJudge: make(chan *Snapshot, 1)}
	w.gauges.reading, w.gauges.values = make(await.Semaphore, 1), map[sqlstore.Gauge]int64{}
	w.metrics.init(cfg.MaxTenantSeries)
	return w, nil
}

// Interval returns the time between samples, which is also the longest wait for the first.
func (w *Watch) Interval() time.Duration { return w.cfg.Interval }

// Snapshot returns the latest sample, or nil before the first.
func (w *Watch) Snapshot() *Snapshot { return w.latest.Load() }

// Run watches until ctx ends. The first sample comes after one interval, or sooner
// if another node has one. A database that hangs holds up no sample.
func (w *Watch) Run(ctx context.Context) {
	var background sync.WaitGroup
	defer background.Wait()
	background.Go(func() { w.followGauges(ctx) })
	background.Go(func() { w.recordCrossings(ctx) })

	ticker := time.NewTicker(min(pollEvery, w.cfg.Interval/4))
	defer ticker.Stop()
	var latest, own sample
	first := time.Now().Add(w.cfg.Interval)
	for due := first; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now := time.Now()
		err := w.follow(ctx, &latest, now.Before(first))
		if err == nil {
			own = sample{}
			continue
		}
		if now.Before(due) || ctx.Err() != nil {
			continue
		}
		if due = due.Add(w.cfg.Interval); due.Before(now) {
			due = now.Add(w.cfg.Interval)
		}
		snapshot, _ := w.gate.Snapshot(ctx, false) // only a snapshot of the cluster can fail
		own = w.measure(now.UTC(), snapshot, own)
		// One node's part of a cluster's load must not re-arm anything.
		w.show(own, false, errors.Is(err, control.ErrAlone))
	}
}

// follow fetches the cluster's latest sample from Redis. If this node wins the
// election for the interval, it also takes the next sample and publishes it.
func (w *Watch) follow(ctx context.Context, latest *sample, early bool) error {
	election, err := w.gate.Elect(ctx, w.cfg.Interval, latest.At, nil)
	if err != nil {
		return err
	}
	if len(election.Sample) > 0 {
		if next, err := decode(election.Sample); err == nil {
			*latest = next
			w.show(next, true, false)
		}
	}
	if !election.Won || early && latest.At.IsZero() {
		return nil
	}
	snapshot, err := w.gate.Snapshot(ctx, true)
	if err != nil {
		return err
	}
	*latest = w.measure(election.Now, snapshot, *latest)
	w.show(*latest, true, true)
	_, err = w.gate.Elect(ctx, w.cfg.Interval, latest.At, latest.encode())
	return err
}

func (w *Watch) show(s sample, cluster, judge bool) {
	snapshot := newSnapshot(w.gate, s, cluster)
	w.latest.Store(snapshot)
	if judge {
		select {
		case <-w.toJudge: // the database is slow, and this one is newer
		default:
		}
		w.toJudge <- snapshot
	}
}
