package fairlease

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

const (
	// lossCheckEvery is how often a node asks whether Redis has lost its data, and
	// tries again after a failure.
	lossCheckEvery = time.Second

	// recordingLag is the time in which every node records what it has admitted.
	recordingLag = 3 * time.Second

	// About so many nodes rebuild after a loss, since each visits every budget. The
	// others look again after standBy, in case none did.
	rebuilders, standBy = 8, 30 * time.Second

	// rebuildTrips bounds the round trips to Redis that a rebuild makes at once.
	rebuildTrips = 8
)

// Reconcile raises the live counter of every budget to what [Config.Ledger] says
// was spent. The gate does so by itself, in the background, when Redis has lost
// data and when it starts without Redis. Call Reconcile before serving, so that
// the first requests after such a start already find their budgets as they were.
func (g *Gate) Reconcile(ctx context.Context) error {
	if _, err := g.rebuild(ctx, "", wire.Raise); err != nil {
		return fmt.Errorf("fairlease: reconciling budgets: %w", err)
	}
	return nil
}

func (g *Gate) rebuild(ctx context.Context, only string, how wire.Rebuild) (int, error) {
	if g.ledger == nil {
		return 0, control.ErrNoLedger
	}
	g.flush()
	spent := map[string][]accounting.Spend{}
	if only != "" {
		spent[only] = nil // it may have a counter, and nothing in the ledger
	}
	if err := g.ledger.Spent(ctx, only, func(s accounting.Spend) { spent[s.Tenant] = append(spent[s.Tenant], s) }); err != nil {
		return 0, err
	}
	if err := g.fetchRecords(ctx, spent); err != nil {
		return 0, err
	}

	var rebuilt atomic.Int64
	trips, ctx := errgroup.WithContext(ctx)
	trips.SetLimit(rebuildTrips)
	for tenant, spends := range spent {
		trips.Go(func() error {
			n, err := g.rebuildTenant(ctx, tenant, spends, how)
			rebuilt.Add(n)
			return err
		})
	}
	err := trips.Wait()
	return int(rebuilt.Load()), err
}

// fetchRecords brings tenants' stored records up to date, since a budget, a zone
// and the start of a term may all come from there.
func (g *Gate) fetchRecords(ctx context.Context, tenants map[string][]accounting.Spend) error {
	const atOnce = 1000
	var ids []string
	left := len(tenants)
	for id := range tenants {
		ids, left = append(ids, id), left-1
		if g.records != nil && (len(ids) == atOnce || left == 0) {
			if err := g.records.Refresh(ctx, ids...); err != nil {
				return err
			}
			ids = nil
		}
	}
	return nil
}

func (g *Gate) rebuildTenant(ctx context.Context, tenant string, spends []accounting.Spend, how wire.Rebuild) (rebuilt int64, err error) {
	tenantPlan := g.planOf(tenant)
	for _, m := range tenantPlan.Meters {
		if m.Budget.Limit == 0 {
			continue
		}
		b, units := g.openBudget(tenant, tenantPlan, m, time.Now()), int64(0)
		for _, s := range spends {
			if s.Meter == m.Name && s.Period == b.label() {
				units = min(s.Units, int64(policy.MaxAmount))
			}
		}
		if b.Allowance == nil {
			return rebuilt, &Refusal{Reason: CapacityExceeded, Dimension: m.Name, RetryAfter: fullRetry}
		}
		if !b.Rebuild(ctx, units, how) {
			return rebuilt, &Refusal{Reason: StoreUnavailable, RetryAfter: fullRetry, cause: ctx.Err()}
		}
		rebuilt++
	}
	return rebuilt, nil
}

// keepBudgets rebuilds the budgets whenever their counters have been lost, until
// ctx ends. In a small fleet every node does, since each may have usage that only
// it can record.
func (g *Gate) keepBudgets(ctx context.Context) {
	failing := false
	mend := func() {
		for {
			_, err := g.rebuild(ctx, "", wire.Raise)
			if err != nil && !failing && ctx.Err() == nil {
				g.logger.Warn("budgets cannot be rebuilt from the ledger yet, and may admit too much", "error", err)
			}
			failing = err != nil
			if !failing || !await.Sleep(ctx, lossCheckEvery) {
				return
			}
		}
	}
	if g.shared == nil {
		mend()
		return
	}
	var mended []string
	var errorsSeen uint64
	for ok := true; ok; ok = await.Sleep(ctx, lossCheckEvery) {
		losses, found, err := g.shared.Losses(ctx, mended)
		if err != nil {
			continue // the breaker reports it
		}
		wasCutOff := errorsSeen != g.shared.Errors()
		if errorsSeen = g.shared.Errors(); !found {
			continue
		}
		if rand.IntN(g.shared.Nodes()) >= rebuilders { //nolint:gosec // spreads work, and guards nothing
			await.Sleep(ctx, standBy)
			continue
		}
		// After an outage, nodes are about to pay for what the ledger has already.
		// Rebuilding before they have would count that twice.
		if !wasCutOff {
			mend()
		}
		if await.Sleep(ctx, recordingLag) {
			mend()
			mended = losses
			g.logger.Info("redis was new or had lost data; budgets are rebuilt from the ledger")
		}
	}
}
