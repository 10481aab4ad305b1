package hybrid

import (
	"time"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
	"github.com/fairlease/fairlease/policy"
)

const (
	// leastDepth is the refill that a pool can always hold, whatever its burst.
	// A shallower one would overflow between two reports, and the tenant would
	// never reach its rate.
	leastDepth = 250 * time.Millisecond

	// advanceSpan is the most refill that a node takes before it has a lease:
	// enough to bridge a slow round trip.
	advanceSpan = 100 * time.Millisecond
)

// kind says where a key's true bucket is.
type kind uint8

const (
	unlimited kind = iota // nowhere
	alone                 // in this process
	pooled                // in Redis, leased to nodes
	exact                 // in Redis, asked each time
)

// Rule is a meter's limit, prepared for one [Node]. It is immutable, and any
// number of keys may share it.
type Rule struct {
	node  *Node
	meter string
	rate  policy.Rate
	kind  kind

	limit    local.Limit // of the true bucket
	defaults local.Limit // the tighter of the tenant's and the deployment's; zero if neither bounds
}

// NewRule prepares a tenant's effective rate for a meter. defaults is the
// deployment's for the same meter, or zero if it has none.
func (n *Node) NewRule(meter string, rate, defaults policy.Rate) *Rule {
	r := &Rule{node: n, meter: meter, rate: rate, limit: limitOf(rate), defaults: limitOf(defaults)}
	if r.limit.Rate == 0 {
		return r
	}
	if r.defaults.Rate == 0 {
		r.defaults = r.limit
	}
	r.defaults = local.Limit{Rate: min(r.limit.Rate, r.defaults.Rate), Burst: min(r.limit.Burst, r.defaults.Burst)}

	switch {
	case n.store == nil:
		r.kind = alone
	case rate.Mode == policy.Exact:
		r.kind = exact
	default:
		r.kind = pooled
		r.limit.Burst = max(r.limit.Burst, r.limit.Rate.Over(leastDepth))
	}
	return r
}

func limitOf(rate policy.Rate) local.Limit {
	if rate.Limit == 0 || rate.Limit == policy.Unlimited {
		return local.Limit{}
	}
	return local.Limit{Rate: local.Per(int64(rate.Limit), rate.Per), Burst: float64(min(rate.Burst, policy.MaxAmount))}
}

// strict reports whether a request needs its whole cost in the bucket.
func (r *Rule) strict() bool { return r.kind != unlimited && r.rate.Mode == policy.Exact }

// advance is what one of so many nodes may admit before it holds a lease.
func (r *Rule) advance(nodes int) float64 {
	return max(1, min(r.limit.Burst/float64(2*nodes), r.limit.Rate.Over(advanceSpan)))
}

// fallback is what a node with this share of the limit enforces in an outage.
func (r *Rule) fallback(share float64) local.Limit {
	switch r.node.onFailure {
	case wire.Closed:
		return local.Limit{}
	case wire.Share:
		return local.Limit{Rate: r.limit.Rate * local.Rate(share), Burst: max(1, r.limit.Burst*share)}
	default:
		return r.defaults
	}
}
