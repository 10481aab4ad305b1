package hybrid

import (
	"sync/atomic"
	"time"
)

const (
	// tickLength is how far the fast path's time may lag. It also bounds the timer's
	// cost: a hundred firings a second, none on a node with little traffic.
	tickLength = 10 * time.Millisecond

	// hotGap is the most time between two decisions of a node for which a tick pays.
	hotGap = tickLength / 2

	// longestTick is the longest that a late timer is taken to stretch a tick.
	longestTick = time.Second
)

// clock is a node's monotonic time.
//
// Reading it would double the cost of a decision. So while decisions come quickly,
// it keeps a tick open: a short stretch of time, whose start costs one load.
type clock struct {
	tick    atomic.Int64 // when the open tick began, or never
	longest atomic.Int64 // of recent ticks; each tick takes a millisecond off it
	askedAt atomic.Int64 // the last call of openTick that found none
	origin  time.Time
	timer   *time.Timer
}

func (c *clock) init() {
	c.origin = time.Now()
	c.tick.Store(int64(never))
	c.longest.Store(int64(tickLength))
	c.askedAt.Store(int64(-hotGap))
	c.timer = time.AfterFunc(never, func() {
		length := min(c.now()-c.coarse(), longestTick)
		c.longest.Store(int64(max(time.Duration(c.longest.Load())-time.Millisecond, length, tickLength)))
		c.tick.Store(int64(never))
	})
	c.timer.Stop()
}

func (c *clock) now() time.Duration { return time.Since(c.origin) }

// coarse returns the start of the open tick, or never if there is none.
func (c *clock) coarse() time.Duration { return time.Duration(c.tick.Load()) }

// openTick is called for a decision that has read the clock. It opens a tick if the
// last one was just before, and reports whether one is open. Like every timer here,
// the tick ends at a round time, so that they fire together.
func (c *clock) openTick(now time.Duration) bool {
	if c.coarse() != never {
		return true
	}
	if now-time.Duration(c.askedAt.Swap(int64(now))) >= hotGap {
		return false
	}
	if c.tick.CompareAndSwap(int64(never), int64(now)) {
		c.timer.Reset((now + tickLength).Truncate(time.Millisecond) - now)
	}
	return true
}

// endOf returns a time up to now that is not before anything which happened in the
// tick that began at start.
func (c *clock) endOf(start, now time.Duration) time.Duration {
	if c.coarse() == start {
		return now
	}
	return min(now, start+time.Duration(c.longest.Load()))
}
