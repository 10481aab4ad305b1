package sim

import (
	"sync"
	"time"
)

// beginning returns the time at which traffic that starts now begins. It keeps
// clear of whole microseconds, on which the nodes' timers fall.
func beginning() time.Time {
	now := time.Now()
	return now.Add(time.Duration(1137 - now.Nanosecond()%1000))
}

// dispatch serves each arrival at its time, however long earlier ones take, and
// returns when all have been served. next must give them in order of time.
func dispatch(start time.Time, next func() (Arrival, bool), serve func(index int, a Arrival)) {
	d := &dispatcher{start: start, next: next, serve: serve}
	d.workers.Go(d.work)
	d.workers.Wait()
}

// dispatcher behaves as if each arrival had a goroutine of its own, at a
// fraction of the cost. One worker serves arrivals in order, and before each it
// sets a timer for one nanosecond. Virtual time moves only when all goroutines
// are blocked, so the timer fires only if the worker is blocked in a call. A
// new worker then takes over, and the old one ends with its arrival.
type dispatcher struct {
	start   time.Time
	serve   func(index int, a Arrival)
	workers sync.WaitGroup

	mu    sync.Mutex
	next  func() (Arrival, bool)
	taken int
}

func (d *dispatcher) work() {
	takeOver := time.AfterFunc(time.Hour, func() {
		defer d.workers.Done()
		d.work()
	})
	takeOver.Stop()
	d.workers.Add(1) // for the worker that may take over
	for {
		index, a, ok := d.take()
		if !ok {
			d.workers.Done() // none will
			return
		}
		time.Sleep(time.Until(d.start.Add(a.At)))
		takeOver.Reset(time.Nanosecond)
		d.serve(index, a)
		if !takeOver.Stop() {
			return
		}
	}
}

func (d *dispatcher) take() (index int, a Arrival, ok bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	a, ok = d.next()
	d.taken++
	return d.taken - 1, a, ok
}
