package main

import (
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/docsnippet"
	"github.com/fairlease/fairlease/internal/dev/sim"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/gate/control"
	"github.com/fairlease/fairlease/policy"
)

func TestTheDocsShowTheReplica(t *testing.T) {
	docsnippet.In(t, "../../docs/consumers.md", "replica.go")
}

func mustRun(t *testing.T, gates []*fairlease.Gate, limit policy.Rate, span time.Duration) (result report, printed string) {
	t.Helper()
	result, err := run(gates, newTopic(limit), span)
	if err != nil {
		t.Fatal(err)
	}
	var text strings.Builder
	if err := result.write(&text); err != nil {
		t.Fatal(err)
	}
	t.Log("\n" + text.String())
	return result, text.String()
}

// wantCentralAnswers requires that no modest message was shed, and that the
// flood got within 1% of what a central bucket gives.
func wantCentralAnswers(t *testing.T, result report) {
	t.Helper()
	if result.degraded {
		t.Error("a replica degraded")
	}
	for _, c := range result.tenants {
		switch {
		case c.offered == 0 || c.stored+c.shed != c.offered:
			t.Errorf("%s: %d offered, but %d stored and %d shed", c.name, c.offered, c.stored, c.shed)
		case (c.name == flood) != (c.central < c.offered):
			t.Errorf("%s: a central bucket admits %d of %d, and only the flood should be over its limit", c.name, c.central, c.offered)
		case c.name != flood && c.shed > 0:
			t.Errorf("%s: %d of %d messages were shed, want none", c.name, c.shed, c.offered)
		case c.name == flood && math.Abs(c.ratio()-1) > 0.01:
			t.Errorf("the flood stored %d, want within 1%% of %d", c.stored, c.central)
		}
	}
}

// The virtual clock runs the example's own limit for its whole default time.
func TestReplicasShareTheLimit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := sim.NewCluster(t, replicas, gateConfig(nil), sim.LAN, 1)
		result, _ := mustRun(t, cluster.Gates, limit, 30*time.Second)
		wantCentralAnswers(t, result)
	})
}

// On a real clock the bucket hardly refills, so that the right counts are the
// same on a fast machine and a slow one.
func TestReplicasShareASlowLimitOnRedis(t *testing.T) {
	slow := policy.Rate{Limit: limit.Burst, Per: 24 * time.Hour, Burst: limit.Burst}
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		var gates []*fairlease.Gate
		for range replicas {
			rdb := redis.NewClient(&redis.Options{Addr: addr})
			t.Cleanup(func() { _ = rdb.Close() })
			config := gateConfig(rdb)
			config.Defaults.Rates[meter] = slow
			config.RedisTimeout = time.Minute // a stalled machine is no outage
			gate, err := fairlease.New(config)
			if err != nil {
				t.Fatal(err)
			}
			control.Of(gate).SetPatience(config.RedisTimeout) // nor a reason for credit
			t.Cleanup(func() { _ = gate.Close() })
			gates = append(gates, gate)
		}
		result, _ := mustRun(t, gates, slow, 3*time.Second)
		wantCentralAnswers(t, result)
	})
}

func TestAnOutageThatHasEndedIsReported(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cluster := sim.NewCluster(t, replicas, gateConfig(nil), sim.LAN, 1)
		link := cluster.Links[replicas-1]
		link.Set(sim.Refusing)
		time.AfterFunc(time.Second, func() { link.Set(sim.Healthy) })
		if _, printed := mustRun(t, cluster.Gates, limit, 3*time.Second); !strings.Contains(printed, "A replica degraded") {
			t.Error("the report does not mention the outage")
		}
	})
}
