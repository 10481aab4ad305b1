package fleet

import (
	"flag"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

var redisAddr = flag.String("redis", "", "the address of an empty redis-server")

// realFlood floods two gates of each version on a real Redis. It returns what
// they admitted, and the ceiling for the time that it took.
func realFlood(t *testing.T, apart bool) (served service, ceiling, refill float64) {
	if *redisAddr == "" {
		t.Fatal("-redis is not set")
	}
	// The long timeout keeps a busy machine from looking like an outage.
	d := deployment{rate: rate{1000, 2000, time.Second}, prefix: t.Name() + ":", timeout: 10 * time.Second, apart: apart}
	versions := [nodes]version{release, current, release, current}
	var gates [nodes]gate
	for node, v := range versions {
		client := redis.NewClient(&redis.Options{Addr: *redisAddr})
		defer client.Close()
		gates[node] = d.start(t, v, client)
		defer gates[node].stop(t)
	}
	// Light traffic, until each node has a lease and knows of the others.
	for start := time.Now(); time.Since(start) < settleTime; time.Sleep(20 * time.Millisecond) {
		for _, g := range gates {
			g.admit(1)
		}
	}

	const floodFor, callsInARow = 3 * time.Second, 20
	var (
		callers sync.WaitGroup
		mu      sync.Mutex // guards served
	)
	served = newService()
	start := time.Now()
	for node, g := range gates {
		callers.Go(func() {
			for ; time.Since(start) < floodFor; time.Sleep(5 * time.Millisecond) {
				for range callsInARow {
					admitted := g.admit(1)
					mu.Lock()
					served.count(versions[node], 1, admitted)
					mu.Unlock()
				}
			}
		})
	}
	callers.Wait()
	limit := d.rate.central()
	return served, limit.Burst + limit.Rate*time.Since(start).Seconds() + limit.Slack(nodes, 1), limit.Rate * floodFor.Seconds()
}

func (s service) total() float64 { return float64(s.admitted[release] + s.admitted[current]) }

func TestRealFleetKeepsToTheCeiling(t *testing.T) {
	served, ceiling, refill := realFlood(t, false)
	t.Logf("admitted %.0f, and the ceiling is %.0f", served.total(), ceiling)
	if served.total() > ceiling {
		t.Error("that is over the ceiling")
	}
	served.requireShared(t, refill)
}

func TestRealVersionsThatShareNoKeysAreCaught(t *testing.T) {
	served, ceiling, _ := realFlood(t, true)
	t.Logf("admitted %.0f, and the ceiling is %.0f", served.total(), ceiling)
	if served.total() <= ceiling {
		t.Error("two pools pass for one")
	}
}
