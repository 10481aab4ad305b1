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

// Turn is a lock that a waiter can give up on. Make it with room for as many as
// may hold it at once.
type Turn chan struct{}

// Take waits for the turn, or returns the error of ctx.
func (t Turn) Take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// End gives up a turn that was taken.
func (t Turn) End() { <-t }
