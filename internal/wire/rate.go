package wire

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/limiter/local"
)

// RateStore holds the true buckets, leased and exact.
type RateStore interface {
	Health
	// Patience is [Patience], unless a test on a real clock has set a longer one.
	Patience() time.Duration
	SetPatience(time.Duration)

	// Sync sends reports in one pipeline, and returns a lease for each. Their
	// tenants should be on one shard.
	Sync(ctx context.Context, reports []Report) []Lease
	// Allow charges the request if the bucket holds its whole cost, in one round
	// trip, and returns the bucket's level afterwards.
	Allow(ctx context.Context, e Exact) (allowed bool, level float64, err error)
	// Undo takes back what Allow charged for e, if anything, also when that call is
	// still on its way.
	Undo(ctx context.Context, e Exact) error
	// Adjust charges e's cost whatever the level, or refunds one below zero.
	Adjust(ctx context.Context, e Exact) error

	// Mark puts marks on the board. Given the board that the node has, it also
	// returns the present one.
	Mark(ctx context.Context, marks []Mark, known *Board) (Board, error)

	// Recall tells nodes to give up their reserves in some pools.
	Recall(ctx context.Context, byNode map[string][]PoolName)
	// AwaitRecall waits up to [BlockFor] for a recall of this node's reserves. An
	// error means that recalls cannot be heard, and that one may have been lost.
	AwaitRecall(ctx context.Context) ([]PoolName, error)
}

// Patience is the longest that a request in doubt waits for an answer: a few round
// trips to a distant Redis, or one on a busy host.
const Patience = 50 * time.Millisecond

// BlockFor is how long one wait for a message from Redis blocks a connection.
const BlockFor = time.Second

// PoolName names the true bucket of one tenant and meter.
type PoolName struct{ Tenant, Meter string }

// Report is what a node tells the pool of one tenant and meter.
//
// Spent and Owed are totals since the last report that was answered, so a
// report that is lost, late or repeated is charged exactly once.
type Report struct {
	Tenant, Meter string
	Limit         local.Limit
	// LimitFor is how long the node has had that limit, at least.
	LimitFor time.Duration
	// Provisional says that Limit may not be the tenant's, since the node has not
	// read its stored policy yet. The report is charged, and never cuts the pool.
	Provisional bool

	// Seq orders a node's reports. Since is the Seq of the first report that
	// carried any of Spent and Owed.
	Seq, Since uint64
	// Spent is what the node admitted under a lease or an advance, less refunds.
	Spent int64
	// Owed is what it admitted in an outage, and refill has not yet paid for.
	// It may empty the pool, but never puts it in debt.
	Owed int64

	// Quiet is what it admitted before that without a report, over the last QuietFor.
	// The pool is charged the part that its overflow in that time has not paid for.
	Quiet    int64
	QuietFor time.Duration

	// First says that the node knows nothing of the pool, reports one small request,
	// and can do without a lease if the pool is new.
	First bool

	// View is the most that the pool can hold, by what this node knows. The
	// pool is cut to it if Reconcile is set, or if it is not the pool that the
	// node knew, which was made at Born. Refunded is from the same answer as the
	// view: later refunds are added to it.
	View           float64
	Born, Refunded int64
	Reconcile      bool

	// Want is the cost of the requests that wait for the answer.
	Want int64
	// Wish is the reserve that would let the node's usual burst pass unasked.
	Wish int64
	// FlowCost asks for a flow. It is the usual cost of a request if the node is
	// shedding a steady flood, and otherwise zero.
	FlowCost int64

	// Keep is how many tokens the node may yet spend before the answer arrives.
	Keep int64
	// Demand is the rate offered to the node. With no Wish either, zero hands the
	// lease back.
	Demand local.Rate
	// Lag is how long the report waited for its turn. The next will be late too,
	// so the lease lasts longer, and has tokens for that long: if it lapsed, others
	// would be given its flow.
	Lag time.Duration
}

// Lease is the pool's answer to a [Report].
type Lease struct {
	// Paid is the part of Want that the pool has been charged for. What the node
	// does not use of it, its next report gives back.
	Paid int64
	// Tokens is what the node may spend before it reports. With a flow it can be
	// below zero: the node's part of the pool's debt.
	Tokens float64
	// Reserve is what it may spend beyond that, for as long as it hears recalls.
	Reserve int64
	// Last says that beyond these the pool has not one unit to give, or to recall.
	Last bool
	// Flow is the rate at which its tokens grow. It is zero except in a flood.
	Flow local.Rate
	// Flooded says that some node has a flow, this one or another.
	Flooded bool
	// Share is the node's part of the limit, from 0 to 1. Flow falls short of it
	// until the other nodes have made room.
	Share float64
	// Period is the time until the next report, and Life until the lease ends.
	// Both are zero after a hand-back.
	Period, Life time.Duration

	// Limit is the pool's. It differs from the report's only if that was provisional.
	Limit local.Limit
	// Pool is the level of the true bucket, and Free the part of it that no
	// other node holds.
	Pool, Free float64
	// BusyFor is how long no node may admit from the pool without a report.
	BusyFor time.Duration
	// Born tells the pool from earlier ones of its key; mostly it is when the pool was
	// made. Refunded is the sum of its refunds.
	Born, Refunded int64
	// Recalled lists the nodes whose reserves the pool needs back. This node is
	// to tell them.
	Recalled []string

	// Err, if not nil, is why there is no lease. The report may or may not have
	// been charged.
	Err error
}

// Exact is one request against a limit in exact mode.
type Exact struct {
	Tenant, Meter string
	// Seq, from [Health.NextSeq], makes the request known to [RateStore.Undo].
	Seq uint64
	// The limit is Units in each Per, with Burst in store.
	Units, Burst int64
	Per          time.Duration
	// Cost must not exceed Burst: exact mode has no debt.
	Cost int64
	// View is the level by what this node knows. The bucket is cut to it if
	// Reconcile is set, or if Redis has lost it.
	View      float64
	Reconcile bool
	// Provisional is as in [Report].
	Provisional bool
}

// Holding is one node's lease on a pool.
type Holding struct {
	Node   string
	Tokens int64
	// Flow and Demand are parts of the rate: 1 is all of it.
	Flow, Demand float64
}
