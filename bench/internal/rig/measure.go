package rig

import (
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

// Tally is the outcome of [Hammer].
type Tally struct {
	Calls, Passed int64
	Took          time.Duration
}

// Nanos is the wall time per call, over all callers.
func (t Tally) Nanos() float64 { return float64(t.Took) / float64(t.Calls) }

// Hammer calls f from several goroutines as fast as they can, for a while. Each
// walks the keys in order, from a place of its own, and makes at least one call.
func Hammer(callers int, span time.Duration, keys []string, f func(key string) bool) Tally {
	var (
		stop          atomic.Bool
		calls, passed atomic.Int64
		wg            sync.WaitGroup
	)
	start := time.Now()
	time.AfterFunc(span, func() { stop.Store(true) })
	for c := range callers {
		wg.Go(func() {
			var n, ok int64
			for i := c * len(keys) / callers; n == 0 || !stop.Load(); n++ {
				if f(keys[i]) {
					ok++
				}
				if i++; i == len(keys) {
					i = 0
				}
			}
			calls.Add(n)
			passed.Add(ok)
		})
	}
	wg.Wait()
	return Tally{calls.Load(), passed.Load(), time.Since(start)}
}

// Pace calls f at intervals for a while, with the number of the call and the
// time at which it was due. It catches up on calls that are late, but stops on
// time. Intervals too short for a timer are spent spinning.
func Pace(interval, span time.Duration, f func(i int, due time.Time)) {
	start := time.Now()
	for i := 0; time.Duration(i)*interval < span && time.Since(start) < span; i++ {
		due := start.Add(time.Duration(i) * interval)
		if interval >= time.Millisecond {
			time.Sleep(time.Until(due))
		}
		for time.Until(due) > 0 {
			runtime.Gosched()
		}
		f(i, due)
	}
}

// LiveHeap collects garbage, and returns the bytes that are left.
func LiveHeap() int64 {
	runtime.GC()
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return int64(m.HeapAlloc)
}

// Allocations returns the number of heap objects ever allocated.
func Allocations() uint64 {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	return m.Mallocs
}

// ProcessCPU returns this process's user and system time.
func ProcessCPU() time.Duration {
	var u syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u) // fails only on bad arguments
	return time.Duration(u.Utime.Nano() + u.Stime.Nano())
}

// FirstError keeps the first error of many goroutines.
type FirstError struct{ first atomic.Pointer[error] }

// Note records err, unless it is nil or not the first.
func (e *FirstError) Note(err error) {
	if err != nil {
		kept := err // so that only a failure allocates
		e.first.CompareAndSwap(nil, &kept)
	}
}

// Err returns the first error, if any.
func (e *FirstError) Err() error {
	if p := e.first.Load(); p != nil {
		return *p
	}
	return nil
}
