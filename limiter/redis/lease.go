package redis

import (
	"context"
	"fmt"
	"strconv"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/limiter/local"
	"github.com/fairlease/fairlease/scripts/lua"
)

// whole is a share of 1 in the lease script's integer arithmetic.
const whole = 1e6

var leaseScript = goredis.NewScript(lua.Source("lease"))

// Report is what a node tells the pool of one tenant and meter.
//
// Spent and Owed are totals since the last report that was answered, so a
// report that is lost, late or repeated is charged exactly once.
type Report struct {
	Tenant, Meter string
	Limit         local.Limit

	// Seq orders a node's reports. Since is the Seq of the first report that
	// carried any of Spent and Owed.
	Seq, Since uint64
	// Spent is what the node admitted under a lease or an advance, less refunds.
	Spent int64
	// Owed is what it admitted in an outage, and refill has not yet paid for.
	// It may empty the pool, but never puts it in debt.
	Owed int64

	// View is the most that the pool can hold, by what this node knows. The
	// pool is cut to it if Reconcile is set, or if it is not the pool that the
	// node knew, which was made at Born.
	View      float64
	Born      int64
	Reconcile bool

	// Keep is how many tokens the node may yet spend before the answer arrives.
	Keep int64
	// Demand is the rate offered to the node. Zero hands the lease back.
	Demand local.Rate
	// Lag is how long the report waited for its turn. The next will be late too,
	// so the lease lasts longer: if it lapsed, others would be given its flow.
	Lag time.Duration
}

// Lease is the pool's answer to a [Report].
type Lease struct {
	// Tokens is the node's new balance; below zero, its part of the pool's debt.
	Tokens float64
	// Flow is the rate at which that balance grows.
	Flow local.Rate
	// Share is the node's part of the limit, from 0 to 1. Flow falls short of it
	// until the other nodes have made room.
	Share float64
	// Period is the time until the next report; zero after a hand-back.
	Period time.Duration
	// Pool is the level of the true bucket, and Free the part of it that no
	// other node holds.
	Pool, Free float64
	// Born is when the pool was made, in microseconds on Redis's clock.
	Born int64

	// Err, if not nil, is why there is no lease. The report may or may not have
	// been charged.
	Err error
}

// Sync sends reports in one pipeline, and returns a lease for each. Their
// tenants should be on one shard; see [Client.Shard].
func (c *Client) Sync(ctx context.Context, reports []Report) []Lease {
	if len(reports) == 0 {
		return nil
	}
	leases, p := make([]Lease, len(reports)), PartitionOf(reports[0].Tenant)
	if c.Down(p) {
		for i := range leases {
			leases[i].Err = ErrUnavailable
		}
		return leases
	}
	calls := make([]call, len(reports))
	for i, r := range reports {
		calls[i] = c.leaseCall(c.meterKey("rate", r.Tenant, r.Meter), r)
	}
	for i, reply := range c.runAll(ctx, p, calls) {
		leases[i] = parseLease(reply, reports[i].Limit.Rate)
	}
	return leases
}

func (c *Client) leaseCall(key string, r Report) call {
	return call{
		script: leaseScript,
		keys:   []string{key},
		args: []any{
			c.id, r.Seq, r.Since, r.Spent, r.Owed, r.Reconcile, decimal(r.View), r.Keep,
			decimal(float64(r.Demand)), decimal(float64(r.Limit.Rate)), decimal(r.Limit.Burst), r.Born, r.Lag.Microseconds(),
		},
	}
}

func parseLease(reply *goredis.Cmd, rate local.Rate) Lease {
	fields, err := reply.Slice()
	if err != nil {
		return Lease{Err: err}
	}
	var n [7]float64
	if len(fields) != len(n) {
		return Lease{Err: fmt.Errorf("lease reply has %d fields, want %d", len(fields), len(n))}
	}
	for i, field := range fields {
		switch field := field.(type) {
		case int64:
			n[i] = float64(field)
		case string:
			if n[i], err = strconv.ParseFloat(field, 64); err != nil {
				return Lease{Err: fmt.Errorf("lease reply: %w", err)}
			}
		}
	}
	return Lease{
		Tokens: n[0],
		Pool:   n[1],
		Free:   n[2],
		Share:  n[3] / whole,
		Flow:   rate * local.Rate(n[4]/whole),
		Period: time.Duration(n[5]) * time.Millisecond,
		Born:   int64(n[6]),
	}
}
