package httpwire

import (
	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/policy"
)

// Refusal explains why gate refused a tenant's request with d.
func Refusal(gate *fairlease.Gate, tenant string, d fairlease.Decision) *Problem {
	code := Code(d.Reason)
	quota, limited := gate.Quota(tenant, d.Dimension)

	var p *Problem
	switch {
	case d.Reason == fairlease.RateLimited && limited:
		p = Problemf(code, "%s is over its limit of %d per %v", d.Dimension, quota.Limit, quota.Per)
	case d.Reason == fairlease.RateLimited:
		p = Problemf(code, "%s has no limit of its own, and is over the default that applies while Redis is unreachable", d.Dimension)
	case d.Reason == fairlease.RequestTooLarge:
		p = tooLarge(gate.Policy(tenant), d.Dimension)
	case d.Reason == fairlease.UnknownMeter:
		p = Problemf(code, "the tenant's policy has no meter named %q", d.Dimension)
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
