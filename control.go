package fairlease

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/gate/adaptive"
	"github.com/fairlease/fairlease/internal/gate/allowance"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/internal/gate/counts"
	"github.com/fairlease/fairlease/internal/gate/slots"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

func init() {
	control.Of = func(gate any) control.Gate { return controls{gate.(*Gate)} }
}

// controls is the hidden API: what the daemon and the adapters need of a gate, and
// users do not. [control.Gate] documents it, and all of it is in this file.
type controls struct{ *Gate }

func (g controls) Issue(ctx context.Context, req control.Request, ttl time.Duration) (control.Permit, error) {
	if ttl < control.MinTTL || ttl > control.MaxTTL {
		return control.Permit{}, &Refusal{Reason: InvalidRequest, Dimension: "ttl"}
	}
	id := control.NewPermitID(req.Tenant)
	p, err := g.acquire(ctx, Request{
		Tenant: req.Tenant, Surface: req.Surface, Units: req.Units, Costs: costsOf(req.Costs),
		Resource: req.Resource, Operation: req.Operation, Backend: req.Backend, MaxWait: req.MaxWait, NoWait: req.NoWait,
	}, lifetime{id, ttl})
	if err != nil {
		return control.Permit{}, err
	}
	waited, queued := p.Queued()
	return control.Permit{ID: id, Queued: queued, Waited: waited, Expires: time.Now().Add(ttl)}, nil
}

func (g controls) Renew(ctx context.Context, id string, ttl time.Duration) (time.Time, error) {
	tenant, valid := control.PermitTenant(id)
	switch {
	case !valid:
		return time.Time{}, control.ErrUnknownPermit
	case ttl != 0 && (ttl < control.MinTTL || ttl > control.MaxTTL):
		return time.Time{}, &Refusal{Reason: InvalidRequest, Dimension: "ttl"}
	case !g.planOf(tenant).Admits():
		return time.Time{}, &Refusal{Reason: TenantInactive}
	}
	start := time.Now()
	ttl, err := g.slots.Renew(ctx, id, ttl)
	switch {
	case errors.Is(err, slots.ErrUnknown):
		return time.Time{}, control.ErrUnknownPermit
	case err != nil:
		return time.Time{}, &Refusal{Reason: StoreUnavailable, RetryAfter: slotRetry, cause: err}
	}
	return start.Add(ttl), nil
}

func (g controls) Release(ctx context.Context, id string, actual []control.Cost) error {
	return g.ReleaseAs(ctx, id, actual, adaptive.OK)
}

func (g controls) ReleaseAs(ctx context.Context, id string, actual []control.Cost, outcome adaptive.Outcome) error {
	tenant, valid := control.PermitTenant(id)
	if !valid {
		return control.ErrUnknownPermit
	}
	costs := costsOf(actual)
	if d := checkCosts(g.planOf(tenant), costs); !d.Allowed {
		return d.Err()
	}
	var text []byte
	var service *int64
	if len(actual) > 0 {
		text, _ = json.Marshal(actual) // strings and integers cannot fail
	}
	if by := g.capacity.Load().FairBy; slices.ContainsFunc(costs, func(c Cost) bool { return c.Meter == by }) {
		service = new(g.service(nil, costs))
	}
	if p, here := g.issued.Load(id); here {
		p.report(outcome, 0)
		defer p.report(adaptive.Failed, 0) // for a permit that outlives an error
	}
	if err := g.slots.Finish(ctx, tenant, id, string(text), service); err != nil {
		return &Refusal{Reason: StoreUnavailable, RetryAfter: slotRetry, cause: err}
	}
	return nil
}

func (g controls) Tenant(id string) policy.Tenant {
	record := *g.planOf(id).Record
	record.ID = id
	return record
}

func (g controls) Provisional(id string) bool { return g.livePlan(id).Provisional }

func (g controls) SetPatience(d time.Duration) {
	if g.shared != nil {
		g.shared.SetPatience(d)
	}
}

func (g controls) Admits(id string) bool { return g.livePlan(id).Admits() }

func (g controls) Tenants(ctx context.Context) (ids []string, cluster bool) {
	g.flush()
	ids = g.recorder.Local.Tenants()
	if g.shared != nil {
		others, err := g.shared.Tenants(ctx)
		ids, cluster = append(ids, others...), err == nil
	}
	slices.Sort(ids)
	return slices.Compact(ids), cluster
}

func (g controls) Nodes(ctx context.Context) ([]wire.Node, error) {
	if g.shared == nil {
		name, _ := os.Hostname() // a node without a name is still this one
		started := time.Now().Add(-g.node.Now()).UTC().Truncate(time.Second)
		return []wire.Node{{ID: "local", Name: name, Started: started, Live: true, Self: true}}, nil
	}
	nodes, err := g.shared.Fleet(ctx)
	if err != nil {
		return []wire.Node{g.shared.Self()}, err
	}
	return nodes, nil
}

func (g controls) Leases(ctx context.Context, tenant, meter string) ([]wire.Holding, error) {
	if g.shared == nil {
		return nil, nil
	}
	return g.shared.Holdings(ctx, tenant, meter)
}

func (g controls) Allowances() *allowance.Pool { return g.windows }

func (g controls) Record(tenant, meter string, c accounting.Counts) {
	g.recorder.Write(counts.OfMeter(tenant, meter, c))
}

func (g controls) Backends() []control.Backend { return g.backends.Snapshot() }

func (g controls) OnThrottle(listener func(surface, backend string, e adaptive.Event)) {
	g.backends.Listen(listener)
}

func (g controls) Report(permit any, outcome adaptive.Outcome, bytesIn int64) {
	permit.(*Permit).report(outcome, bytesIn)
}

func (g controls) Flush() { g.flush() }

func (g controls) Rebuild(ctx context.Context, tenant string, how wire.Rebuild) (int, error) {
	switch {
	case tenant != "" && policy.CheckTenantID(tenant) != nil:
		return 0, &Refusal{Reason: InvalidTenant}
	case how != wire.Raise && how != wire.Set:
		return 0, &Refusal{Reason: InvalidRequest, Dimension: "mode"}
	}
	return g.rebuild(ctx, tenant, how)
}

func (g controls) Limits(tenant string) (*policy.Policy, int64) {
	p := g.livePlan(tenant)
	return &p.Policy, p.StorageLimit()
}

func (g controls) SetStored(tenant string, bytes int64) {
	g.stored.Store(tenant, bytes)
	if t := g.table.lock(tenant); t != nil {
		defer t.Unlock()
		if (t.standing == full) != g.isFull(tenant, t.plan.Load()) {
			g.replanLocked(t)
		}
	}
}

func (g controls) Elect(ctx context.Context, interval time.Duration, known time.Time, sample []byte) (wire.Election, error) {
	if g.shared == nil {
		return wire.Election{}, control.ErrAlone
	}
	return g.shared.Elect(ctx, interval, known, sample)
}

func (g controls) Snapshot(ctx context.Context, cluster bool) (s wire.Snapshot, err error) {
	g.flush()
	if !cluster {
		s.Admitted, s.InFlight = map[string]map[string]int64{}, g.slots.Held()
		for _, tenant := range g.recorder.Local.Tenants() {
			meters, _, _ := g.recorder.Local.Totals(tenant)
			s.Admitted[tenant] = make(map[string]int64, len(meters))
			for name, c := range meters {
				s.Admitted[tenant][name] = c.AdmittedUnits
			}
		}
		return s, nil
	}
	if g.shared == nil {
		return s, control.ErrAlone
	}
	if err = g.recorder.Send(context.WithoutCancel(ctx)); err != nil {
		return s, err
	}
	if s, err = g.shared.Admitted(ctx); err != nil {
		return s, err
	}
	s.InFlight, err = g.shared.InFlight(ctx, "")
	for tenant := range s.InFlight {
		// Any call of the slots script reaps what dead nodes left, for the next snapshot.
		g.slots.InFlight(ctx, tenant)
		break
	}
	return s, err
}
