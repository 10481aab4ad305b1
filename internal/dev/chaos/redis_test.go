package chaos

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/faultproxy"
	"github.com/fairlease/fairlease/internal/dev/testenv"
)

func onRedis(t *attempt, mode fairlease.FailureMode, flags ...string) (*rig, *testenv.RedisServer) {
	redis := testenv.Redis(t)
	return newRig(t, mode, append(flags, "--redis="+redis.URL())...), redis
}

func TestRedisKilled(t *testing.T) {
	for _, mode := range []fairlease.FailureMode{fairlease.FailToDefaults, fairlease.FailToShare, fairlease.FailClosed} {
		t.Run(fmt.Sprint(mode), func(t *testing.T) {
			if mode != fairlease.FailToDefaults {
				long(t)
			}
			conclusively(t, func(t *attempt) {
				r, redis := onRedis(t, mode)
				r.begin(nodeCount)
				r.outage(Outage{Nodes: everyNode, Emptied: true}, redis.Kill, redis.Restart)
				r.end()
			})
		})
	}
}

func TestRedisFrozen(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		r, redis := onRedis(t, fairlease.FailToShare)
		r.RedisTimeout = noticeHang
		r.begin(nodeCount)
		r.outage(Outage{Nodes: everyNode}, redis.Freeze, redis.Thaw)
		r.end()
	})
}

func TestRedisRestartedEmpty(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		r, redis := onRedis(t, fairlease.FailToShare)
		r.begin(nodeCount)
		r.disturb(Outage{Nodes: everyNode, Emptied: true}, func() Span {
			redis.Restart()
			return Span{}
		})
		r.end()
	})
}

func TestRedisOutOfMemory(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		r, redis := onRedis(t, fairlease.FailToShare)
		limit := func(bytes string) func() {
			return func() { ok(t, redis.Client().ConfigSet(t.Context(), "maxmemory", bytes).Err()) }
		}
		r.begin(nodeCount)
		r.outage(Outage{Nodes: everyNode}, limit("1"), limit("0"))
		r.end()
	})
}

func TestSentinelFailover(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		s := testenv.RedisSentinel(t)
		r := newRig(t, fairlease.FailToShare, "--redis-mode=sentinel", "--redis=redis://"+s.Addr+"?master_name="+s.MasterName)
		r.begin(nodeCount)
		r.disturb(Outage{Nodes: everyNode, Emptied: true}, func() Span {
			s.Failover()
			return Span{}
		})
		r.end()
	})
}

func TestOneNodeCutOff(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		r, redis := onRedis(t, fairlease.FailToDefaults)
		link, err := faultproxy.Start(redis.Addr)
		ok(t, err)
		t.Cleanup(link.Close)
		r.flags[1] = append(r.flags[1], "--redis=redis://"+link.Addr())
		r.RedisTimeout = noticeHang
		r.begin(nodeCount)
		r.outage(Outage{Nodes: []int{1}}, link.Hang, link.Restore)
		r.end()
	})
}

func TestRedisFarAway(t *testing.T) {
	long(t)
	conclusively(t, func(t *attempt) {
		const latency = 20 * time.Millisecond
		r := newRig(t, fairlease.FailToDefaults, "--redis=redis://"+testenv.SlowLink(t, testenv.Redis(t).Addr, latency))
		r.RedisLatency = latency
		r.begin(nodeCount)
		r.steady()
		r.end()
		if !slices.ContainsFunc(r.Calls, func(c Call) bool { return c.length() >= latency }) {
			t.Error("no call was delayed")
		}
	})
}
