package sim

import (
	"strconv"
	"testing"
	"testing/synctest"
	"time"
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
