package redis

import (
	"context"
	"fmt"
	"strconv"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
	"github.com/fairlease/fairlease/scripts/lua"
)

// whole is a share of 1 in the lease script's integer arithmetic.
const whole = 1e6

var leaseScript = goredis.NewScript(lua.Source("lease"))

func (c *client) Sync(ctx context.Context, reports []wire.Report) []wire.Lease {
	if len(reports) == 0 {
		return nil
	}
	leases, p := make([]wire.Lease, len(reports)), wire.PartitionOf(reports[0].Tenant)
	if c.Down(p) {
		for i := range leases {
			leases[i].Err = wire.ErrUnavailable
		}
		return leases
	}
	calls := make([]call, len(reports))
	for i, r := range reports {
		if key := c.meterKey("rate", r.Tenant, r.Meter); r.First {
			calls[i] = c.firstLeaseCall(key, r)
		} else {
			calls[i] = c.leaseCall(key, r)
		}
	}
	var again []wire.Report // first reports that found a pool
	var places []int
	for i, reply := range c.runAll(ctx, p, calls) {
		switch r := reports[i]; {
		case !r.First || reply.Err() != nil:
			leases[i] = parseLease(reply)
		case reply.Val() == int64(1):
			leases[i] = c.firstLease(r)
		default:
			r.First = false
			again, places = append(again, r), append(places, i)
		}
	}
	for i, lease := range c.Sync(ctx, again) {
		leases[places[i]] = lease
	}
	return leases
}

func (c *client) leaseCall(key string, r wire.Report) call {
	return call{
		script: leaseScript,
		keys:   []string{key},
		args: []any{
			c.id, r.Seq, r.Since, r.Spent, r.Owed, r.Reconcile, decimal(r.View), r.Keep,
			decimal(float64(r.Demand)), decimal(float64(r.Limit.Rate)), decimal(r.Limit.Burst), r.Born, r.Lag.Microseconds(),
			r.Refunded, r.Want, r.Wish, r.FlowCost, r.Provisional, r.Quiet, r.QuietFor.Microseconds(), r.LimitFor.Microseconds(),
		},
	}
}

func parseLease(reply *goredis.Cmd) wire.Lease {
	fields, err := reply.Slice()
	if err != nil {
		return wire.Lease{Err: err}
	}
	var n [16]float64
	if len(fields) < len(n) {
		return wire.Lease{Err: fmt.Errorf("lease reply has %d fields, want at least %d", len(fields), len(n))}
	}
	for i, field := range fields[:len(n)] {
		switch field := field.(type) {
		case int64:
			n[i] = float64(field)
		case string:
			if n[i], err = strconv.ParseFloat(field, 64); err != nil {
				return wire.Lease{Err: fmt.Errorf("lease reply: %w", err)}
			}
		}
	}
	limit := local.Limit{Rate: local.Rate(n[11]), Burst: n[12]}
	lease := wire.Lease{
		Tokens:   n[0],
		Pool:     n[1],
		Free:     n[2],
		Share:    n[3] / whole,
		Flow:     limit.Rate * local.Rate(n[4]/whole),
		Period:   time.Duration(n[5]) * time.Millisecond,
		Born:     int64(n[6]),
		Refunded: int64(n[7]),
		Life:     time.Duration(n[8]) * time.Millisecond,
		Paid:     int64(n[9]),
		Reserve:  int64(n[10]),
		Limit:    limit,
		Last:     n[13] == 1,
		Flooded:  n[14] == 1,
		BusyFor:  time.Duration(n[15]) * time.Millisecond,
	}
	for _, field := range fields[len(n):] {
		node, _ := field.(string)
		lease.Recalled = append(lease.Recalled, node)
	}
	return lease
}
