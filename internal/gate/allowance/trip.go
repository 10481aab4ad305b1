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

// startLocked starts a trip, unless one is under way. It reports whether the
// trip carries draw, rather than an earlier one that was never answered.
func (a *Allowance) startLocked(draw wire.Draw) bool {
	if a.trip != nil {
		return false
	}
	fresh := a.unanswered == nil
	if a.trip = make(chan struct{}); fresh {
		a.unanswered = a.completeLocked(draw)
		if a.next != nil {
			a.trip, a.next = a.next, nil
		}
	}
	go a.travel(*a.unanswered, a.answered)
	return fresh
}

func (a *Allowance) completeLocked(d wire.Draw) *wire.Draw {
	d.Tenant, d.Name, d.Period = a.key.Tenant, a.key.Name, a.key.Period
	d.Seq, d.Limit, d.TTL = a.pool.store.NextSeq(), a.terms.Limit, a.terms.life(time.Now())
	if d.Rebuild == "" {
		d.Floor = a.used
	}
	if d.Need = a.need; !a.terms.Strict {
		d.Largest = a.largest
	}
	if d.Need > 0 {
		d.Extra = max(0, a.chunkLocked()-max(a.hand, 0))
	}

	// A top-up keeps the hand, since part of it may be for the last trip's requests.
	if topUp := d.Need+d.Extra > 0 && a.hand >= 0 && a.overdraft == 0 && d.Rebuild == ""; topUp {
		d.Keep = a.hand
	} else {
		d.Change, a.hand, a.overdraft = -a.hand, 0, 0
		a.used += d.Change
		if d.Change < 0 {
			a.emptyUntil = time.Time{} // what goes back can be drawn again
		}
	}
	a.need, a.largest = 0, 0
	return &d
}

func (a *Allowance) travel(d wire.Draw, answered uint64) {
	drawn, err := a.pool.store.Draw(context.Background(), d, answered)
	now := time.Now()

	a.mu.Lock()
	defer a.mu.Unlock()
	close(a.trip)
	a.trip = nil
	defer a.serveNextLocked(d.Need, err == nil)
	if err != nil {
		a.failedUntil = now.Add(retryPause)
		return
	}
	a.unanswered, a.answered, a.used = nil, d.Seq, drawn.Used
	a.hand, a.overdraft = a.hand+drawn.Grant, a.overdraft+drawn.Overdraft
	if d.Limit > a.terms.Limit {
		a.distrustLocked()
	}
	if a.emptyUntil = (time.Time{}); drawn.Used >= d.Limit && d.Limit == a.terms.Limit {
		a.emptyUntil = now.Add(emptyFor)
	}
}

// serveNextLocked starts a trip for the requests that came during the last one,
// unless they can be decided now.
func (a *Allowance) serveNextLocked(promised int64, answered bool) {
	switch {
	case a.next == nil:
	case answered && a.hand-promised < a.need && a.used < a.terms.Limit:
		a.startLocked(wire.Draw{})
	default:
		close(a.next)
		a.need, a.largest, a.next = 0, 0, nil
	}
}

// distrustLocked sets aside what was prepaid under a higher limit, since it may
// be over the present one. The next trip hands it back.
func (a *Allowance) distrustLocked() { a.overdraft = max(a.hand, 0) }

// settle hands back the whole hand, or pays for it, along with draw. Unless
// always is set, it makes no trip if there is nothing to say.
func (a *Allowance) settle(ctx context.Context, draw wire.Draw, always bool) bool {
	for {
		a.mu.Lock()
		if !always && a.hand == 0 && a.unanswered == nil {
			a.mu.Unlock()
			return true
		}
		if a.downLocked(time.Now()) {
			a.mu.Unlock()
			return false
		}
		carried := a.startLocked(draw)
		trip, sent := a.trip, a.unanswered
		a.mu.Unlock()

		if !await.Event(ctx, trip) {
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
