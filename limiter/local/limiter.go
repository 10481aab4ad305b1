package local

import (
	"sync"
	"time"
)

// Limiter is a [Bucket] on the system's monotonic clock, safe for concurrent
// use. It knows nothing of other processes: n replicas admit n times its limit.
type Limiter struct {
	origin time.Time

	mu     sync.Mutex
	bucket Bucket
}

// NewLimiter returns a limiter that starts full.
func NewLimiter(limit Limit) *Limiter {
	return &Limiter{origin: time.Now(), bucket: NewBucket(limit, limit.Burst, 0)}
}

// Allow charges cost if the limiter holds one unit. Otherwise it charges
// nothing and says when it will hold one.
func (l *Limiter) Allow(cost int64) (ok bool, retryAfter time.Duration) {
	now := time.Since(l.origin)
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.bucket.Take(now, float64(cost)) {
		return true, 0
	}
	return false, l.bucket.Until(now, 1)
}
