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

	// noticeable is the part of a burst from which a node does not act alone: it
	// asks before a request that costs more, and takes no advance from a pool with
	// less free.
	noticeable = 0.05

	// negligible is the part of a burst that a full pool may lose, as refill, while
	// it has not heard of spending beyond a node's tokens.
	negligible = 0.01

	// infancy is how long a new node asks before it admits anything. By then it
	// knows the number of nodes, and is more than a process that runs once.
	infancy = 2 * time.Second

	// mostEarly is the part of a unit that may be taken before it is there.
	mostEarly = 0.5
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
	node        *Node
	meter       string
	cell        wire.Cell // the meter's part
	rate        policy.Rate
	kind        kind
	provisional bool
	madeAt      time.Duration

	limit    local.Limit // of the true bucket
	defaults local.Limit // the tighter of the tenant's and the deployment's; zero if neither bounds
}

// NewRule prepares a tenant's effective rate for a meter. defaults is the
// deployment's for the same meter, or zero if it has none.
func (n *Node) NewRule(meter string, rate, defaults policy.Rate) *Rule {
	r := &Rule{node: n, meter: meter, cell: wire.CellOf(meter), rate: rate, madeAt: n.Now(), limit: limitOf(rate), defaults: limitOf(defaults)}
	if r.limit.Rate == 0 {
		return r
	}
	if r.defaults.Rate == 0 {
		r.defaults = r.limit
	}
	r.defaults = local.Limit{Rate: min(r.limit.Rate, r.defaults.Rate), Burst: min(r.limit.Burst, r.defaults.Burst)}

	switch {
	case n.shared == nil:
		r.kind = alone
	case rate.Mode == policy.Exact:
		r.kind = exact
	default:
		r.kind = pooled
		r.limit.Burst = max(r.limit.Burst, r.limit.Rate.Over(leastDepth))
	}
	return r
}

// Provisional returns r for a tenant whose own policy has not been read yet. A
// key under it follows the limit that the pool has, and never changes that. When
// the key gets its true rule, only what was spent carries over.
func (r Rule) Provisional() *Rule {
	r.provisional = true
	return &r
}

func (r Rule) withLimit(limit local.Limit) *Rule {
	r.limit = limit
	return &r
}

func limitOf(rate policy.Rate) local.Limit {
	if rate.Limit == 0 || rate.Limit == policy.Unlimited {
		return local.Limit{}
	}
	return local.Limit{Rate: local.Per(int64(rate.Limit), rate.Per), Burst: float64(min(rate.Burst, policy.MaxAmount))}
}

// strict reports whether a request needs its whole cost in the bucket.
func (r *Rule) strict() bool { return r.kind != unlimited && r.rate.Mode == policy.Exact }

// advance is what one of so many nodes may admit without the pool's knowledge. It
// is nothing where one request for each node would be noticeable.
//
// A new node earns its advance at its part of half the rate. So however many
// processes come and go, they cannot outrun the limit with their advances.
func (r *Rule) advance(now time.Duration, nodes int) float64 {
	half := 1 / float64(2*nodes)
	earned := r.limit.Rate.Over(now-infancy) * half
	most := min(r.limit.Burst*half, r.limit.Rate.Over(advanceSpan))
	if most <= 1 {
		most = 1
		if float64(nodes) > r.largeCost() {
			return 0
		}
	}
	return max(0, min(most, earned))
}

// advanceAfter returns from when a node may take an advance again, if the pool
// has so many units free now. One that is nearly drained must first have had time
// to fill by half.
func (r *Rule) advanceAfter(now time.Duration, free float64) time.Duration {
	if free >= r.largeCost() {
		return now
	}
	return now + r.timeToRefill(r.limit.Burst/2-free)
}

func (r *Rule) largeCost() float64 { return r.limit.Burst * noticeable }

// reportDelay is how long spending beyond a node's tokens may go unreported.
func (r *Rule) reportDelay() time.Duration {
	return min(r.timeToRefill(r.limit.Burst*negligible), tightPeriod)
}

// timeToRefill returns how long the rate takes to bring so many units, up to a year.
func (r *Rule) timeToRefill(units float64) time.Duration {
	const year = 365 * 24 * time.Hour
	return time.Duration(min(units/float64(r.limit.Rate), year.Seconds()) * float64(time.Second))
}

// early is the part of a unit by which the pool may fall short, and still pay.
func (r *Rule) early() float64 { return min(r.limit.Rate.Over(headStart), mostEarly) }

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
