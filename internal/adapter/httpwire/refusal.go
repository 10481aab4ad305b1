package httpwire

import (
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/adapter/admission"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

// Refusal explains why gate refused a tenant's request with d.
func Refusal(gate *fairlease.Gate, tenant string, d fairlease.Decision) *Problem {
	code := Code(d.Reason)
	quota, limited := gate.Quota(tenant, d.Dimension)

	var p *Problem
	switch {
	case d.Fallback != (fairlease.Fallback{}):
		p = Problemf(code, "Redis is unreachable, so this node enforces a limit of its own on %s, and the request is over it: %v", d.Dimension, d.Fallback)
		if d.Reason == fairlease.RateLimited {
			quota.Limit, quota.Per = d.Fallback.Limit, d.Fallback.Per
		}
	case control.Of(gate).Provisional(tenant) && (d.Reason == fairlease.RateLimited || d.Reason == fairlease.StoreUnavailable && !gate.Degraded()):
		p = Problemf(code, "this node has not read the tenant's stored policy yet, and cannot admit the request without it")
	case d.Reason == fairlease.RateLimited && limited:
		p = Problemf(code, "%s is over its limit of %d per %v", d.Dimension, quota.Limit, quota.Per)
	case d.Reason == fairlease.RateLimited:
		p = Problemf(code, "%s is over its limit", d.Dimension)
	case d.Reason == fairlease.RequestTooLarge:
		p = tooLarge(gate.Policy(tenant), d.Dimension)
	case d.Reason == fairlease.UnknownMeter:
		p = Problemf(code, "the tenant's policy has no meter named %q", d.Dimension)
	case d.Reason == fairlease.UnknownSurface:
		p = Problemf(code, "the tenant's policy has no surface named %q", d.Dimension)
	case d.Reason == fairlease.BudgetExhausted:
		p = exhausted(gate.Policy(tenant).Budgets[d.Dimension], d)
	case d.Reason == fairlease.TenantInactive:
		p = Problemf(code, "the tenant is not active, or is outside its access window")
	case d.Reason == fairlease.ResourceNotAllowed:
		p = Problemf(code, "the resource is not on the tenant's list")
	case d.Reason == fairlease.CapacityExceeded && d.Dimension != "":
		p = Problemf(code, "no slot was free in time under the limit on %s", d.Dimension)
	case d.Reason == fairlease.CapacityExceeded:
		p = Problemf(code, "this node has no room for the request at present")
	case d.Reason == fairlease.StoreUnavailable:
		p = Problemf(code, "the decision needs Redis, and this node got no answer in time")
	default:
		p = Problemf(code, "%v", d.Err())
	}

	p.Tenant, p.Dimension = tenant, d.Dimension
	p.Limit, p.PerSeconds = quota.Limit, quota.Per.Seconds()
	if d.RetryAfter > 0 {
		p.setRetryAfter(d.RetryAfter)
	}
	return p
}

// PermitRefusal explains the error of a call that takes, renews or releases a permit.
func PermitRefusal(gate *fairlease.Gate, tenant string, err error) *Problem {
	refusal := admission.DecisionOf(err)
	p := Refusal(gate, tenant, refusal)
	if refusal.Reason == fairlease.RequestTooLarge && p.MaxUnits == fairlease.MaxUnits {
		// No meter has such a bound, so it is one on the units in flight.
		most, own := gate.Policy(tenant).Concurrency[refusal.Dimension]
		if p.MaxUnits = int64(most.Units); !own {
			p.MaxUnits = int64(gate.Capacity().Units)
		}
		p.Detail = "the request has more units than may be in flight under the limit on " + refusal.Dimension + ", so it can never pass; split it"
	}
	return p
}

func exhausted(budget policy.Budget, d fairlease.Decision) *Problem {
	p := Problemf(Code(d.Reason), "the %s budget of %v %s is spent", budget.Period, budget.Limit, d.Dimension)
	p.Budget, p.Period = int64(budget.Limit), budget.Period
	if d.RetryAfter > 0 {
		p.ResetsAt = time.Now().Add(d.RetryAfter).Round(time.Minute).UTC() // periods begin on whole minutes
		p.Detail += "; it resets at " + p.ResetsAt.Format(time.RFC3339)
	}
	return p
}

// tooLarge names the tighter of the two bounds on a single request.
func tooLarge(effective policy.Policy, meter string) *Problem {
	most, bound := policy.Amount(fairlease.MaxUnits), "the largest cost"
	if limit, ok := effective.RequestCaps[meter]; ok && limit < most {
		most, bound = limit, "the request cap"
	}
	if rate := effective.Rates[meter]; rate.Mode == policy.Exact && !*rate.Shadow && rate.Burst < most {
		most, bound = rate.Burst, "the burst of its exact limit"
	}
	p := Problemf(Code(fairlease.RequestTooLarge),
		"the cost of %s is above %d, %s, so the request can never pass; split it", meter, most, bound)
	p.MaxUnits = int64(most)
	return p
}
