// Package await holds the few ways in which goroutines here wait for time and for
// each other. Every wait ends with its context.
package await

import (
	"context"
	"time"
)

// Every calls f at intervals until ctx ends.
func Every(ctx context.Context, interval time.Duration, f func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for Event(ctx, ticker.C) {
		f()
	}
}

// Sleep waits for d, and reports whether ctx lasted.
func Sleep(ctx context.Context, d time.Duration) bool { return Event(ctx, time.After(d)) }

// Event waits for a value on ch, or its closing, and reports whether ctx lasted.
func Event[T any](ctx context.Context, ch <-chan T) bool {
	select {
	case <-ch:
		return true
	case <-ctx.Done():
		return false
	}
}

// Signal wakes whoever waits on ch, now or next, and never blocks. ch must have
// room for one value.
func Signal(ch chan<- struct{}) {
	select {
	case ch <- struct{}{}:
	default:
	}
}

// Semaphore is a lock that a waiter can give up on. Make it with room for as many
// as may hold it at once.
type Semaphore chan struct{}

// Acquire waits for the lock, or returns the error of ctx.
func (s Semaphore) Acquire(ctx context.Context) error {
	select {
	case s <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Release gives up a lock that was acquired.
func (s Semaphore) Release() { <-s }
