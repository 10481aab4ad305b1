package envoy

import (
	"context"
	"errors"
	"strconv"
	"time"

	"github.com/fairlease/fairlease/internal/gate/allowance"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// Limits up to exactUpTo are exact: no node draws hits ahead of use.
	exactUpTo = 1000
	// slack is the part of a larger limit that nodes may hold unspent.
	slack = 0.05
	// firstChunks is the number of chunks in a larger limit while it is mostly
	// unspent. Drawing so much at once spares a quiet key a round trip every second.
	firstChunks = 200

	// briefWait is how long a call far under a large limit waits for Redis: half
	// of what Envoy gives it.
	briefWait = 10 * time.Millisecond
	// longestWait ends any wait, should the caller have set no deadline.
	longestWait = 5 * time.Second

	// The names of the allowances. No meter has a slash, so no budget has them.
	hitsName   = "envoy/hits"
	excessName = "envoy/excess"
	// excessRoom is the limit of an allowance that only counts.
	excessRoom = 1_000_000_000_000_000
)

var errNoAnswer = errors.New("the decision needs Redis, and this node got no answer in time")

// counter is one descriptor's count in one window.
//
// An allowance shows only what is left, so a count at its limit looks the same as one
// beyond it. Refunds and checks of zero hits need to know which it is. So hits beyond
// the limit are also counted in a second allowance, the excess.
type counter struct {
	pool  *allowance.Pool
	key   allowance.Key
	terms allowance.Terms
	hits  *allowance.Allowance // nil if the pool is full
}

func newCounter(pool *allowance.Pool, id string, limit int64, window time.Duration, now time.Time) counter {
	seconds := int64(window / time.Second)
	start := time.Unix(now.Unix()/seconds*seconds, 0)
	period := strconv.AppendInt(make([]byte, 0, 32), start.Unix(), 10)
	period = strconv.AppendInt(append(period, '+'), seconds, 10)
	c := counter{
		pool:  pool,
		key:   allowance.Key{Tenant: id, Name: hitsName, Period: string(period)},
		terms: allowance.Terms{Limit: limit, Start: start, End: start.Add(window), Strict: true},
	}
	if limit > exactUpTo {
		c.terms.Slack = slack
	}
	if limit > 0 {
		c.hits = pool.Get(c.key, c.terms)
	}
	return c
}

// take charges n hits if they fit, and reports whether they did.
func (c *counter) take(ctx context.Context, now time.Time, n int64) (bool, error) {
	for began := now; c.hits != nil; now = time.Now() {
		switch c.hits.Take(now, n) {
		case allowance.Taken:
			return true, nil
		case allowance.Exhausted:
			return false, nil
		case allowance.Unavailable:
			return false, errNoAnswer
		case allowance.Dropped:
			c.hits = c.pool.Get(c.key, c.terms)
		case allowance.MustFetch:
			roomy := c.terms.Slack > 0 && c.hits.Left()-n > c.terms.Limit/2
			if !roomy {
				if !c.fetch(ctx, n, began.Add(longestWait)) {
					return false, errNoAnswer
				}
			} else if !c.fetch(ctx, max(n, c.terms.Limit/firstChunks), began.Add(briefWait)) {
				c.hits.Adjust(now, n) // paid when Redis answers
				return true, nil
			}
		}
	}
	return false, nil
}

func (c *counter) fetch(ctx context.Context, n int64, deadline time.Time) bool {
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	return c.hits.Fetch(ctx, n)
}

// fits reports whether n hits would fit, without holding any of the count.
func (c *counter) fits(ctx context.Context, now time.Time, n int64) (bool, error) {
	if c.hits == nil {
		return false, nil
	}
	switch outcome := c.hits.Check(now, max(n, 1)); {
	case outcome == allowance.Taken:
		return true, nil
	case outcome == allowance.Unavailable:
		return false, errNoAnswer
	case outcome == allowance.Exhausted && n > 0:
		return false, nil
	}
	count, _ := c.read(ctx)
	return count+n <= c.terms.Limit, nil
}

// read returns the count as Redis has it, or else as last seen, and how much of it
// is beyond the limit.
func (c *counter) read(ctx context.Context) (count, excess int64) {
	ctx, cancel := c.patience(ctx)
	defer cancel()
	c.hits.Rebuild(ctx, 0, wire.Raise) // raising a count to zero only reads it
	left := c.hits.Left()
	if left == 0 {
		if e := c.excess(); e != nil {
			e.Rebuild(ctx, 0, wire.Raise)
			excess = excessRoom - e.Left()
		}
	}
	return c.terms.Limit - left + excess, excess
}

// overflow counts n hits that did not fit.
func (c *counter) overflow(ctx context.Context, now time.Time, n int64) {
	if c.hits == nil || n == 0 {
		return
	}
	left := c.hits.Left()
	c.hits.Adjust(now, n)
	if e := c.excess(); e != nil {
		// Other nodes must hear at once that the limit is passed. By how much can
		// wait for the pool's next tick.
		first := e.Left() == excessRoom
		e.Adjust(now, max(n-left, 1))
		if first {
			c.flush(ctx, c.hits, e)
		}
	}
}

// refund takes back up to n hits. The count never goes below zero.
func (c *counter) refund(ctx context.Context, now time.Time, n int64) {
	if c.hits == nil {
		return
	}
	count, excess := c.read(ctx)
	if excess > 0 {
		if e := c.excess(); e != nil && e.Adjust(now, -min(n, excess)) {
			c.flush(ctx, e)
		}
	}
	c.giveBack(ctx, now, min(n, count))
}

// giveBack undoes a take.
func (c *counter) giveBack(ctx context.Context, now time.Time, n int64) {
	if c.hits.Adjust(now, -n) {
		c.flush(ctx, c.hits)
	}
}

func (c *counter) flush(ctx context.Context, allowances ...*allowance.Allowance) {
	ctx, cancel := c.patience(ctx)
	defer cancel()
	for _, a := range allowances {
		a.Flush(ctx)
	}
}

// patience returns the context for a call to Redis that is useful but not needed: if
// it times out, the answer comes from the count as last seen.
func (c *counter) patience(ctx context.Context) (context.Context, context.CancelFunc) {
	if c.terms.Slack > 0 {
		return context.WithTimeout(ctx, briefWait)
	}
	return context.WithTimeout(ctx, longestWait)
}

func (c *counter) excess() *allowance.Allowance {
	key := c.key
	key.Name = excessName
	return c.pool.Get(key, allowance.Terms{Limit: excessRoom, Start: c.terms.Start, End: c.terms.End})
}

func (c *counter) remaining() uint32 {
	if c.hits == nil {
		return 0
	}
	return uint32(min(c.hits.Left(), c.terms.Limit))
}
