package fairlease_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/accounting"
	"github.com/fairlease/fairlease/internal/dev/faultproxy"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

const overCap = 1 << 20

// onlyCounted has no rate, so that counting is all that Redis is asked to do. It sheds
// requests of overCap units.
func onlyCounted() fairlease.Config {
	cfg := limited(policy.Rate{Limit: policy.Unlimited})
	cfg.Defaults.RequestCaps = map[string]policy.Amount{calls: overCap - 1}
	return cfg
}

func names(prefix string, n int) []string {
	ids := make([]string, n)
	for i := range ids {
		ids[i] = prefix + strconv.Itoa(i)
	}
	return ids
}

func admitEach(gate *fairlease.Gate, tenants []string, units int64) {
	for _, id := range tenants {
		gate.Admit(id, calls, units)
	}
}

func counted(t *testing.T, gate *fairlease.Gate, tenant string) accounting.Counts {
	t.Helper()
	u := gate.Usage(t.Context(), tenant)
	equal(t, "the counts are the cluster's", u.Cluster, true)
	return u.Meters[calls]
}

// wantAdmitted checks that the cluster's totals have exactly these tenants, with so many units each.
func wantAdmitted(t *testing.T, gate *fairlease.Gate, tenants []string, units int64) {
	t.Helper()
	s, err := control.Of(gate).Snapshot(t.Context(), true)
	equal(t, "snapshot", err, nil)
	equal(t, "tenants", len(s.Admitted), len(tenants))
	for _, id := range tenants {
		if got := s.Admitted[id][calls]; got != units {
			t.Fatalf("%s has %d units, want %d", id, got, units)
		}
	}
}

func keysOfKind(c *sim.Cluster, kind string) int {
	return len(slices.DeleteFunc(c.Redis.Keys(), func(key string) bool { return !strings.Contains(key, "}:"+kind+":") }))
}

// summingLedger sums the admitted units that it is given.
type summingLedger struct {
	mu    sync.Mutex
	units int64
}

func (l *summingLedger) Append(r accounting.Record) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.units += r.AdmittedUnits
}

func (l *summingLedger) sum() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.units
}

func (*summingLedger) Spent(context.Context, string, func(accounting.Spend)) error { return nil }

// withAndWithoutALedger runs f on two nodes. With a ledger, counts wait in another place.
func withAndWithoutALedger(t *testing.T, cfg fairlease.Config, f func(t *testing.T, c *sim.Cluster)) {
	t.Run("no ledger", func(t *testing.T) { onCluster(t, 2, cfg, f) })
	cfg.Ledger = &summingLedger{}
	t.Run("ledger", func(t *testing.T) { onCluster(t, 2, cfg, f) })
}

func TestFewTenantsAreCountedWithinASecondAndInHashes(t *testing.T) {
	withAndWithoutALedger(t, onlyCounted(), func(t *testing.T, c *sim.Cluster) {
		tenants := names("tenant-", 100)
		for second := range int64(3) {
			admitEach(c.Gates[0], tenants, 1)
			time.Sleep(time.Second)
			wantAdmitted(t, c.Gates[1], tenants, second+1)
		}
		equal(t, "logs", keysOfKind(c, "tally-log"), 0)
	})
}

func TestManyQuietTenantsCostFewCallsAndComeWithinAMinute(t *testing.T) {
	withAndWithoutALedger(t, onlyCounted(), func(t *testing.T, c *sim.Cluster) {
		const seconds = 70
		tenants := names("tenant-", 3000)
		for second := range int64(seconds) {
			admitEach(c.Gates[0], tenants, 1)
			equal(t, "the node's own view", counted(t, c.Gates[0], tenants[7]).AdmittedUnits, second+1)
			between(t, "the other's view", counted(t, c.Gates[1], tenants[second]).AdmittedUnits, second-60, second+1)
			time.Sleep(time.Second)
		}
		between(t, "calls a second", c.Calls("tally-receipt")/seconds, 1, 21)
		equal(t, "hashes", keysOfKind(c, "tally"), 0)
		time.Sleep(time.Minute)
		wantAdmitted(t, c.Gates[1], tenants, seconds)

		c.Gates[0].Admit(acme, calls, 1)
		time.Sleep(time.Second)
		equal(t, "prompt again", counted(t, c.Gates[1], acme).AdmittedUnits, 1)
	})
}

func TestAShedTenantShowsAtOnceBesideQuietOnesAndKnownFloods(t *testing.T) {
	withAndWithoutALedger(t, onlyCounted(), func(t *testing.T, c *sim.Cluster) {
		quiet, floods := names("quiet-", 20_000), names("flood-", 3000)
		for second := range 8 {
			before := c.Calls("tally-receipt")
			admitEach(c.Gates[0], quiet, 1)
			admitEach(c.Gates[0], floods, overCap)
			c.Gates[0].Admit(quiet[second], calls, overCap)
			control.Of(c.Gates[0]).Record(fmt.Sprint("envoy-", second), calls, accounting.Counts{ShedCalls: 1})
			time.Sleep(time.Second)
			equal(t, "shed", counted(t, c.Gates[1], quiet[second]).ShedCalls, 1)
			equal(t, "shed outside the table", counted(t, c.Gates[1], fmt.Sprint("envoy-", second)).ShedCalls, 1)
			if second > 0 {
				between(t, "calls once the floods are known", c.Calls("tally-receipt")-before, 1, 21+128+2)
			}
		}
	})
}

func TestLargeCountsAndAFewFloodsStayPrompt(t *testing.T) {
	cfg := onlyCounted()
	cfg.Tenants = map[string]policy.Policy{
		"near": {Targets: map[string]policy.Amount{calls: 20}},
		"bulk": {Targets: map[string]policy.Amount{calls: 1000}},
	}
	withAndWithoutALedger(t, cfg, func(t *testing.T, c *sim.Cluster) {
		quiet := names("quiet-", 5000)
		for second := int64(1); second <= 5; second++ {
			admitEach(c.Gates[0], quiet, 1)
			flood(c.Gates[0], "many", 300)
			flood(c.Gates[0], "near", 8)
			flood(c.Gates[0], "bulk", 2)
			c.Gates[0].Admit("bulk", calls, 998)
			c.Gates[0].Admit("flood", calls, overCap)
			time.Sleep(time.Second)
			equal(t, "many calls", counted(t, c.Gates[1], "many").AdmittedCalls, 300*second)
			equal(t, "near its target", counted(t, c.Gates[1], "near").AdmittedCalls, 8*second)
			equal(t, "one large request", counted(t, c.Gates[1], "bulk").AdmittedUnits, 1000*second)
			equal(t, "a known flood", counted(t, c.Gates[1], "flood").ShedCalls, second)
		}
	})
}

func TestTheLedgerDoesNotWaitForTheRound(t *testing.T) {
	cfg, ledger := onlyCounted(), &summingLedger{}
	cfg.Ledger = ledger
	onCluster(t, 1, cfg, func(t *testing.T, c *sim.Cluster) {
		for second := range int64(3) {
			admitEach(c.Gates[0], names("tenant-", 2000), 1)
			time.Sleep(time.Second)
			equal(t, "units in the ledger", ledger.sum(), 2000*(second+1))
		}
	})
}

func TestLoggedCountsAreExactThroughLossAndAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := sim.NewCluster(t, 2, onlyCounted(), sim.Network{RTT: time.Millisecond, Lose: 0.2, Repeat: 0.2}, 1)
		const steps = 40 // of ten seconds, so that the logs are compacted
		tenants := names("tenant-", 400)
		for step := range steps {
			for _, gate := range c.Gates {
				admitEach(gate, tenants, 1)
			}
			if fault, changes := map[int]sim.Fault{5: sim.Holding, 7: sim.Healthy, 20: sim.Refusing, 28: sim.Healthy}[step]; changes {
				c.Links[0].Set(fault)
			}
			time.Sleep(10 * time.Second)
		}
		equal(t, "Close", c.Gates[0].Close(), nil)
		time.Sleep(time.Minute)
		wantAdmitted(t, c.Gates[1], tenants, 2*steps)
		between(t, "compactions", c.Calls("tally-log"), 200, 10_000)
	})
}

func TestCloseLogsManyTenantsOnRealServers(t *testing.T) {
	tenants := append(names("tenant-", 300), awkwardTenants...)
	check := func(t *testing.T, connect func() redis.UniversalClient, beforeClose func()) {
		cfg := onlyCounted()
		cfg.RedisTimeout = time.Minute
		other, gate := gateOn(t, cfg, connect()), gateOn(t, cfg, connect())
		testenv.Eventually(t, patience, "the nodes to meet", func() bool { return sim.Metric(t, gate, "fairlease_nodes") == 2 })
		admitEach(gate, tenants, 3)
		beforeClose()
		equal(t, "Close", gate.Close(), nil)
		wantAdmitted(t, other, tenants, 3)
		for _, id := range awkwardTenants {
			equal(t, id, counted(t, other, id), accounting.Counts{AdmittedCalls: 1, AdmittedUnits: 3})
		}
		listed, _ := control.Of(other).Tenants(t.Context())
		equal(t, "listed", len(listed), len(tenants))
		neverDegraded(t, gate, other)
	}
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		proxy, err := faultproxy.Start(addr)
		equal(t, "proxy", err, nil)
		defer proxy.Close()
		check(t, func() redis.UniversalClient { return dial(proxy.Addr()) }, func() { proxy.DropReplyTo(":tally-log:") })
		equal(t, "replies lost", proxy.Dropped(), 1)
	})
	t.Run("cluster", func(t *testing.T) {
		addrs := testenv.RedisCluster(t).Addrs()
		check(t, func() redis.UniversalClient { return dialCluster(addrs) }, func() {})
	})
}

func TestRecordsAreRenewedWithoutWaitingForTheRound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, tenants := &memoryStore{}, names("tenant-", 3000)
		gate := newGate(t, stored(store))
		for second := range 77 { // a record's life, and the pause between sweeps
			admitEach(gate, tenants, 1)
			for i := 0; i < len(tenants) && second == 10; i += 100 {
				store.put(policy.Tenant{ID: tenants[i], Lifecycle: policy.Suspended})
			}
			time.Sleep(time.Second)
		}
		for i := 0; i < len(tenants); i += 100 {
			equal(t, tenants[i], gate.Admit(tenants[i], calls, 1).Reason, fairlease.TenantInactive)
		}
	})
}

func TestCountsOutliveTheirKeysAndTheGate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := onlyCounted()
		cfg.MaxKeys = 2000 // so that keys are dropped before their round
		gate := newGate(t, cfg)
		admitEach(gate, names("early-", 1900), 1)
		time.Sleep(2 * time.Second)
		admitEach(gate, names("late-", 1000), 1)
		equal(t, "Close", gate.Close(), nil)
		equal(t, "usage", gate.Usage(t.Context(), "late-7").Meters[calls].AdmittedUnits, 1)
		equal(t, "admitted", sim.Metric(t, gate, "fairlease_admitted_units_total"), 2900)
	})
}
