package fairlease

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/fairlease/fairlease/hybrid"
	"github.com/fairlease/fairlease/internal/gate/fairqueue"
	"github.com/fairlease/fairlease/internal/gate/plan"
	"github.com/fairlease/fairlease/policy"
)

const (
	// maxPermits bounds the permits and waiters of one node. A tenant may have no
	// more of them than are left for the others.
	maxPermits = 200_000

	// maxLabel bounds a request's Resource and Operation.
	maxLabel = 256
)

// Request asks for a [Permit]: the right to run one piece of work.
type Request struct {
	Tenant string
	// Surface is the kind of work: "query", "metadata", "ingest", "retention",
	// or another that the policy's concurrency names.
	Surface string
	// Units is the size of the work while it is in flight, such as the rows of a
	// batch. Zero means 1.
	Units int64
	// Costs are estimates. They are charged to rates and budgets now, and
	// corrected by [Permit.Release]. On the surface "query", one unit of the
	// meter "queries" is added.
	Costs []Cost
	// Resource, if set, must be on the tenant's allow-list, if it has one.
	Resource string
	// Operation is free text for the usage ledger, of at most 256 bytes.
	Operation string
	// Backend names the instance that will do the work, such as a replica, in at
	// most 256 bytes of text. Adaptive concurrency judges each alone.
	Backend string

	// MaxWait bounds the time in the fair queue, and makes the request wait for
	// the tenant's own caps as well. Without it a tenant over a cap is refused at
	// once, and a request waits for the service's capacity until its context ends.
	MaxWait time.Duration
	// NoWait refuses a request that would have to queue.
	NoWait bool
	// WaitForRates makes a request with a MaxWait spend it on the tenant's rates too,
	// in the manner of [Gate.Wait].
	WaitForRates bool
}

// Acquire returns a permit once the request has passed the tenant's rates,
// budgets and caps, and has a slot of the service's capacity. A request that
// fails any of them takes nothing. Release the permit when the work is done.
//
// The error is a [*Refusal]. It wraps the context's error if that ended the wait.
//
// Where no cap, capacity or guard applies, Acquire waits for Redis no more than
// [Gate.AdmitContext] does. Otherwise it makes one round trip, shared with other callers,
// or none if the tenant is busy and this node has kept a slot for it. If slots that
// nodes have kept are in the way, it waits for their recall, even with NoWait.
func (g *Gate) Acquire(ctx context.Context, req Request) (*Permit, error) {
	return g.acquire(ctx, req, lifetime{})
}

// lifetime is set for a permit that is independent of this node.
type lifetime struct {
	id  string
	ttl time.Duration
}

func (g *Gate) acquire(ctx context.Context, req Request, life lifetime) (*Permit, error) {
	t := g.lockOrAdd(req.Tenant)
	if t == nil {
		return nil, &Refusal{Reason: InvalidTenant}
	}
	r := request{gate: g, tenant: t}
	defer r.unlock()
	req.Units = cmp.Or(req.Units, 1)
	if d := r.vet(ctx, func(p *plan.Plan) Decision { return checkRequest(p, req) }); !d.Allowed {
		return nil, d.Err()
	}
	p := &Permit{gate: g, tenant: t, parent: ctx, bill: bill{Surface: req.Surface, Operation: req.Operation, At: time.Now()}}
	p.passive, p.detached = fairqueue.IsPassive(req.Surface), life.ttl > 0
	if !r.openWork() {
		r.countPermit(p, req.Costs, CapacityExceeded)
		return nil, &Refusal{Reason: CapacityExceeded, RetryAfter: fullRetry}
	}

	var room [4]charge
	charges, d := r.findMeters(req.Costs, room[:0])
	if d.Allowed && req.Surface == "query" {
		charges, d = r.findMeters([]Cost{{policy.Queries, 1}}, charges)
	}
	if d.Allowed {
		d = r.vet(ctx, func(p *plan.Plan) Decision { return qualify(p, r.checkEligible(req)) })
	}
	if d.Allowed {
		d = r.passRates(ctx, p, &req, charges)
	}
	if d.Allowed {
		d = r.takeSlots(ctx, p, req, life, charges)
		if !d.Allowed {
			r.refund(ctx, charges)
		}
	}
	r.count(d.Allowed, charges, true)
	r.countPermit(p, req.Costs, d.Reason)
	if !d.Allowed {
		r.closeWork()
		return nil, d.refusal(ctx)
	}
	r.startWork(p)
	return p, nil
}

// checkRequest refuses a request that is malformed, or names what no policy does.
func checkRequest(p *plan.Plan, req Request) Decision {
	_, named := p.Policy.Concurrency[req.Surface]
	switch {
	case req.Units < 0 || req.Units > MaxUnits:
		return Decision{Reason: InvalidRequest, Dimension: "units"}
	case req.MaxWait < 0 || req.MaxWait > 0 && req.NoWait || req.MaxWait == 0 && req.WaitForRates:
		return Decision{Reason: InvalidRequest, Dimension: "max_wait"}
	case len(req.Resource) > maxLabel:
		return Decision{Reason: InvalidRequest, Dimension: "resource"}
	case len(req.Operation) > maxLabel:
		return Decision{Reason: InvalidRequest, Dimension: "operation"}
	case req.Backend != "" && policy.CheckTenantID(req.Backend) != nil: // the same kind of text
		return Decision{Reason: InvalidRequest, Dimension: "backend"}
	case !named || req.Surface == fairqueue.Reads || req.Surface == fairqueue.Writes:
		return qualify(p, Decision{Reason: UnknownSurface, Dimension: req.Surface})
	default:
		return checkCosts(p, req.Costs)
	}
}

// checkEligible refuses a request that cannot have a slot, however many are free.
func (r request) checkEligible(req Request) Decision {
	tenantPlan := r.tenant.plan.Load()
	if !tenantPlan.Admits() {
		return Decision{Reason: TenantInactive}
	}
	if r.tenant.standing == full && req.Surface == "ingest" {
		return storageFull.decision()
	}
	if allowed := tenantPlan.Record.Resources; req.Resource != "" && len(allowed) > 0 && !slices.Contains(allowed, req.Resource) {
		return Decision{Reason: ResourceNotAllowed}
	}
	for _, name := range [...]string{req.Surface, fairqueue.ClassOf(req.Surface)} {
		if most := plan.Bound(tenantPlan.Policy.Concurrency[name].Units); most > 0 && req.Units > most {
			return Decision{Reason: RequestTooLarge, Dimension: name}
		}
	}
	if most := plan.Bound(r.gate.capacity.Load().Units); most > 0 && req.Units > most {
		return Decision{Reason: RequestTooLarge, Dimension: fairqueue.Units}
	}
	return Decision{Allowed: true}
}

// refund gives back the charges of a request that got no slot.
func (r request) refund(ctx context.Context, charges []charge) {
	for _, c := range charges {
		r.adjust(context.WithoutCancel(ctx), c.meter, -c.units, c.outcome == hybrid.Allowed, c.budget)
	}
}
