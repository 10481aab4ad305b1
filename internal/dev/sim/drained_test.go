package sim

import (
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/fairlease/fairlease"
)

// A node checks its empty pools for refunds, but only so many a second.
func TestManyDrainedKeysCostABoundedNumberOfSyncs(t *testing.T) {
	skipUnderRace(t)
	synctest.Test(t, func(t *testing.T) {
		const tenants, rounds, mostPerSecond = 3000, 10, 600
		c := NewCluster(t, 1, limited(rateOf(1, minute, 1)), Network{RTT: 100 * time.Microsecond}, 1)
		gate, retryAt := c.Gates[0], map[string]time.Time{}
		round := func(want bool) {
			for i := range tenants {
				tenant := strconv.Itoa(i)
				d := gate.Admit(tenant, Meter, 1)
				if d.Allowed != want {
					t.Fatalf("tenant %s got %+v", tenant, d)
				}
				retryAt[tenant] = time.Now().Add(d.RetryAfter)
				time.Sleep(second / tenants)
			}
		}
		round(true)
		round(false)
		before, start := c.Calls("rate"), time.Now()
		for range rounds {
			round(false)
		}
		// The allowance of the second before may be used too.
		if pace := float64(c.Calls("rate")-before) / (time.Since(start) + second).Seconds(); pace > mostPerSecond || pace < mostPerSecond/2 {
			t.Errorf("%.0f syncs a second, want from %d to %d", pace, mostPerSecond/2, mostPerSecond)
		}
		for i := 0; i < tenants; i += 100 {
			tenant := strconv.Itoa(i)
			wait := time.Until(retryAt[tenant])
			if time.Sleep(wait); wait > minute || !gate.Admit(tenant, Meter, 1).Allowed {
				t.Fatalf("tenant %s waited %v more, as it was told, and was refused", tenant, wait)
			}
		}
		c.RequireHealthy()
	})
}

func TestFloodsOnDrainedKeysDoNotHideARefundForLong(t *testing.T) {
	skipUnderRace(t)
	synctest.Test(t, func(t *testing.T) {
		const floods, victims, burst = 2000, 10, 10
		c := NewCluster(t, 2, limited(rateOf(burst, 24*hour, burst)), LAN, 1)
		flooded, other := c.Gates[0], c.Gates[1]
		var permits []*fairlease.Permit
		for i := range victims {
			tenant := "victim-" + strconv.Itoa(i)
			permit, err := other.Acquire(t.Context(), fairlease.Request{Tenant: tenant, Surface: "query", Costs: []fairlease.Cost{{Meter: Meter, Units: burst}}})
			if err != nil || flooded.Admit(tenant, Meter, 1).Allowed {
				t.Fatalf("%s is not drained: %v", tenant, err)
			}
			permits = append(permits, permit)
		}
		var flooding sync.WaitGroup
		defer flooding.Wait()
		flooding.Go(func() {
			next := 0
			Play(Poisson{PerSecond: 5000 * burst, Costs: []int64{burst}, Nodes: 1, For: 14 * second}.Traffic(1), func(_ int, cost int64) bool {
				next++
				return flooded.Admit(strconv.Itoa(next%floods), Meter, cost).Allowed
			})
		})

		time.Sleep(8 * second)
		for i, permit := range permits {
			if err := permit.Release(fairlease.Cost{Meter: Meter}); err != nil {
				t.Fatal(err)
			}
			flooded.Admit("victim-"+strconv.Itoa(i), Meter, 1) // takes a place in the line, if it is refused
		}
		time.Sleep(floods*second/500 + second)
		for i := range victims {
			if d := flooded.Admit("victim-"+strconv.Itoa(i), Meter, 1); !d.Allowed {
				t.Errorf("victim %d, whose pool is full, got %+v", i, d)
			}
		}
	})
}
