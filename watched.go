package fairlease

import (
	"cmp"
	"context"
	"time"

	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

// storageRetry is the advice to a tenant at its storage limit. Space is not freed
// by the second.
const storageRetry = 30 * time.Second

// storageFull is the verdict on ingest at the storage limit. Its meter only lends
// the refusal a dimension.
var storageFull = verdict{
	reason: CapacityExceeded, retryAfter: storageRetry, meter: &meter{plan: &meterPlan{name: control.Storage}},
}

// storageLimit returns the tighter of the record's limit and the policy's, or 0.
func (p *plan) storageLimit() int64 {
	return bound(min(cmp.Or(p.record.StorageLimit, policy.Unlimited), cmp.Or(p.policy.Levels[control.Storage], policy.Unlimited)))
}

func (g *Gate) isFull(tenant string, p *plan) bool {
	stored, _ := g.stored.Load(tenant)
	limit := p.storageLimit()
	return limit > 0 && stored >= limit
}

func (g controls) Limits(tenant string) (*policy.Policy, int64) {
	p := g.livePlan(tenant)
	return &p.policy, p.storageLimit()
}

func (g controls) SetStored(tenant string, bytes int64) {
	g.stored.Store(tenant, bytes)
	if t := g.table.lock(tenant); t != nil {
		defer t.Unlock()
		if t.full != g.isFull(tenant, t.plan.Load()) {
			g.replanLocked(t)
		}
	}
}

func (g controls) Turn(ctx context.Context, interval time.Duration, known time.Time, sample []byte) (wire.Turn, error) {
	if g.store == nil {
		return wire.Turn{}, control.ErrAlone
	}
	return g.store.Turn(ctx, interval, known, sample)
}

func (g controls) Survey(ctx context.Context, cluster bool) (s wire.Survey, err error) {
	g.bookChanged()
	if !cluster {
		s.Admitted, s.InFlight = map[string]map[string]int64{}, g.slots.Held()
		for _, tenant := range g.book.Tenants() {
			meters, _, _ := g.book.Totals(tenant)
			s.Admitted[tenant] = make(map[string]int64, len(meters))
			for name, counts := range meters {
				s.Admitted[tenant][name] = counts.AdmittedUnits
			}
		}
		return s, nil
	}
	if g.store == nil {
		return s, control.ErrAlone
	}
	if _, err = g.tally.Flush(context.WithoutCancel(ctx)); err != nil {
		return s, err
	}
	if s.Admitted, err = g.store.Admitted(ctx); err != nil {
		return s, err
	}
	s.InFlight, err = g.store.InFlight(ctx, "")
	for tenant := range s.InFlight {
		// Any call of the slots script reaps what dead nodes left, for the next survey.
		g.slots.InFlight(ctx, tenant)
		break
	}
	return s, err
}
