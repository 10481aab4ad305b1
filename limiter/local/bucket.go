// Package local limits rates inside one process, with the standard library
// alone. [Limiter] is ready to use; [Bucket] is the arithmetic under it, for
// callers that bring their own clock and lock.
package local

import (
	"math"
	"time"
)

const (
	// dust is the rounding error that a level may carry and still count as
	// whole. Without it, three refills of a third would not add up to a unit.
	dust = 1e-9

	// forever caps waits, so that they can be added to a time without overflow.
	forever = 100 * 365 * 24 * time.Hour
)

// Rate is a number of units per second.
type Rate float64

// Per returns the rate of so many units in each period.
func Per(units int64, period time.Duration) Rate {
	return Rate(float64(units) / period.Seconds())
}

// Over returns the units that r yields in d.
func (r Rate) Over(d time.Duration) float64 {
	return float64(r) * float64(d) * (1 / float64(time.Second))
}

// Limit is the shape of a bucket: how fast it fills and how much it holds.
type Limit struct {
	Rate  Rate
	Burst float64
}

// Bucket is a token bucket that may go into debt. While it holds one whole
// unit it admits a request of any size, and refill then claws back the
// deficit. So a batch larger than the burst is never stuck, and any interval t
// admits less than Burst + Rate·t + the largest single cost. Debt is the only
// consequence of a large request: there is no penalty on top.
//
// Every now is a reading of one monotonic clock with any origin. A reading
// older than the newest one seen refills nothing.
//
// A Bucket is not safe for concurrent use. The zero Bucket admits nothing.
type Bucket struct {
	limit Limit
	level float64
	at    time.Duration
}

// NewBucket returns a bucket that holds level, or its burst if that is less,
// and starts to fill at now.
func NewBucket(limit Limit, level float64, now time.Duration) Bucket {
	return Bucket{limit: limit, level: min(level, limit.Burst), at: now}
}

// Limit returns the bucket's rate and burst.
func (b *Bucket) Limit() Limit { return b.limit }

// SetLimit changes the rate and burst from now on. The bucket keeps its level,
// cut to the new burst, so a change mints no units. Under a lower rate a debt
// shrinks in proportion, so that it takes no longer to repay than before.
func (b *Bucket) SetLimit(now time.Duration, limit Limit) {
	b.level = min(b.Level(now), limit.Burst)
	if b.level < 0 && limit.Rate < b.limit.Rate {
		b.level *= float64(limit.Rate / b.limit.Rate)
	}
	b.limit = limit
}

// Level refills the bucket up to now and returns the units in it. Debt is
// negative.
func (b *Bucket) Level(now time.Duration) float64 {
	if now > b.at {
		b.level += b.limit.Rate.Over(now - b.at)
		if b.level > b.limit.Burst {
			b.level = b.limit.Burst
		}
		b.at = now
	}
	return b.level
}

// Holds reports whether the bucket has at least so many units.
func (b *Bucket) Holds(now time.Duration, units float64) bool {
	return b.Level(now) >= units-dust
}

// Take charges the whole cost if the bucket holds one unit, and reports
// whether it did. It refuses a cost that is negative or NaN.
func (b *Bucket) Take(now time.Duration, cost float64) bool {
	if cost >= 0 && b.Holds(now, 1) {
		b.level -= cost
		return true
	}
	return false
}

// Charge removes units whatever the level. Negative units are a refund, which
// fills the bucket no further than its burst.
func (b *Bucket) Charge(now time.Duration, units float64) {
	b.level = b.Level(now) - units
	if b.level > b.limit.Burst {
		b.level = b.limit.Burst
	}
}

// Until returns how long refill needs to bring the bucket to so many units,
// rounded up to a millisecond. It is zero if they are there already, and a
// century if they never will be.
func (b *Bucket) Until(now time.Duration, units float64) time.Duration {
	if b.Holds(now, units) {
		return 0
	}
	ms := math.Ceil((units - dust/2 - b.level) * 1000 / float64(b.limit.Rate))
	if units > b.limit.Burst || ms >= float64(forever/time.Millisecond) {
		return forever
	}
	return b.at - now + time.Duration(ms)*time.Millisecond
}
