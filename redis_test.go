package fairlease_test

import (
	"crypto/tls"
	"fmt"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/faultproxy"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

// patience bounds waits for real servers. No test passes or fails by speed.
const patience = 20 * time.Second

// daily limits refill too slowly to matter, so counts do not depend on timing.
func daily(mode policy.Mode) fairlease.Config {
	cfg := limited(policy.Rate{Limit: 20, Per: 24 * time.Hour, Mode: mode})
	cfg.RedisTimeout = 10 * time.Second
	return cfg
}

func gateOn(t *testing.T, cfg fairlease.Config, client redis.UniversalClient) *fairlease.Gate {
	t.Helper()
	t.Cleanup(func() { client.Close() })
	cfg.Redis = client
	gate := newGate(t, cfg)
	if cfg.RedisTimeout > 0 {
		control.Of(gate).SetPatience(cfg.RedisTimeout) // so that no count depends on speed
	}
	return gate
}

func dial(addr string) *redis.Client { return redis.NewClient(&redis.Options{Addr: addr}) }

func dialCluster(addrs []string) *redis.ClusterClient {
	return redis.NewClusterClient(&redis.ClusterOptions{Addrs: addrs})
}

func neverDegraded(t *testing.T, gates ...*fairlease.Gate) {
	t.Helper()
	for _, gate := range gates {
		equal(t, "failed calls to Redis", sim.Metric(t, gate, "fairlease_sync_errors_total"), 0)
	}
}

// checkSharedLimit spends 15 of each tenant's 20 on one node, and expects the
// other to find 5.
func checkSharedLimit(t *testing.T, tenants []string, connect func() redis.UniversalClient) {
	t.Helper()
	for _, mode := range []policy.Mode{policy.Leased, policy.Exact} {
		cfg := daily(mode)
		cfg.RedisPrefix = "fairlease:" + string(mode) + ":"
		first, second := gateOn(t, cfg, connect()), gateOn(t, cfg, connect())
		for _, tenant := range tenants {
			equal(t, "first node", first.Admit(tenant, calls, 15).Allowed, true)
		}
		equal(t, "Close", first.Close(), nil)

		passed := map[string]int{}
		testenv.Eventually(t, patience, "the second node to spend the rest", func() bool {
			done := true
			for _, tenant := range tenants {
				passed[tenant] += drain(second, tenant, 8)
				done = done && passed[tenant] >= 5
			}
			return done
		})
		time.Sleep(300 * time.Millisecond) // time for a wrong lease to arrive
		for _, tenant := range tenants {
			equal(t, string(mode)+": passed on the second node", passed[tenant]+drain(second, tenant, 8), 5)
			usage := second.Usage(t.Context(), tenant)
			equal(t, "admitted over the cluster", usage.Meters[calls].AdmittedUnits, 20)
		}
		neverDegraded(t, first, second)
	}
}

var awkwardTenants = []string{acme, "{a}", "}{", "a:b", "a b*", "pool", "since", "日本", strings.Repeat("x", 256)}

func TestSingleRedis(t *testing.T) {
	t.Parallel()
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		checkSharedLimit(t, awkwardTenants, func() redis.UniversalClient { return dial(addr) })
		client := dial(addr)
		defer client.Close()
		for _, key := range client.Keys(t.Context(), "*").Val() {
			if !strings.HasPrefix(key, "fairlease:") || client.PTTL(t.Context(), key).Val() == -1 {
				t.Errorf("key %q has no prefix or no TTL", key)
			}
		}
	})
}

func TestRedisCluster(t *testing.T) {
	t.Parallel()
	cluster := testenv.RedisCluster(t)
	connect := func() redis.UniversalClient {
		return dialCluster(cluster.Addrs())
	}
	tenants := append([]string{}, awkwardTenants...)
	for len(tenants) < 100 {
		tenants = append(tenants, fmt.Sprint("tenant-", len(tenants)))
	}
	checkSharedLimit(t, tenants, connect)
	for _, node := range cluster.Nodes {
		between(t, "keys on a master", len(node.Client().Keys(t.Context(), "*:rate:*").Val()), 15, 55)
	}

	// A master that is lost takes only its own tenants with it.
	cfg := daily(policy.Leased)
	cfg.OnRedisFailure, cfg.RedisTimeout = fairlease.FailClosed, 2*time.Second
	gate := gateOn(t, cfg, connect())
	testenv.Eventually(t, patience, "a heartbeat", func() bool {
		return len(cluster.Nodes[0].Client().Keys(t.Context(), "fairlease:v1:*:nodes:*").Val())+
			len(cluster.Nodes[1].Client().Keys(t.Context(), "fairlease:v1:*:nodes:*").Val())+
			len(cluster.Nodes[2].Client().Keys(t.Context(), "fairlease:v1:*:nodes:*").Val()) > 0
	})
	lost := len(cluster.Nodes[1].Client().Keys(t.Context(), "*:rate:*").Val())
	cluster.Nodes[1].Kill()
	testenv.Eventually(t, patience, "just that master's tenants to be refused", func() bool {
		refused := 0
		for _, tenant := range tenants {
			if gate.Admit(tenant, calls, 0).Reason == fairlease.StoreUnavailable {
				refused++
			}
		}
		return refused == lost && gate.Degraded()
	})
}

// redisACL is the rule that docs/redis.md gives.
const redisACL = "~fairlease:* +@connection +@read +@write +@transaction +eval +evalsha +time -@dangerous"

func TestRedisWithTLSAndAnACLUser(t *testing.T) {
	t.Parallel()
	server, cert := testenv.RedisTLS(t)
	args := []any{"ACL", "SETUSER", "limiter", "on", ">secret"}
	for rule := range strings.FieldsSeq(redisACL) {
		args = append(args, rule)
	}
	equal(t, "ACL SETUSER", server.Client().Do(t.Context(), args...).Err(), nil)
	checkSharedLimit(t, []string{acme}, func() redis.UniversalClient {
		return redis.NewClient(&redis.Options{Addr: server.Addr, Username: "limiter", Password: "secret", TLSConfig: &tls.Config{RootCAs: cert.Pool}})
	})
}

func TestSentinelFailover(t *testing.T) {
	t.Parallel()
	s := testenv.RedisSentinel(t)
	connect := func() redis.UniversalClient {
		return redis.NewFailoverClient(&redis.FailoverOptions{MasterName: s.MasterName, SentinelAddrs: []string{s.Addr}})
	}
	checkSharedLimit(t, []string{acme}, connect)

	gate := gateOn(t, limited(policy.Rate{Limit: 1000}), connect())
	stop, stopped := make(chan struct{}), make(chan int)
	go func() {
		for refused := 0; ; {
			select {
			case <-stop:
				stopped <- refused
				return
			case <-time.After(20 * time.Millisecond):
				refused += 1 - flood(gate, acme, 1)
			}
		}
	}()
	s.Failover()
	promoted := s.Replica.Client()
	promoted.FlushAll(t.Context())
	testenv.Eventually(t, 5*time.Second, "syncs to reach the new master", func() bool {
		return len(promoted.Keys(t.Context(), "*:rate:*").Val()) == 1 && !gate.Degraded()
	})
	close(stop)
	equal(t, "refused", <-stopped, 0)
}

func TestScriptCacheLostAndTenantFarOver(t *testing.T) {
	t.Parallel()
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		cfg := daily(policy.Exact)
		cfg.Defaults.Rates["fast"] = policy.Rate{Limit: 100}
		gate, admin := gateOn(t, cfg, dial(addr)), dial(addr)
		defer admin.Close()
		exact := 0
		for range 60 {
			equal(t, "SCRIPT FLUSH", admin.ScriptFlush(t.Context()).Err(), nil)
			exact += flood(gate, acme, 1)
			for range 500 {
				gate.Admit(acme, "fast", 1)
			}
			time.Sleep(20 * time.Millisecond)
		}
		equal(t, "passed in exact mode", exact, 20)
		equal(t, "Close", gate.Close(), nil)
		neverDegraded(t, gate)
	})
}

func TestALostReplyIsChargedOnce(t *testing.T) {
	t.Parallel()
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		for mode, marker := range map[policy.Mode]string{policy.Leased: ":rate:calls:", policy.Exact: ":exact:calls:"} {
			proxy, err := faultproxy.Start(addr)
			equal(t, "proxy", err, nil)
			defer proxy.Close()
			warm := gateOn(t, daily(mode), dial(addr))
			flood(warm, "loads the scripts", 1)
			equal(t, "Close", warm.Close(), nil)

			tenant, gate := string(mode), gateOn(t, daily(mode), dial(proxy.Addr()))
			proxy.DropReplyTo(marker)
			equal(t, "allowed", gate.Admit(tenant, calls, 7).Allowed, true)
			testenv.Eventually(t, patience, "the reply to be lost", func() bool { return proxy.Dropped() == 1 })
			proxy.DropReplyTo(":tally:")
			equal(t, "Close", gate.Close(), nil)
			equal(t, "replies lost", proxy.Dropped(), 2)

			other := gateOn(t, daily(mode), dial(addr))
			equal(t, "counted", other.Usage(t.Context(), tenant).Meters[calls].AdmittedUnits, 7)
			other.Admit(tenant, calls, 0)
			testenv.Eventually(t, patience, "13 of 20 to be left", func() bool {
				q, _ := other.Quota(tenant, calls)
				return q.Remaining == 13
			})
			neverDegraded(t, gate, other)
		}
	})
}

// The client has go-redis's defaults, under which a read ignores its context.
func TestRedisHangsOnARealSocket(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		proxy, err := faultproxy.Start(addr)
		equal(t, "proxy", err, nil)
		defer proxy.Close()
		gate := gateOn(t, limited(policy.Rate{Limit: 1000}), dial(proxy.Addr()))
		goroutines := runtime.NumGoroutine()

		proxy.Hang()
		for i := range 2000 {
			equal(t, "passed", flood(gate, fmt.Sprint("tenant-", i), 1), 1)
		}
		testenv.Eventually(t, patience, "the node to degrade", gate.Degraded)
		between(t, "goroutines, the proxy's included", runtime.NumGoroutine(), 0, goroutines+60)

		proxy.Restore()
		testenv.Eventually(t, patience, "the node to recover", func() bool { return gate.Usage(t.Context(), "tenant-9").Cluster })
		proxy.Hang()
		flood(gate, acme, 1)
		if gate.Close() == nil {
			t.Error("Close did not say that usage went unreported")
		}
	})
}

func TestForeignDataSpoilsOnlyItsOwnKey(t *testing.T) {
	t.Parallel()
	server := testenv.Redis(t)
	admin, gate := server.Client(), gateOn(t, daily(policy.Leased), dial(server.Addr))
	flood(gate, acme, 1)
	var keys []string
	testenv.Eventually(t, patience, "a pool", func() bool {
		keys = admin.Keys(t.Context(), "*:rate:*").Val()
		return len(keys) == 1
	})
	admin.Set(t.Context(), keys[0], "not a hash", 0)
	passed := 1
	testenv.Eventually(t, patience, "the limit to be enforced locally", func() bool {
		passed += flood(gate, acme, 30)
		return passed >= 20
	})
	equal(t, "passed", passed, 20)
	equal(t, "degraded", gate.Degraded(), false)
	between(t, "errors counted", sim.Metric(t, gate, "fairlease_sync_errors_total"), 1, 1000)
}
