package rig

import (
	"math"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

func TestPoissonArrivalsAreNotPaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const perSecond, seconds = 50, 1000
		var bySecond [seconds]atomic.Int64
		start := time.Now()
		Poisson(perSecond, seconds*time.Second, func() { bySecond[time.Since(start)/time.Second].Add(1) })

		var mean, variance float64
		for i := range bySecond {
			n := float64(bySecond[i].Load())
			mean += n / seconds
			variance += (n - perSecond) * (n - perSecond) / seconds
		}
		// Both equal the rate in a Poisson process. The allowances are six standard errors.
		if math.Abs(mean-perSecond) > 1.4 || math.Abs(variance-perSecond) > 14 {
			t.Errorf("arrivals in a second have a mean of %.1f and a variance of %.1f, want %d for both", mean, variance, perSecond)
		}
	})
}

func TestPoissonReportsWhatItDelivered(t *testing.T) {
	for _, tc := range []struct {
		name        string
		callTakes   time.Duration
		least, most float64
	}{
		{"every call waits a round trip", time.Millisecond, 1, 1},
		{"the callers can make half of the calls", poissonCallers * time.Second / 2000, 0.45, 0.55},
	} {
		t.Run(tc.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				offer := Poisson(4000, 10*time.Second, func() { time.Sleep(tc.callTakes) })
				if got := offer.Delivered(); offer.Made == 0 || got < tc.least || got > tc.most {
					t.Errorf("delivered %.3f (%+v), want from %v to %v", got, offer, tc.least, tc.most)
				}
			})
		})
	}
}
