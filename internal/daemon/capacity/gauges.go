package capacity

import (
	"context"
	"sync"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/store/sqlstore"
	"github.com/fairlease/fairlease/policy"
)

// gaugeRetry is the RetryAfter of a report that is over its limit. It is a guess:
// nobody knows when the gauge will fall.
const gaugeRetry = 30 * time.Second

// gauges is this node's copy of the values that services have reported, such as a
// tenant's stored bytes. The policy and the HTTP API call them levels.
type gauges struct {
	reading  await.Semaphore // held by whoever reads the database; guards revision
	revision int64

	mu      sync.Mutex
	values  map[sqlstore.Gauge]int64 // without zeros
	current bool                     // the last read succeeded
}

// Report stores a tenant's absolute value on a dimension. The error is a
// *fairlease.Refusal, or one of package sqlstore.
//
// A value that rises above its hard limit is refused, and not stored; one that does
// not rise passes. Storage differs, because those bytes exist whatever the answer:
// above its limit it is stored too, and refused unless it has fallen.
func (w *Watch) Report(ctx context.Context, tenant, dimension string, value int64) error {
	if policy.CheckTenantID(tenant) != nil {
		return &fairlease.Refusal{Reason: fairlease.InvalidTenant}
	}
	p, limit := w.gate.Limits(tenant)
	unit := unitOf(p, dimension)
	switch {
	case unit != Count && unit != Bytes:
		return &fairlease.Refusal{Reason: fairlease.UnknownMeter, Dimension: dimension}
	case value < 0 || value > int64(policy.MaxAmount):
		return &fairlease.Refusal{Reason: fairlease.InvalidRequest, Dimension: "value"}
	case unit == Count:
		limit = finite(p.Levels[dimension])
	}

	var refused bool
	err := w.store.PutGauge(ctx, sqlstore.Gauge{Tenant: tenant, Dimension: dimension}, value, func(present int64) bool {
		refused = limit > 0 && value > limit && (value > present || value == present && unit == Bytes)
		return !refused || unit == Bytes
	})
	if err != nil {
		return err
	}
	_ = w.LoadGauges(ctx) // the value is stored, and the next poll would bring it
	if refused {
		return &fairlease.Refusal{Reason: fairlease.CapacityExceeded, Dimension: dimension, RetryAfter: gaugeRetry}
	}
	return nil
}

// LoadGauges brings this node's gauges up to date. [Watch.Run] does so twice a
// second; call it before serving, so that storage limits hold from the first request.
func (w *Watch) LoadGauges(ctx context.Context) error {
	g := &w.gauges
	if err := g.reading.Acquire(ctx); err != nil {
		return err
	}
	defer g.reading.Release()
	for {
		page, more, err := w.store.Gauges(ctx, g.revision)
		g.mu.Lock()
		for _, reported := range page {
			if g.values[reported.Gauge], g.revision = reported.Value, reported.Revision; reported.Value == 0 {
				delete(g.values, reported.Gauge)
			}
			if reported.Dimension == control.Storage {
				w.gate.SetStored(reported.Tenant, reported.Value)
			}
		}
		g.current = err == nil && !more
		g.mu.Unlock()
		if err != nil || !more {
			return err
		}
	}
}

func (w *Watch) followGauges(ctx context.Context) {
	for failing := false; ; {
		err := w.LoadGauges(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			w.cfg.Logger.Warn("reported levels cannot be read; the last known ones apply", "error", err)
		}
		failing = err != nil
		if !await.Sleep(ctx, min(pollEvery, w.cfg.Interval/4)) {
			return
		}
	}
}
