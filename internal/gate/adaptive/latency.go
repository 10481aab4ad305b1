package adaptive

import (
	"math"
	"time"
)

const (
	// sampleCalls is the fewest calls in a sample.
	sampleCalls = 12

	// A sample of mixed lengths grows until its standard error is under
	// sampleError, or for sampleSpan. Much more error would pass for degradation.
	sampleError = 0.05
	sampleSpan  = 1500 * time.Millisecond
)

// latency judges one tenant's calls against that tenant's own minimum. It works
// on logarithms: contention multiplies short and long calls alike, and one very
// long call does not outweigh the rest.
type latency struct {
	calls        int
	sum, squares float64
	firstAt      time.Duration

	known     bool
	sample    float64 // the mean of the latest sample
	margin    float64 // its standard error
	sampledAt time.Duration

	// The windowed minimum is the lower of this window's and the last one's.
	current, previous float64
	windowAt          time.Duration
}

func (l *latency) add(now, took time.Duration) {
	if l.calls == 0 {
		l.firstAt = now
	}
	x := math.Log(float64(max(took, time.Microsecond)))
	l.calls++
	l.sum += x
	l.squares += x * x
}

func (l *latency) discard() { l.calls, l.sum, l.squares = 0, 0, 0 }

func (l *latency) meanAndError() (mean, err float64) {
	n := float64(l.calls)
	mean = l.sum / n
	return mean, math.Sqrt(max(0, l.squares/n-mean*mean) / (n - 1))
}

func (l *latency) ready(now time.Duration) bool {
	if l.calls < sampleCalls {
		return false
	}
	_, err := l.meanAndError()
	return err <= sampleError || now-l.firstAt >= sampleSpan
}

// take turns the calls so far into a sample, if there are enough.
func (l *latency) take(now, window time.Duration) bool {
	if !l.ready(now) {
		return false
	}
	l.sample, l.margin = l.meanAndError()
	l.sampledAt = now
	l.discard()

	// The margin keeps a lucky run of short calls from becoming the minimum.
	switch bound := l.sample + l.margin; {
	case !l.known:
		l.rebase(now)
	case now-l.windowAt >= window:
		l.previous, l.current, l.windowAt = l.current, bound, now
	default:
		l.current = min(l.current, bound)
	}
	return true
}

// rebase makes the latest sample the minimum.
func (l *latency) rebase(now time.Duration) {
	l.known, l.windowAt = true, now
	l.current, l.previous = l.sample+l.margin, l.sample+l.margin
}

// excess is the logarithm of sampled latency over minimum latency.
func (l *latency) excess() float64 { return max(0, l.sample-min(l.current, l.previous)) }
