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
	"github.com/fairlease/fairlease/internal/gate/slots"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/policy"
)

func init() {
	control.Of = func(gate any) control.Gate { return controls{gate.(*Gate)} }
}

// controls is the gate as the daemon sees it; [control.Gate] documents it.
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
	case !g.planOf(tenant).admits():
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
	if d := g.planOf(tenant).checkCosts(costs); !d.Allowed {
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
	record := *g.planOf(id).record
	record.ID = id
	return record
}

func (g controls) Provisional(id string) bool { return g.livePlan(id).provisional }

func (g controls) SetPatience(d time.Duration) {
	if g.store != nil {
		g.store.SetPatience(d)
	}
}

func (g controls) Admits(id string) bool { return g.livePlan(id).admits() }

func (g controls) Tenants(ctx context.Context) (ids []string, cluster bool) {
	g.bookChanged()
	ids = g.book.Tenants()
	if g.store != nil {
		others, err := g.store.Tenants(ctx)
		ids, cluster = append(ids, others...), err == nil
	}
	slices.Sort(ids)
	return slices.Compact(ids), cluster
}

func (g controls) Nodes(ctx context.Context) ([]wire.Node, error) {
	if g.store == nil {
		name, _ := os.Hostname() // a node without a name is still this one
		started := time.Now().Add(-g.node.Now()).UTC().Truncate(time.Second)
		return []wire.Node{{ID: "local", Name: name, Started: started, Live: true, Self: true}}, nil
	}
	nodes, err := g.store.Fleet(ctx)
	if err != nil {
		return []wire.Node{g.store.Self()}, err
	}
	return nodes, nil
}

func (g controls) Leases(ctx context.Context, tenant, meter string) ([]wire.Holding, error) {
	if g.store == nil {
		return nil, nil
	}
	return g.store.Holdings(ctx, tenant, meter)
}

func (g controls) Allowances() *allowance.Pool { return g.windows }

func (g controls) Record(tenant, meter string, counts accounting.Counts) {
	g.record(tenant, meter, counts)
}
