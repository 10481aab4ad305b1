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

// levelRetry is the advice to a tenant over a hard level. Nobody knows when it will fall.
const levelRetry = 30 * time.Second

// levels is this node's copy of the reported levels.
type levels struct {
	reading  await.Semaphore // held by whoever reads the database; guards revision
	revision int64

	mu      sync.Mutex
	values  map[sqlstore.Gauge]int64 // without zeros
	current bool                     // the last read succeeded
}

// Report stores a tenant's absolute level on a dimension. The error is a
// *fairlease.Refusal, or one of package sqlstore.
//
// A level that rises above its hard limit is refused, and not stored; one that does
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
	err := w.store.PutLevel(ctx, sqlstore.Gauge{Tenant: tenant, Dimension: dimension}, value, func(present int64) bool {
		refused = limit > 0 && value > limit && (value > present || value == present && unit == Bytes)
		return !refused || unit == Bytes
	})
	if err != nil {
		return err
	}
	_ = w.LoadLevels(ctx) // the level is stored, and the next poll would bring it
	if refused {
		return &fairlease.Refusal{Reason: fairlease.CapacityExceeded, Dimension: dimension, RetryAfter: levelRetry}
	}
	return nil
}

// LoadLevels brings this node's levels up to date. [Watch.Run] does so twice a
// second; call it before serving, so that storage limits hold from the first request.
func (w *Watch) LoadLevels(ctx context.Context) error {
	l := &w.levels
	if err := l.reading.Acquire(ctx); err != nil {
		return err
	}
	defer l.reading.Release()
	for {
		page, more, err := w.store.Levels(ctx, l.revision)
		l.mu.Lock()
		for _, level := range page {
			if l.values[level.Gauge], l.revision = level.Value, level.Revision; level.Value == 0 {
				delete(l.values, level.Gauge)
			}
			if level.Dimension == control.Storage {
				w.gate.SetStored(level.Tenant, level.Value)
			}
		}
		l.current = err == nil && !more
		l.mu.Unlock()
		if err != nil || !more {
			return err
		}
	}
}

func (w *Watch) followLevels(ctx context.Context) {
	for failing := false; ; {
		err := w.LoadLevels(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			w.cfg.Logger.Warn("reported levels cannot be read; the last known ones apply", "error", err)
		}
		failing = err != nil
		if !await.Sleep(ctx, min(pollEvery, w.cfg.Interval/4)) {
			return
		}
	}
}
