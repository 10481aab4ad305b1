package hybrid

import (
	"sync/atomic"
	"time"
)

// tickLength is how late a charge from the fast path may reach the machine. It also
// bounds the timer's cost: a hundred firings a second, none on a quiet node.
const tickLength = 10 * time.Millisecond

// tick is a short stretch of time. Checking that it is still open costs one
// load, where reading the clock would double the cost of a decision.
type tick struct {
	end   atomic.Int64 // a time.Duration; zero while open
	armed atomic.Bool
}

// clock is a node's monotonic time.
type clock struct {
	origin  time.Time
	current atomic.Pointer[tick]
	timer   *time.Timer
}

func newClock() *clock {
	c := &clock{origin: time.Now()}
	c.current.Store(new(tick))
	c.timer = time.AfterFunc(never, func() {
		c.current.Swap(new(tick)).end.Store(int64(c.now()))
	})
	c.timer.Stop()
	return c
}

func (c *clock) now() time.Duration { return time.Since(c.origin) }

// tick returns the current tick, and sees to it that it ends. Like every timer
// here, it ends at a round time, so that they fire together.
func (c *clock) tick(now time.Duration) *tick {
	t := c.current.Load()
	if !t.armed.Load() && t.armed.CompareAndSwap(false, true) {
		c.timer.Reset((now + tickLength).Truncate(time.Millisecond) - now)
	}
	return t
}
