package traffic

import (
	"sync"
	"time"
)

const (
	// maxCallers bounds the calls in progress. It lets 80,000 calls a second each
	// wait the 50 ms that a gate waits at most.
	maxCallers = 4000
	// tick is how often arrivals are started at most. A timer for each would cost
	// more CPU than the decisions, and a longer tick would batch the calls to Redis.
	tick = time.Millisecond
	// maxDelay is how late an arrival may be started. It outlasts a pause for
	// garbage or for a core, yet keeps an overload from building a backlog.
	maxDelay = 250 * time.Millisecond
)

// Offer passes each arrival to call at its time, without waiting for earlier
// calls: the load is open-loop. If the machine or the callers cannot keep up, the
// arrivals that are too late go to miss instead. It returns when all calls have.
func Offer(start time.Time, arrivals Stream, call, miss func(Arrival)) {
	var (
		wg      sync.WaitGroup
		callers int
		idle    = make(chan Arrival)
	)
	for a := range arrivals {
		delay := time.Since(start) - a.At
		if delay > maxDelay {
			miss(a)
			continue
		}
		if delay < 0 {
			time.Sleep(max(-delay, tick))
		}
		select {
		case idle <- a:
			continue
		default:
		}
		if callers == maxCallers {
			idle <- a
			continue
		}
		callers++
		wg.Go(func() {
			call(a)
			for next := range idle {
				call(next)
			}
		})
	}
	close(idle)
	wg.Wait()
}
