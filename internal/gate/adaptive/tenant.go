package adaptive

import (
	"container/list"
	"math"
	"time"
)

// savings is how long a limited tenant may save up the rates that it does not use. It
// spans a few ticks, so that no credit is lost between two of them.
const savings = 3 * tick

// tenant is what the controller knows of one tenant.
type tenant struct {
	name    string
	weight  float64
	fixed   float64 // its backend_share, or zero
	running int
	waiters list.List // of *call, in the queue's order

	latency           latency
	probeDue, endedAt time.Duration

	accruedAt, activeAt time.Duration
	busy                float64 // backend seconds in this tick
	load                float64 // backend seconds per second, smoothed
	point               Load    // totals since the last point of the history
	wanted              int     // the most calls running or waiting since then
	history             []Load

	throttle *Throttle
	room     float64       // the calls at once that its throttle allows
	overAt   time.Duration // when it last wanted more than its share
	// limits is what is enforced, and credit what is left of each rate.
	limits, credit Load
}

// accrue charges the tenant for the time since its last change.
func (t *tenant) accrue(now time.Duration) {
	dt := (now - t.accruedAt).Seconds()
	used := dt * float64(t.running)
	t.accruedAt = now
	t.busy += used
	t.point.BackendSeconds += used

	refill := func(credit, rate float64) float64 {
		if rate == 0 {
			return 0
		}
		return min(credit+rate*dt, rate*savings.Seconds())
	}
	t.credit.BackendSeconds = refill(t.credit.BackendSeconds-used, t.limits.BackendSeconds)
	t.credit.Queries = refill(t.credit.Queries, t.limits.Queries)
	t.credit.BytesIn = refill(t.credit.BytesIn, t.limits.BytesIn)
}

func (t *tenant) limited() bool { return t.limits != Load{} }

// mayStart reports whether the tenant's own limits allow another call.
func (t *tenant) mayStart() bool {
	l, c := t.limits, t.credit
	return (l.Concurrency == 0 || float64(t.running) < l.Concurrency) &&
		(l.BackendSeconds == 0 || c.BackendSeconds >= 0) &&
		(l.Queries == 0 || c.Queries >= 0) &&
		(l.BytesIn == 0 || c.BytesIn >= 0)
}

func (t *tenant) start() {
	t.running++
	t.point.Concurrency = max(t.point.Concurrency, float64(t.running))
	t.point.Queries++
	t.credit.Queries--
}

func (t *tenant) addBytes(n int64) {
	t.point.BytesIn += float64(max(n, 0))
	t.credit.BytesIn -= float64(max(n, 0))
}

// closePoint adds the load of the last span to the history, and starts the next point.
// The history keeps only the newest points.
func (t *tenant) closePoint(span time.Duration, points int) {
	p, s := t.point, span.Seconds()
	t.history = slide(t.history, Load{p.Concurrency, p.Queries / s, p.BytesIn / s, p.BackendSeconds / s}, points)
	t.point = Load{Concurrency: float64(t.running)}
}

func (t *tenant) latest() Load { return t.history[len(t.history)-1] }

// due returns the tighter of the tenant's throttle and its fixed share.
func (t *tenant) due() (l Load) {
	if t.throttle != nil {
		l = t.throttle.Limits
	}
	if t.fixed > 0 {
		l.BackendSeconds = tighter(l.BackendSeconds, t.fixed)
		// Time is charged as it passes, so a burst of long calls needs a bound too.
		l.Concurrency = tighter(l.Concurrency, math.Ceil(t.fixed))
	}
	return l
}

func tighter(limit, other float64) float64 {
	if limit == 0 {
		return other
	}
	return min(limit, other)
}

func slide[T any](window []T, next T, size int) []T {
	return append(window[max(0, len(window)+1-size):], next)
}
