package redis

import (
	"fmt"
	"log/slog"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	goredis "github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/wire"
	"github.com/fairlease/fairlease/limiter/local"
)

// slow refills too slowly for a test to see.
var slow = local.Limit{Rate: 1e-7, Burst: 1000}

func connect(t testing.TB, addr string) *client {
	t.Helper()
	rdb := goredis.NewClient(&goredis.Options{Addr: addr})
	c := New(rdb, wire.Options{Prefix: "test:", Timeout: 10 * time.Second, Logger: slog.New(slog.DiscardHandler), StoreID: func() string { return "" }}).(*client)
	t.Cleanup(func() {
		c.Close()
		rdb.Close()
	})
	return c
}

// send fills in what a test leaves out of a report, and returns the lease.
func send(t *testing.T, c *client, r wire.Report) wire.Lease {
	t.Helper()
	r.Tenant, r.Meter = t.Name(), "calls"
	if r.Limit == (local.Limit{}) {
		r.Limit = slow
	}
	if r.View == 0 {
		r.View = r.Limit.Burst
	}
	lease := c.Sync(t.Context(), []wire.Report{r})[0]
	if lease.Err != nil {
		t.Fatal(lease.Err)
	}
	return lease
}

func oneCount(tenant string, seq uint64, n int64) []wire.Batch {
	return []wire.Batch{batchOf(seq, false, admitted(tenant, n, 0))}
}

func near(t *testing.T, what string, got, want float64) {
	t.Helper()
	if math.Abs(got-want) > 1e-3 {
		t.Errorf("%s: %.6f, want %v", what, got, want)
	}
}

// moveClock makes the pool's last visit look so much later than it was. Up to a
// few seconds, that freezes it, since stored time does not move back.
func moveClock(t *testing.T, c *client, by time.Duration) {
	t.Helper()
	key := c.meterKey("rate", t.Name(), "calls")
	fields := strings.Fields(c.rdb.HGet(t.Context(), key, "pool").Val())
	at, _ := strconv.ParseInt(fields[1], 10, 64)
	fields[1] = strconv.FormatInt(at+by.Microseconds(), 10)
	c.rdb.HSet(t.Context(), key, "pool", strings.Join(fields, " "))
}

func TestEachSpentUnitIsChargedOnce(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		c := connect(t, addr)
		first := wire.Report{Seq: 1, Since: 1, Spent: 100, Demand: 1}
		near(t, "first", send(t, c, first).Pool, 900)
		near(t, "repeated", send(t, c, first).Pool, 900)
		near(t, "grown, after a lost reply", send(t, c, wire.Report{Seq: 2, Since: 1, Spent: 130, Demand: 1}).Pool, 870)
		near(t, "after a lost report", send(t, c, wire.Report{Seq: 4, Since: 3, Spent: 70}).Pool, 800)
		send(t, c, first)
		send(t, c, wire.Report{Seq: 3, Since: 3, Spent: 50, Demand: 1})
		near(t, "after late ones", send(t, c, wire.Report{Seq: 5, Since: 5}).Pool, 800)
	})
}

func TestALaggingNodeKeepsItsLease(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		lagging, other := connect(t, addr), connect(t, addr)
		send(t, lagging, wire.Report{Seq: 1, Demand: 1, Lag: 20 * time.Second})
		time.Sleep(500 * time.Millisecond) // over two periods
		near(t, "share of the other", send(t, other, wire.Report{Seq: 1, Demand: 1}).Share, 0.5)
	})
}

func TestADeadNodeStrandsNothing(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		dead, live := connect(t, addr), connect(t, addr)
		send(t, dead, wire.Report{Seq: 1, Demand: 1})
		testenv.Eventually(t, 10*time.Second, "the lease to expire", func() bool {
			lease := send(t, live, wire.Report{Seq: live.NextSeq(), Demand: 1})
			return lease.Free == 1000 && lease.Share == 1
		})
	})
}

func TestALargeFleetIsNotSweptOnEveryCall(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		c := connect(t, addr)
		key := c.meterKey("rate", t.Name(), "calls")
		poolField := func(i int) int64 {
			n, _ := strconv.ParseInt(strings.Fields(c.rdb.HGet(t.Context(), key, "pool").Val())[i], 10, 64)
			return n
		}
		send(t, c, wire.Report{Seq: 1, Demand: 1})
		moveClock(t, c, 4500*time.Millisecond)
		frozen := poolField(1)
		var leases []string
		for node := range int64(1000) {
			leases = append(leases, fmt.Sprint("node", node), fmt.Sprintf("1 1 0 0 %d 0 0 1", frozen+1+node))
		}
		c.rdb.HSet(t.Context(), key, leases)
		send(t, c, wire.Report{Seq: 2, Demand: 1})
		if rest := time.Duration(poolField(4)-poolField(1)) * time.Microsecond; rest < 100*time.Millisecond || rest > 101*time.Millisecond {
			t.Errorf("the next sweep is in %v", rest)
		}
	})
}

func TestLargeNumbersStayExact(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		c := connect(t, addr)
		for _, burst := range []float64{1e10, 1e15} {
			fast := local.Limit{Rate: local.Rate(burst), Burst: burst}
			c.rdb.FlushAll(t.Context())
			send(t, c, wire.Report{Limit: fast, Seq: 1, Demand: 1})
			moveClock(t, c, 4*time.Second)
			var lease wire.Lease
			for seq := uint64(2); seq < 12; seq++ {
				lease = send(t, c, wire.Report{Limit: fast, Seq: seq, Since: seq, Spent: 100_000, Demand: 1e20})
			}
			near(t, "left", lease.Pool, burst-1e6)
		}
	})
}

func TestAnOutageCostsAtMostThePool(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		a, b := connect(t, addr), connect(t, addr)
		near(t, "first node", send(t, a, wire.Report{Seq: 1, Since: 1, Owed: 700}).Pool, 300)
		near(t, "repeated", send(t, a, wire.Report{Seq: 1, Since: 1, Owed: 700}).Pool, 300)
		near(t, "a view that is not to count", send(t, a, wire.Report{Seq: 2, Since: 2, View: 200}).Pool, 300)
		near(t, "one that is", send(t, a, wire.Report{Seq: 3, Since: 3, View: 200, Reconcile: true}).Pool, 200)
		near(t, "second node", send(t, b, wire.Report{Seq: 1, Since: 1, Owed: 700}).Pool, 0)
	})
}

func TestAMalformedReportWritesNothing(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		c := connect(t, addr)
		for _, r := range []wire.Report{{}, {Limit: slow, Owed: -1}, {Limit: slow, Demand: local.Rate(math.NaN())}} {
			bad := c.leaseCall("key", r)
			err := bad.script.Run(t.Context(), c.rdb, bad.keys, bad.args...).Err()
			if err == nil || c.rdb.Exists(t.Context(), "key").Val() != 0 {
				t.Errorf("%+v: error %v, or a key was written", r, err)
			}
		}
	})
}

func TestExactIsIdempotentAndCanBeUndone(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		c := connect(t, addr)
		e := wire.Exact{Tenant: "acme", Meter: "logins", Units: 10, Burst: 10, Per: 365 * 24 * time.Hour, View: 100}
		allow := func(seq uint64, cost int64, want bool, left float64) {
			t.Helper()
			e.Seq, e.Cost = seq, cost
			allowed, level, err := c.Allow(t.Context(), e)
			if err != nil || allowed != want {
				t.Fatalf("request %d: allowed %v, error %v", seq, allowed, err)
			}
			near(t, "level", level, left)
		}
		undo := func(seq uint64, cost int64) {
			t.Helper()
			e.Seq, e.Cost = seq, cost
			if err := c.Undo(t.Context(), e); err != nil {
				t.Fatal(err)
			}
		}
		allow(1, 4, true, 6)
		allow(1, 4, true, 6)
		allow(2, 7, false, 6)
		undo(2, 7)
		allow(3, 1, true, 5)
		undo(3, 1)
		undo(3, 1)
		undo(4, 3) // overtakes its request
		allow(4, 3, true, 10)
		allow(5, 0, true, 6)

		for _, cost := range []int64{9, 9, -9, -9} { // each twice
			e.Seq, e.Cost = uint64(100+cost), cost
			if err := c.Adjust(t.Context(), e); err != nil {
				t.Fatal(err)
			}
			allow(uint64(200+cost), 10, false, min(6, 6-float64(cost)))
		}

		e.Units, e.Burst = 100, 100
		allow(6, 1, true, 5) // a larger bucket, and no more in it
		e.Units, e.Burst = 2, 2
		allow(7, 1, true, 1)
	})
}

func TestTalliesAddOnceAndSaturate(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		a, b := connect(t, addr), connect(t, addr)
		add := func(c *client, seq uint64, n int64) int64 {
			t.Helper()
			err := c.Add(t.Context(), oneCount("acme", seq, n))[0]
			totals, readErr := c.Totals(t.Context(), "acme")
			if err != nil || readErr != nil || totals.Seq != seq || time.Since(totals.Since) > time.Minute {
				t.Fatalf("totals %+v, errors %v and %v", totals, err, readErr)
			}
			return totals.Counts["calls"][wire.AdmittedUnits]
		}
		const big = 1<<62 + 1
		got := [4]int64{add(a, 1, 1e8), add(a, 1, 1e8), add(b, 1, big), add(b, 2, big)}
		if want := [4]int64{1e8, 1e8, 1e8 + big, math.MaxInt64}; got != want {
			t.Errorf("totals %v, want %v", got, want)
		}
	})
}

func TestTenantsAreListedHoweverFewOrMany(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		c, added := connect(t, addr), 0
		for _, want := range []int{0, 1, 40, 400} {
			for ; added < want; added++ {
				tenant := strconv.Itoa(added)
				c.Add(t.Context(), oneCount(tenant, c.NextSeq(), 1))
			}
			if tenants, err := c.Tenants(t.Context()); len(tenants) != want || err != nil {
				t.Errorf("%d tenants, error %v; want %d", len(tenants), err, want)
			}
			if surveyed := len(c.partitionsByShard(t.Context(), c.seenKey)[0]); surveyed > 4*want {
				t.Errorf("%d partitions are surveyed for %d tenants", surveyed, want)
			}
		}
	})
}

func TestNodesAreCounted(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		a, b := connect(t, addr), connect(t, addr)
		count := func(want int) func() bool {
			return func() bool { return a.heartbeat(t.Context()) && a.Nodes() == want }
		}
		testenv.Eventually(t, 10*time.Second, "two nodes", count(2))
		b.Close()
		testenv.Eventually(t, time.Second, "one node", count(1))
	})
}

// Partitions are part of the stored format.
func TestKeysKeepTheirNames(t *testing.T) {
	c := &client{opts: wire.Options{Prefix: "fairlease:"}}
	if got, want := c.meterKey("rate", "acme", "calls"), "fairlease:v1:{574}:rate:calls:acme"; got != want {
		t.Errorf("key %q, want %q", got, want)
	}
}
