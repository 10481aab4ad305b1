package allowance

import (
	"context"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

const (
	// maxCount keeps sums exact in Lua. It is four times the largest limit.
	maxCount = 4e15

	// retryPause paces a count whose calls fail while its shard is well.
	retryPause = 200 * time.Millisecond

	// A count outlives its period by lateLife at most, for late reports, and by
	// leastLife at least. One without an end is kept for endlessLife after its
	// last use.
	lateLife    = time.Hour
	leastLife   = 10 * time.Second
	endlessLife = 10 * 365 * 24 * time.Hour
)

// startLocked starts a call to Redis, unless one is under way. A draw that was never
// answered is sent again first, so the result says whether the call carries this draw.
func (a *Allowance) startLocked(draw wire.Draw) bool {
	if a.call != nil {
		return false
	}
	fresh := a.unanswered == nil
	if a.call = make(chan struct{}); fresh {
		a.unanswered = a.completeLocked(draw)
		if a.next != nil {
			a.call, a.next = a.next, nil
		}
	}
	go a.send(*a.unanswered, a.answered)
	return fresh
}

// completeLocked fills in a draw: the count's key and terms, what the waiting requests
// need, and what the node owes or gives back.
func (a *Allowance) completeLocked(d wire.Draw) *wire.Draw {
	d.Tenant, d.Name, d.Period = a.key.Tenant, a.key.Name, a.key.Period
	d.Seq, d.Limit, d.TTL = a.pool.shared.NextSeq(), a.terms.Limit, a.terms.life(time.Now())
	if d.Rebuild == "" {
		d.Floor = a.used
	}
	if d.Need = a.need; !a.terms.Strict {
		d.Largest = a.largest
	}
	if d.Need > 0 {
		d.Extra = max(0, a.chunkLocked()-max(a.prepaid, 0))
	}

	// When it asks for more, the node keeps what is prepaid: requests that waited for the
	// previous call may not have taken their part yet.
	if topUp := d.Need+d.Extra > 0 && a.prepaid >= 0 && a.overdraft == 0 && d.Rebuild == ""; topUp {
		d.Keep = a.prepaid
	} else {
		d.Change, a.prepaid, a.overdraft = -a.prepaid, 0, 0
		a.used += d.Change
		if d.Change < 0 {
			a.emptyUntil = time.Time{} // what goes back can be drawn again
		}
	}
	a.need, a.largest = 0, 0
	return &d
}

// send makes one call to Redis and applies the answer. After a failure the draw stays
// in a.unanswered, to be sent again with the same Seq, so that it counts once.
func (a *Allowance) send(d wire.Draw, answered uint64) {
	drawn, err := a.pool.shared.Draw(context.Background(), d, answered)
	now := time.Now()

	a.mu.Lock()
	defer a.mu.Unlock()
	close(a.call)
	a.call = nil
	defer a.serveNextLocked(d.Need, err == nil)
	if err != nil {
		a.failedUntil = now.Add(retryPause)
		return
	}
	a.unanswered, a.answered, a.used = nil, d.Seq, drawn.Used
	a.prepaid, a.overdraft = a.prepaid+drawn.Grant, a.overdraft+drawn.Overdraft
	if d.Limit > a.terms.Limit {
		a.setAsideLocked()
	}
	if a.emptyUntil = (time.Time{}); drawn.Used >= d.Limit && d.Limit == a.terms.Limit {
		a.emptyUntil = now.Add(emptyFor)
	}
}

// serveNextLocked starts a call for the requests that came during the last one,
// unless they can be decided now.
func (a *Allowance) serveNextLocked(promised int64, answered bool) {
	switch {
	case a.next == nil:
	case answered && a.prepaid-promised < a.need && a.used < a.terms.Limit:
		a.startLocked(wire.Draw{})
	default:
		close(a.next)
		a.need, a.largest, a.next = 0, 0, nil
	}
}

// setAsideLocked stops the use of what was prepaid under a higher limit, since it may
// be over the present one. The next call gives it back.
func (a *Allowance) setAsideLocked() { a.overdraft = max(a.prepaid, 0) }

// settle sends draw, and with it gives back all that is prepaid or pays what is owed.
// It reports whether Redis answered. Unless always is set, it makes no call if there
// is nothing to give back or pay.
func (a *Allowance) settle(ctx context.Context, draw wire.Draw, always bool) bool {
	for {
		a.mu.Lock()
		if !always && a.prepaid == 0 && a.unanswered == nil {
			a.mu.Unlock()
			return true
		}
		if a.downLocked(time.Now()) {
			a.mu.Unlock()
			return false
		}
		carried := a.startLocked(draw)
		call, sent := a.call, a.unanswered
		a.mu.Unlock()

		if !await.Event(ctx, call) {
			return false
		}
		if carried {
			a.mu.Lock()
			defer a.mu.Unlock()
			return a.unanswered != sent
		}
	}
}

func (t Terms) life(now time.Time) time.Duration {
	if t.End.IsZero() {
		return endlessLife
	}
	return max(t.End.Sub(now), 0) + max(min(t.End.Sub(t.Start), lateLife), leastLife)
}
