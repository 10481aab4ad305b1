package adaptive

import (
	"math"
	"time"
)

const (
	// firstLimit is low enough that a flood at the start drains quickly. A healthy
	// backend outgrows it within seconds.
	firstLimit = 20

	// smoothing is how far a tick's sample moves the limit towards its target. A
	// sample that took longer counts for more, up to maxSmoothing.
	smoothing    = 0.25
	maxSmoothing = 0.75

	// jitter is the slowdown that counts as none. Without it, noise alone would
	// hold a large backend to a small limit.
	jitter = 1.25

	// timeoutCut is the part of the limit that is lost when every call times out.
	timeoutCut = 0.5
)

// vegas is the concurrency limit of one backend.
type vegas struct {
	limit, floor, ceiling float64
}

func (v *vegas) set(limit float64) { v.limit = min(max(limit, v.floor), v.ceiling) }

// observe moves the limit after a sample. slowdown is sampled latency over minimum
// latency, and peak is the most calls in flight during span, the time since the last
// sample.
func (v *vegas) observe(slowdown float64, peak int, span time.Duration) {
	if slowdown < jitter {
		slowdown = 1
	}
	target := v.limit/slowdown + math.Sqrt(v.limit)
	underused := float64(peak) < v.limit/2
	// An underused limit does not grow. Nor does it shrink if the calls fit within the
	// floor: no limit could hold them back, so they are not why the backend is slow.
	if underused && (target > v.limit || float64(peak) <= v.floor) {
		return
	}
	gain := min(smoothing*float64(span)/float64(tick), maxSmoothing)
	v.set(v.limit + gain*(target-v.limit))
}

// timedOut lowers the limit. part is the fraction of the backend's time that went to
// calls that timed out. It counts time and not calls, so that one tenant with a tiny
// timeout cannot lower everyone's limit.
func (v *vegas) timedOut(part float64) { v.set(v.limit * (1 - timeoutCut*part)) }
