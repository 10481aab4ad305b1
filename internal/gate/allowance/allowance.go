// Package allowance keeps counts per period, such as budgets, over all nodes.
//
// Redis holds the count. Nodes draw on it ahead of use, in chunks that follow
// their demand and shrink as the allowance runs out, and give back what they
// stop needing. So the count is never exceeded by more than the last request,
// and only a stated part of it is ever held by nodes. A small allowance has no
// chunks: each request calls Redis, and those that arrive together share a call.
package allowance

import (
	"context"
	"sync"
	"time"

	"github.com/fairlease/fairlease/internal/await"
	"github.com/fairlease/fairlease/internal/wire"
)

// emptyFor is how long a node believes that an allowance is used up before it
// asks again. It may have been refunded, or raised.
const emptyFor = 200 * time.Millisecond

// Outcome is the answer to [Allowance.Take].
type Outcome uint8

// The outcomes.
const (
	Taken       Outcome = iota
	Exhausted           // in this period
	Unavailable         // Redis is down, and the node fails closed
	MustFetch           // call [Allowance.Fetch], and try again
	Dropped             // it was idle and has left the pool; call [Pool.Get] again
)

// Allowance is one node's side of one count. It is safe for concurrent use.
type Allowance struct {
	pool      *Pool
	key       Key
	partition wire.Partition

	mu    sync.Mutex
	terms Terms
	used  int64 // the count as last seen, with everything that is prepaid
	// prepaid is what Redis has already counted, and this node may spend without asking.
	// Below zero, the node has spent units that Redis has not counted yet.
	prepaid int64
	// overdraft is the part of prepaid that is over the limit. Only the request that takes
	// the last unit may spend it.
	overdraft  int64
	emptyUntil time.Time

	recent, earlier int64 // taken in this tick and in the one before
	usedAt          time.Time
	dropped         bool

	need, largest int64         // of the requests that wait for the next call to Redis
	next          chan struct{} // closed when that call ends, or is no longer needed
	unanswered    *wire.Draw    // to be sent until it is answered
	answered      uint64        // the Seq of the last draw that was answered
	call          chan struct{} // closed when the call under way ends
	failedUntil   time.Time
}

// Take charges n if the allowance has a unit left, or in a strict one all n.
func (a *Allowance) Take(now time.Time, n int64) Outcome {
	a.mu.Lock()
	defer a.mu.Unlock()
	outcome := a.checkLocked(now, n)
	if outcome == Taken {
		a.prepaid -= n
		a.recent += n
		if !a.downLocked(now) && a.prepaid < a.chunkLocked()/2 && a.leftLocked() > 8*a.chunkLocked() {
			a.startLocked(wire.Draw{Extra: a.chunkLocked()}) // before anyone has to wait for it
		}
	}
	return outcome
}

// Guess is Check for a caller who cannot wait for a fetch. It goes by what the node
// last saw left; follow Taken with [Allowance.Borrow].
func (a *Allowance) Guess(now time.Time, n int64) Outcome {
	a.mu.Lock()
	defer a.mu.Unlock()
	outcome := a.checkLocked(now, n)
	switch {
	case outcome != MustFetch:
		return outcome
	case a.leftLocked() > 0:
		return Taken
	default:
		a.startLocked(wire.Draw{}) // it may have been refunded
		return Exhausted
	}
}

// Borrow charges n without checking what is left. If that is more than is prepaid,
// Redis is told of the rest in the background.
func (a *Allowance) Borrow(now time.Time, n int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.prepaid, a.recent = a.prepaid-n, a.recent+n
	if a.dropped {
		a.pool.revive(a)
	} else if !a.downLocked(now) && a.prepaid < max(a.chunkLocked()/2, 0) {
		a.startLocked(wire.Draw{Extra: a.chunkLocked()})
	}
}

// Portion explains an Exhausted answer. If the count has units left, and this node
// has only used up its part of them in an outage, it returns that part. Otherwise 0.
func (a *Allowance) Portion(now time.Time) int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.downLocked(now) || a.leftLocked() <= 0 {
		return 0
	}
	return max(1, a.portionLocked())
}

// portionLocked is what the node may spend in an outage, beyond what is prepaid.
func (a *Allowance) portionLocked() int64 {
	left := max(0, a.terms.Limit-a.used)
	if a.pool.shared != nil && a.pool.onFailure == wire.Share {
		nodes := int64(a.pool.shared.Nodes())
		return (left + nodes - 1) / nodes
	}
	return left
}

// Check is Take without the charge.
func (a *Allowance) Check(now time.Time, n int64) Outcome {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.checkLocked(now, n)
}

func (a *Allowance) checkLocked(now time.Time, n int64) Outcome {
	if a.dropped {
		return Dropped
	}
	a.usedAt = now
	least := int64(1)
	if a.terms.Strict {
		least = n
	}
	down := a.downLocked(now)
	switch {
	case down && a.pool.shared != nil && a.pool.onFailure == wire.Closed:
		return Unavailable
	case down:
		if a.portionLocked()+a.prepaid-a.overdraft >= least {
			return Taken
		}
		return Exhausted
	case a.prepaid >= n && a.prepaid-a.overdraft >= least:
		return Taken
	case now.Before(a.emptyUntil) && (a.prepaid-a.overdraft < least || a.used > a.terms.Limit):
		return Exhausted
	default:
		return MustFetch
	}
}

// downLocked reports whether the node decides alone: it has no Redis, or cannot
// reach it.
func (a *Allowance) downLocked(now time.Time) bool {
	return a.pool.shared == nil || a.pool.shared.Down(a.partition) || now.Before(a.failedUntil)
}

// Fetch asks Redis for n units, and waits for the answer. Callers that arrive during a
// call share the next one. It returns false if ctx ended first.
func (a *Allowance) Fetch(ctx context.Context, n int64) bool {
	a.mu.Lock()
	a.need, a.largest = a.need+max(n, 1), max(a.largest, n)
	if a.next == nil {
		a.next = make(chan struct{})
	}
	call := a.next
	a.startLocked(wire.Draw{})
	a.mu.Unlock()
	return await.Event(ctx, call)
}

// Adjust charges n without checking what is left, or refunds it if n is negative. It
// reports whether other nodes should hear of that soon, through [Allowance.Flush].
func (a *Allowance) Adjust(now time.Time, n int64) (flush bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.prepaid, a.usedAt = max(a.prepaid-n, -maxCount), now
	if a.dropped {
		a.pool.revive(a)
	}
	return !a.downLocked(now) && (a.prepaid < 0 || a.prepaid > a.mostLocked())
}

// Flush pays what the node owes, and gives back what it should not hold.
func (a *Allowance) Flush(ctx context.Context) { a.settle(ctx, wire.Draw{}, false) }

// Left returns this node's estimate of what is left of the allowance.
func (a *Allowance) Left() int64 {
	a.mu.Lock()
	defer a.mu.Unlock()
	return max(0, a.leftLocked())
}

func (a *Allowance) leftLocked() int64 { return a.terms.Limit - a.used + a.prepaid }

// Rebuild corrects the count to what the ledger says was spent, and reports
// whether it could.
func (a *Allowance) Rebuild(ctx context.Context, spent int64, how wire.Rebuild) bool {
	if a.pool.shared != nil {
		return a.settle(ctx, wire.Draw{Floor: spent, Rebuild: how}, true)
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if how == wire.Set || spent > -a.prepaid {
		a.prepaid = -spent
	}
	return true
}

// mostLocked is the most that this node should hold. The count of nodes may
// lag, so a few are always assumed.
func (a *Allowance) mostLocked() int64 {
	return int64(float64(a.terms.Limit) * a.terms.Slack / float64(max(a.pool.shared.Nodes(), 4)))
}

// chunkLocked is what to draw at a time: about a second's demand.
func (a *Allowance) chunkLocked() int64 { return min(a.mostLocked()*2/3, max(a.recent, a.earlier)) }
