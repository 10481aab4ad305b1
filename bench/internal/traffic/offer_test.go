package traffic

import (
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestOffer(t *testing.T) {
	const perSecond = 4000
	for _, tc := range []struct {
		name               string
		callTakes, mayWait time.Duration
		least, most        float64
	}{
		{"slow calls delay no others", 500 * time.Millisecond, tick, 1, 1},
		{"the callers can make half of the calls", 2 * maxCallers * time.Second / perSecond, 3 * time.Second, 0.45, 0.6},
	} {
		t.Run(tc.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				var made, missed, mistimed atomic.Int64
				start := time.Now()
				arrivals := Until(20*time.Second, Source{Tenants: 1, Nodes: 1, PerSecond: perSecond}.Poisson())
				Offer(start, arrivals, func(a Arrival) {
					if delay := time.Since(start) - a.At; delay < 0 || delay > tc.mayWait {
						mistimed.Add(1)
					}
					time.Sleep(tc.callTakes)
					made.Add(1)
				}, func(Arrival) { missed.Add(1) })

				var planned int64
				for range arrivals {
					planned++
				}
				part := float64(made.Load()) / float64(planned)
				if made.Load()+missed.Load() != planned || part < tc.least || part > tc.most || mistimed.Load() > 0 {
					t.Errorf("of %d calls, %d were made, %d missed and %d mistimed", planned, made.Load(), missed.Load(), mistimed.Load())
				}
			})
		})
	}
}
