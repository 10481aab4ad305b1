package envoy_test

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	rls "github.com/envoyproxy/go-control-plane/envoy/service/ratelimit/v3"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/fairlease/fairlease"
	"github.com/fairlease/fairlease/internal/dev/testenv"
	"github.com/fairlease/fairlease/internal/proxy/envoy"
)

var stories = map[string][]string{
	"each value counts apart": {"two=a: OK 1", "two=a: OK 0", "two=a: OVER_LIMIT over", "two=b: OK 1"},
	"no limit":                {"nothing=a free=a: OK - 4294967295"},
	"zero":                    {"zero=a: OVER_LIMIT over", "zero=a*0: OVER_LIMIT over"},
	"refused hits stay":       {"ten=a*7: OK 3", "ten=a*4: OVER_LIMIT over", "ten=a: OVER_LIMIT over"},
	"checks":                  {"ten=b*0: OK 10", "ten=b*10: OK 0", "ten=b*0: OK 0", "ten=b: OVER_LIMIT over", "ten=b*0: OVER_LIMIT over"},
	"refunds":                 {"ten=c*6: OK 4", "ten=c*-2: OK 6", "ten=c*-50: OK 10", "ten=c*11: OVER_LIMIT over"},
	"refund of excess":        {"ten=d*15: OVER_LIMIT over", "ten=d*-7: OK 2", "ten=d*0: OK 2"},
	"others are not charged":  {"ten=e two=e*2: OK 9 0", "ten=e two=e: OVER_LIMIT 9 over", "two=e ten=e: OVER_LIMIT over 9", "ten=e: OK 8"},
	"the same twice":          {"two=f two=f: OK 0 0", "two=f: OVER_LIMIT over"},
	"replaces":                {"two=g vip=g: OK - 4", "two=g: OK 1"},
	"shadow":                  {"shadow=a: OK 0", "shadow=a ten=h: OK 0 9"},
	"quotas":                  {"quota=a: OK 0", "quota=a quota=b: OK over 0", "quota=a quota=b ten=i: OVER_LIMIT over over 10"},
}

func TestStories(t *testing.T) {
	tell := func(t *testing.T, nodes []rls.RateLimitServiceClient) {
		for name, steps := range stories {
			for i, step := range steps {
				descriptors, want, _ := strings.Cut(step, ": ")
				if got := summary(nodes[i%len(nodes)].ShouldRateLimit(t.Context(), request(descriptors))); got != want {
					t.Errorf("%s, step %d, %s: %s, want %s", name, i+1, descriptors, got, want)
				}
			}
		}
	}
	t.Run("alone", func(t *testing.T) { tell(t, cluster(t, "", 1)) })
	testenv.EachRedis(t, func(t *testing.T, addr string) { tell(t, cluster(t, addr, 3)) })
}

// flood has 24 callers make so many calls each, and returns how many passed.
func flood(t *testing.T, nodes []rls.RateLimitServiceClient, descriptor string, calls int) int64 {
	var passed atomic.Int64
	var callers sync.WaitGroup
	for i := range 24 {
		callers.Go(func() {
			for range calls {
				resp, err := nodes[i%len(nodes)].ShouldRateLimit(t.Context(), request(descriptor))
				if err != nil {
					t.Error(err)
				} else if resp.OverallCode == rls.RateLimitResponse_OK {
					passed.Add(1)
				}
			}
		})
	}
	callers.Wait()
	return passed.Load()
}

func TestSmallLimitsAreExactUnderLoad(t *testing.T) {
	testenv.EachRedis(t, func(t *testing.T, addr string) {
		nodes := cluster(t, addr, 3)
		for i := range 10 {
			equal(t, flood(t, nodes, "ten="+strconv.Itoa(i), 2), 10)
			equal(t, flood(t, nodes, "hundred="+strconv.Itoa(i), 6), 100)
		}
	})
}

func TestLargeLimitHolds(t *testing.T) {
	nodes := cluster(t, testenv.Redis(t).Addr, 3)
	if hits := 10 * flood(t, nodes, "large=a*10", 120); hits < 19_000 || hits > 20_000 {
		t.Errorf("%d hits passed a limit of 20,000", hits)
	}
}

func TestQuietKeyOfALargeLimitDrawsAhead(t *testing.T) {
	server := testenv.Redis(t)
	s, client := newService(t, healthyGate(t, server.Addr), writeConfig(t, t.TempDir(), config)), server.Client()
	tries := 0 // each on a new count, since an idle node hands back what it drew
	testenv.Eventually(t, time.Minute, "a chunk", func() bool {
		tries++
		equal(t, summary(s.ShouldRateLimit(t.Context(), request("large=secret"+strconv.Itoa(tries)))), "OK 19999")
		return slices.ContainsFunc(client.Keys(t.Context(), "*envoy/hits*").Val(), func(key string) bool {
			equal(t, strings.Contains(key, "secret"), false)
			return client.HGet(t.Context(), key, "used").Val() == "100"
		})
	})
}

// Without gRPC between them, callers meet in the moments around a trip.
func TestTheLastHitsAreNotLost(t *testing.T) {
	addr, dir := testenv.Redis(t).Addr, writeConfig(t, t.TempDir(), config)
	nodes := []*envoy.Service{newService(t, healthyGate(t, addr), dir), newService(t, healthyGate(t, addr), dir)}
	for key := range 200 {
		var passed atomic.Int64
		var callers sync.WaitGroup
		for i := range 5 {
			callers.Go(func() {
				for range 2 {
					resp, _ := nodes[i%2].ShouldRateLimit(t.Context(), request("ten="+strconv.Itoa(key)))
					if resp.GetOverallCode() == rls.RateLimitResponse_OK {
						passed.Add(1)
					}
				}
			})
		}
		callers.Wait()
		equal(t, passed.Load(), 10)
	}
}

func TestRedisHangs(t *testing.T) {
	server := testenv.Redis(t)
	dir := writeConfig(t, t.TempDir(), config)
	patient := newService(t, newGate(t, server.Addr, fairlease.Config{RedisTimeout: time.Minute}), dir)
	open := newService(t, newGate(t, server.Addr, fairlease.Config{}), dir)
	closed := newService(t, newGate(t, server.Addr, fairlease.Config{OnRedisFailure: fairlease.FailClosed}), dir)
	server.Freeze()
	defer server.Thaw()

	equal(t, summary(patient.ShouldRateLimit(t.Context(), request("large=a"))), "OK 19999")
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	_, err := patient.ShouldRateLimit(ctx, request("two=a"))
	equal(t, status.Code(err), codes.Unavailable)

	for _, want := range []string{"OK 1", "OK 0", "OVER_LIMIT over"} {
		equal(t, summary(open.ShouldRateLimit(t.Context(), request("two=b"))), want)
	}
	_, err = closed.ShouldRateLimit(t.Context(), request("two=c"))
	equal(t, status.Code(err), codes.Unavailable)
}
