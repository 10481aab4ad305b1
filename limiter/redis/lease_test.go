package redis

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

// usual is the default shape of a limit. A twentieth of it, 500, can be lent.
var usual = local.Limit{Rate: 1000, Burst: 10_000}

// onFrozenPool runs f with two nodes and a full pool that does not refill.
func onFrozenPool(t *testing.T, limit local.Limit, f func(t *testing.T, a, b *client, send sender)) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		a, b := connect(t, addr), connect(t, addr)
		next := func(c *client, r wire.Report) wire.Lease {
			t.Helper()
			if r.Limit == (local.Limit{}) {
				r.Limit = limit
			}
			r.Seq = c.NextSeq()
			r.Since = r.Seq
			return send(t, c, r)
		}
		next(a, wire.Report{})
		moveClock(t, a, 4*time.Second)
		f(t, a, b, next)
	})
}

type sender = func(*client, wire.Report) wire.Lease

func TestWaitingCallersArePaidForOnce(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		c := connect(t, addr)
		paid := func(what string, r wire.Report, units, left float64) {
			t.Helper()
			lease := send(t, c, r)
			near(t, what+": paid", float64(lease.Paid), units)
			near(t, what+": pool", lease.Pool, left)
		}
		paid("first", wire.Report{Seq: 1, Since: 1, Want: 300}, 300, 700)
		paid("repeated", wire.Report{Seq: 1, Since: 1, Want: 300}, 300, 700)
		paid("after a lost reply", wire.Report{Seq: 2, Since: 1, Want: 100}, 100, 900)
		paid("with 40 unused", wire.Report{Seq: 3, Since: 3, Spent: -40}, 0, 940)
		paid("more than is left", wire.Report{Seq: 4, Since: 4, Want: 5000}, 940, 0)
	})
}

func TestNodesHoldLittleOfAPool(t *testing.T) {
	onFrozenPool(t, usual, func(t *testing.T, a, b *client, send sender) {
		near(t, "tokens for a trickle", send(a, wire.Report{Demand: 0.1}).Tokens, 62)
		quiet := send(a, wire.Report{Demand: 5})
		near(t, "for steady traffic", quiet.Tokens, 80)
		near(t, "their period", quiet.Period.Seconds(), 8)
		near(t, "for a node that lags", send(a, wire.Report{Demand: 2, Lag: 20 * time.Second}).Tokens, 112)

		near(t, "for a busy node", send(a, wire.Report{Demand: 900}).Tokens, 375)
		near(t, "for another", send(b, wire.Report{Demand: 900}).Tokens, 0)
		near(t, "if its callers wait", send(b, wire.Report{Demand: 900, Want: 1}).Tokens, 125)

		near(t, "once the first slows down", send(a, wire.Report{Demand: 2, Keep: 300}).Tokens, 1)
		near(t, "free beside what that keeps", send(b, wire.Report{}).Free, 9999-300)
	})
}

func TestAFloodOnADrainedPoolGetsAFlow(t *testing.T) {
	onFrozenPool(t, usual, func(t *testing.T, a, b *client, send sender) {
		flow := func(c *client, r wire.Report) float64 { return float64(send(c, r).Flow) }
		near(t, "while the pool is full", flow(a, wire.Report{Demand: 3000, FlowCost: 1}), 0)
		near(t, "unasked", flow(a, wire.Report{Demand: 3000, Spent: 10_000}), 0)
		near(t, "for requests larger than a period's refill", flow(a, wire.Report{Demand: 3000, FlowCost: 300}), 0)
		near(t, "alone", flow(a, wire.Report{Demand: 3000, FlowCost: 1}), 1000)

		near(t, "before the first has made room", flow(b, wire.Report{Demand: 1000, FlowCost: 1}), 0)
		near(t, "the first's", flow(a, wire.Report{Demand: 3000, FlowCost: 1}), 750)
		inDebt := send(b, wire.Report{Demand: 1000, FlowCost: 1, Spent: 400})
		near(t, "the second's", float64(inDebt.Flow), 250)
		near(t, "its part of the debt", inDebt.Tokens, -100)
	})
}

func TestAReserveIsRecalledBeforeAnyoneIsRefused(t *testing.T) {
	onFrozenPool(t, usual, func(t *testing.T, a, b *client, send sender) {
		near(t, "the largest reserve", float64(send(a, wire.Report{Wish: 10_000}).Reserve), 9000)
		if lease := send(b, wire.Report{Want: 400}); lease.Paid != 400 || lease.Recalled != nil {
			t.Errorf("a request that fits beside it got %+v", lease)
		}
		lease := send(b, wire.Report{Want: 5000})
		if fmt.Sprint(lease.Recalled) != fmt.Sprint([]string{a.id}) || lease.Last {
			t.Errorf("one that does not got %+v", lease)
		}

		pools := []wire.PoolName{{Tenant: "a:b {c}", Meter: "calls"}, {Tenant: "日本", Meter: "bytes"}}
		b.Recall(t.Context(), map[string][]wire.PoolName{a.id: pools})
		if heard, err := a.AwaitRecall(t.Context()); err != nil || fmt.Sprint(heard) != fmt.Sprint(pools) {
			t.Errorf("heard %v, error %v", heard, err)
		}

		// Its holder does not answer.
		moveClock(t, a, 200*time.Millisecond)
		near(t, "paid", float64(send(b, wire.Report{Want: 5000}).Paid), 5000)
	})
}

func TestNoReserveBesideTheFirstRelease(t *testing.T) {
	onFrozenPool(t, usual, func(t *testing.T, a, _ *client, send sender) {
		key := a.meterKey("rate", t.Name(), "calls")
		values := strings.Fields(a.rdb.HGet(t.Context(), key, "pool").Val())
		a.rdb.HSet(t.Context(), key, "pool", strings.Join(values[:10], " "))
		for range 2 {
			near(t, "reserve", float64(send(a, wire.Report{Wish: 1000}).Reserve), 0)
		}
	})
}

func TestLimitsThatAlternateEraseNoDebt(t *testing.T) {
	low, high := local.Limit{Rate: 10, Burst: 100}, local.Limit{Rate: 200, Burst: 2000}
	onFrozenPool(t, high, func(t *testing.T, a, b *client, send sender) {
		send(a, wire.Report{Spent: 22_000})
		for range 3 {
			near(t, "under the lower limit, which takes as long to repay it", send(b, wire.Report{Limit: low}).Pool, -1000)
			near(t, "under the higher", send(a, wire.Report{}).Pool, -20_000)
		}
		send(b, wire.Report{Limit: low, Spent: 500})
		near(t, "with what was charged under the lower", send(a, wire.Report{}).Pool, -20_500)
		near(t, "under a third, higher still", send(a, wire.Report{Limit: usual}).Pool, -20_500)
	})
}

func TestAProvisionalReportChargesAndNeverCuts(t *testing.T) {
	guess := local.Limit{Rate: 1e-7, Burst: 10}
	t.Run("the pool is there", func(t *testing.T) {
		onFrozenPool(t, slow, func(t *testing.T, _, b *client, send sender) {
			lease := send(b, wire.Report{Limit: guess, Provisional: true, Spent: 3, View: 7, Reconcile: true})
			near(t, "pool", lease.Pool, 997)
			near(t, "its burst", lease.Limit.Burst, 1000)
		})
	})
	t.Run("it makes the pool", func(t *testing.T) {
		testenv.EachRedis(t, func(t *testing.T, addr string) {
			c := connect(t, addr)
			near(t, "provisional", send(t, c, wire.Report{Seq: 1, Since: 1, Limit: guess, Provisional: true, Spent: 3}).Pool, 7)
			near(t, "under the true limit", send(t, c, wire.Report{Seq: 2, Since: 2}).Pool, 997)
			near(t, "a later rise mints nothing", send(t, c, wire.Report{Seq: 3, Since: 3, Limit: local.Limit{Rate: 1e-7, Burst: 5000}}).Pool, 997)
		})
	})
}

func TestAViewFromBeforeARefundDoesNotUndoIt(t *testing.T) {
	onFrozenPool(t, slow, func(t *testing.T, a, b *client, send sender) {
		seen := send(b, wire.Report{Spent: 950})
		send(a, wire.Report{Spent: -900})
		if ttl := a.rdb.PTTL(t.Context(), a.meterKey("rate", t.Name(), "calls")).Val(); ttl < 365*24*time.Hour {
			t.Errorf("the pool goes in %v, long before the view is full", ttl)
		}
		after := wire.Report{View: seen.Pool - 20, Born: seen.Born, Refunded: seen.Refunded, Reconcile: true}
		near(t, "after an outage in which 20 were spent", send(b, after).Pool, 930)
	})
}
