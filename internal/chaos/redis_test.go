package chaos

import (
	"fmt"
	"testing"
	"time"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/faultproxy"
	"github.com/fairlease/fairlease/internal/testenv"
)

// noticeHang is the timeout where a fault shows only as silence.
const noticeHang = "--redis-timeout=1s"

func onRedis(t *testing.T, mode fairlease.FailureMode, flags ...string) (*rig, *testenv.RedisServer) {
	redis := testenv.Redis(t)
	return newRig(t, mode, append(flags, "--redis="+redis.URL())...), redis
}

func TestRedisKilled(t *testing.T) {
	for _, mode := range []fairlease.FailureMode{fairlease.FailToDefaults, fairlease.FailToShare, fairlease.FailClosed} {
		t.Run(fmt.Sprint(mode), func(t *testing.T) {
			if mode != fairlease.FailToDefaults {
				long(t)
			}
			r, redis := onRedis(t, mode)
			r.begin(nodeCount)
			r.outage(Outage{Nodes: everyNode, Emptied: true}, redis.Kill, redis.Restart)
			r.end()
		})
	}
}

func TestRedisFrozen(t *testing.T) {
	long(t)
	r, redis := onRedis(t, fairlease.FailToShare, noticeHang)
	r.begin(nodeCount)
	r.outage(Outage{Nodes: everyNode}, redis.Freeze, redis.Thaw)
	r.end()
}

func TestRedisRestartedEmpty(t *testing.T) {
	long(t)
	r, redis := onRedis(t, fairlease.FailToShare)
	r.begin(nodeCount)
	r.disturb(Outage{Nodes: everyNode, Emptied: true}, func() Span {
		redis.Restart()
		return Span{}
	})
	r.end()
}

func TestRedisOutOfMemory(t *testing.T) {
	long(t)
	r, redis := onRedis(t, fairlease.FailToShare)
	limit := func(bytes string) func() {
		return func() { ok(t, redis.Client().ConfigSet(t.Context(), "maxmemory", bytes).Err()) }
	}
	r.begin(nodeCount)
	r.outage(Outage{Nodes: everyNode}, limit("1"), limit("0"))
	r.end()
}

func TestSentinelFailover(t *testing.T) {
	long(t)
	s := testenv.RedisSentinel(t)
	r := newRig(t, fairlease.FailToShare, "--redis-mode=sentinel", "--redis=redis://"+s.Addr+"?master_name="+s.MasterName)
	r.begin(nodeCount)
	r.disturb(Outage{Nodes: everyNode, Emptied: true}, func() Span {
		s.Failover()
		return Span{}
	})
	r.end()
}

func TestOneNodeCutOff(t *testing.T) {
	long(t)
	r, redis := onRedis(t, fairlease.FailToDefaults)
	link, err := faultproxy.Start(redis.Addr)
	ok(t, err)
	t.Cleanup(link.Close)
	r.flags[1] = append(r.flags[1], "--redis=redis://"+link.Addr(), noticeHang)
	r.begin(nodeCount)
	r.outage(Outage{Nodes: []int{1}}, link.Hang, link.Restore)
	r.end()
}

func TestRedisFarAway(t *testing.T) {
	long(t)
	const latency = 20 * time.Millisecond
	r := newRig(t, fairlease.FailToDefaults, "--redis=redis://"+testenv.SlowLink(t, testenv.Redis(t).Addr, latency))
	r.begin(nodeCount)
	r.steady()
	r.end()
	if r.Delay() < latency {
		t.Error("no call was delayed")
	}
}
