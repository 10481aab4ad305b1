package rig

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// poissonCallers share the arrivals, so that a call which waits for Redis
	// holds up few others.
	poissonCallers = 256
	// poissonTick is how often a caller wakes at most. A timer for each arrival
	// would cost more CPU than the decisions that are measured.
	poissonTick = 10 * time.Millisecond
	// poissonGrace lets callers finish the arrivals that were due just before the end.
	poissonGrace = 5 * poissonTick
)

// Offer counts the calls of a load. Made is less than Planned if the callers
// could not keep up.
type Offer struct{ Planned, Made int64 }

// Add returns the sum of two loads.
func (o Offer) Add(other Offer) Offer { return Offer{o.Planned + other.Planned, o.Made + other.Made} }

// Delivered is the part of the planned calls that were made, and 1 if none were planned.
func (o Offer) Delivered() float64 {
	if o.Planned == 0 {
		return 1
	}
	return float64(o.Made) / float64(o.Planned)
}

// Poisson calls f from many goroutines for a while, at random times with the
// given mean rate. It catches up on calls that are late, but stops on time.
func Poisson(perSecond float64, span time.Duration, f func()) Offer {
	if perSecond <= 0 {
		return Offer{}
	}
	gap := func() time.Duration {
		return time.Duration(rand.ExpFloat64() * poissonCallers / perSecond * float64(time.Second))
	}
	var planned, made atomic.Int64
	var wg sync.WaitGroup
	start := time.Now()
	for range poissonCallers {
		wg.Go(func() {
			for due := gap(); due < span; due += gap() {
				planned.Add(1)
				elapsed := time.Since(start)
				if elapsed > span+poissonGrace {
					continue
				}
				time.Sleep(due.Truncate(poissonTick) - elapsed)
				f()
				made.Add(1)
			}
		})
	}
	time.Sleep(span) // a sparse load may have its last arrival well before the end
	wg.Wait()
	return Offer{planned.Load(), made.Load()}
}
